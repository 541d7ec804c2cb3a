"""MLEM and OSEM: their arguments, their start and their finish."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array, without_overflow
from .._base.validation import positive, whole
from ..filters.priors import OptionalPrior, Penalty
from ..geometry.grid import Size
from ..geometry.scan import Scan
from ..geometry.slices import (
    EVERY_SLICE,
    Centers,
    OptionalImages,
    OptionalProjections,
    Projections,
    Reach,
)
from ..physics.gaussian import FWHM_PER_SIGMA
from ..physics.weights import WeightsLike
from ._shared.counts import Counts, ModelledCollimator, interleaved
from ._shared.em_steps import iterates
from ._shared.plan import Plan, planner_of, reconstruction
from ._shared.start import Initial, checked_start

_USUAL_SUBSETS = 8
_POST_FILTER_REACH = 4 / FWHM_PER_SIGMA  # in FWHMs


def _post_filter_reach(fwhm: float, arguments: Mapping[str, Any]) -> int:
    spacing = arguments.get("slice_spacing") or arguments.get("pixel_size", 1)
    width = positive("post_filter", fwhm, or_zero=True) / positive("slice_spacing", spacing)
    return math.ceil(_POST_FILTER_REACH * width)


PostFilter = Annotated[float | None, Reach(_post_filter_reach)]
Callback = Annotated[Callable[[Array, float], object] | None, EVERY_SLICE]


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
    iterations = whole("iterations", iterations)
    fwhm = 0 if post_filter is None else positive("post_filter", post_filter, or_zero=True)
    if callback is not None and not callable(callback):
        raise TypeError("callback cannot be called; pass a function of (image, log_likelihood).")
    scan = Scan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        measured=measured,
        slice_spacing=slice_spacing,
    )
    geometry = scan.geometry
    sigmas = _post_filter_sigmas(fwhm, scan)
    data = Counts.checked(scan, scatter, weights, collimator)
    groups = interleaved(geometry.angles, _checked_subsets(subsets, geometry.views))
    penalty = None if prior is None else Penalty.checked(prior, geometry.grid)
    start = checked_start(initial, scan, data, weights)
    apart = data.system.divisible and callback is None and not (penalty and penalty.couples_slices)
    if not apart:
        geometry.require_room(scan.dtype, copies=6)

    def begin(whole: Scan) -> Scan:
        start()  # before the threads, which would each make it
        return whole

    def solve(block: Scan, slices: slice) -> Array:
        first, part = start(), data.part(slices)
        first = None if first is None else first[slices]
        run = iterates(part, groups, first, penalty, block.workers, progress=1 / iterations)
        for image in itertools.islice(run, iterations):
            if callback and callback(
                scan.delivered(without_overflow(image)).copy(),
                part.log_likelihood(image, block.workers),
            ):
                break
        return image

    smooth = functools.partial(ndimage.gaussian_filter, sigma=sigmas) if fwhm else None
    return Plan(scan, solve, begin, smooth, apart)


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


def _post_filter_sigmas(fwhm: float, scan: Scan) -> Array:
    geometry = scan.geometry
    if fwhm > geometry.grid.pixel_size * max(geometry.grid.shape):
        raise ValueError(
            f"post_filter is {fwhm:g}, wider than the image; give it in the unit of pixel_size."
        )
    spacings = np.array(
        [geometry.grid.slice_spacing, geometry.grid.pixel_size, geometry.grid.pixel_size]
    )
    return fwhm / FWHM_PER_SIGMA / spacings
