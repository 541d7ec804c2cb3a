"""MLEM and OSEM."""

import itertools
import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.validation import whole
from ..filters.priors import OptionalPrior
from ..geometry.grid import Size
from ..geometry.slices import (
    Centers,
    OptionalImages,
    OptionalProjections,
    Projections,
    Reach,
)
from ..physics.weights import WeightsLike
from ._shared.counts import ModelledCollimator, interleaved
from ._shared.em_steps import iterates
from ._shared.guide import Anatomy, Labels
from ._shared.plan import Plan, planner_of, reconstruction
from ._shared.problem import Callback, Part, PostFilter, Problem
from ._shared.start import Initial

_USUAL_SUBSETS = 8

# Views with exposures may be of several beds, which the rows that they measured tell apart. A slab
# would see only its own rows, and so deal the views into other subsets.
Exposures = Annotated[
    ArrayLike | None,
    Reach(lambda _, arguments: math.inf if np.ndim(arguments.get("measured", 0)) == 3 else 0),
]


@reconstruction
def osem(
    projections: Projections,
    angles: ArrayLike,
    attenuation: OptionalImages = None,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    iterations: int = 4,
    subsets: int | None = None,
    initial: Initial = None,
    scatter: OptionalProjections = None,
    measured: OptionalProjections = None,
    weights: WeightsLike = None,
    collimator: ModelledCollimator = None,
    prior: OptionalPrior = None,
    post_filter: PostFilter = None,
    slice_spacing: float | None = None,
    callback: Callback = None,
    exposures: Exposures = None,
    prior_labels: Labels = None,
    prior_anatomy: Anatomy = None,
    prior_edge: float | None = None,
) -> Plan:
    """Expectation maximisation in ordered subsets, for any angles and with the camera's physics.

    The projections must not be negative, and the image never is. Without `attenuation` or
    `weights` nothing is corrected.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    iterations : int
        Passes through all the views.
    subsets : int, optional
        They are interleaved in angle. The default is 8, or fewer if that leaves each under
        two views. A slice with too few counts for them takes shorter steps, down to MLEM's.
    $em
    $statistical
    $measured
    $weights
    $collimator
    $slice_spacing

    Returns
    -------
    $image

    References
    ----------
    H. M. Hudson and R. S. Larkin, Accelerated image reconstruction using ordered subsets of
    projection data, IEEE Trans. Med. Imaging 13 (1994).
    """
    problem = Problem.checked(prior, locals())
    iterations, geometry = whole("iterations", iterations), problem.scan.geometry
    by_bed = problem.data.measured if exposures is not None else None
    groups = interleaved(geometry.angles, _checked_subsets(subsets, geometry.views), by_bed)

    def solve(part: Part) -> Array:
        run = iterates(part.data, groups, part.start, part.penalty, part.workers, 1 / iterations)
        for image in itertools.islice(run, iterations):
            if part.stops(image):
                break
        return image

    return problem.plan(solve)


@reconstruction
def mlem(
    projections: Projections,
    angles: ArrayLike,
    attenuation: OptionalImages = None,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    iterations: int = 32,
    subsets: int = 1,
    initial: Initial = None,
    scatter: OptionalProjections = None,
    measured: OptionalProjections = None,
    weights: WeightsLike = None,
    collimator: ModelledCollimator = None,
    prior: OptionalPrior = None,
    post_filter: PostFilter = None,
    slice_spacing: float | None = None,
    callback: Callback = None,
    exposures: Exposures = None,
    prior_labels: Labels = None,
    prior_anatomy: Anatomy = None,
    prior_edge: float | None = None,
) -> Plan:
    """Maximum-likelihood expectation maximisation: `osem` with one subset.

    Without a `prior` no iteration lowers the likelihood, and without `scatter` each keeps the
    total counts.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    iterations : int
    subsets : int
        More than 1 makes this `osem`.
    $em
    $statistical
    $measured
    $weights
    $collimator
    $slice_spacing

    Returns
    -------
    $image

    References
    ----------
    L. A. Shepp and Y. Vardi, Maximum likelihood reconstruction for emission tomography,
    IEEE Trans. Med. Imaging 1 (1982); as set out in §2 of K. Champley's thesis (2004).
    """
    return planner_of(osem)(**locals())


def _checked_subsets(subsets: int | None, views: int) -> int:
    if subsets is None:
        return max(min(_USUAL_SUBSETS, views // 2), 1)
    if whole("subsets", subsets) > views:
        raise ValueError(f"subsets is {subsets}, but there are {views} views; pass at most that.")
    return int(subsets)
