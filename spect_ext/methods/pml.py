"""Penalised maximum likelihood, solved to convergence."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import named, stage, tell, warn
from .._base.validation import positive, whole
from ..filters.priors import Prior, RelativeDifferencePrior
from ..geometry.grid import Size
from ..geometry.slices import Centers, OptionalImages, OptionalProjections, Projections
from ..physics.weights import WeightsLike
from ._pml_descent import Descent
from ._pml_strength import GAMMA, require_counts, tuned, unshrunk
from ._shared.counts import ModelledCollimator, interleaved
from ._shared.em_steps import iterates
from ._shared.guide import Anatomy, Labels
from ._shared.plan import Plan, reconstruction
from ._shared.problem import Callback, Part, PostFilter, Problem
from ._shared.start import Initial


@reconstruction
def pml(
    projections: Projections,
    angles: ArrayLike,
    attenuation: OptionalImages = None,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    prior: Prior | str | None = "auto",
    tolerance: float = 0.01,
    iterations: int = 200,
    initial: Initial = None,
    scatter: OptionalProjections = None,
    measured: OptionalProjections = None,
    weights: WeightsLike = None,
    collimator: ModelledCollimator = None,
    post_filter: PostFilter = None,
    slice_spacing: float | None = None,
    callback: Callback = None,
    exposures: ArrayLike | None = None,
    prior_labels: Labels = None,
    prior_anatomy: Anatomy = None,
    prior_edge: float | None = None,
) -> Plan:
    """The non-negative image that maximises the Poisson log-likelihood less a penalty.

    It has `osem`'s model, and nothing to tune: it sets the penalty from the counts, and stops
    when it is near the limit. What it chose goes to the logger ``spect_ext``.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    prior : "auto", QuadraticPrior, RelativeDifferencePrior or None
        "auto" is a relative-difference prior whose strength follows the noise at each voxel.
        It needs the counts as they were measured. The activity that it takes is given back by
        one factor on the whole image, the most likely one. None maximises the likelihood alone.
    tolerance : float
        Stop at this root-mean-square distance from the limit, over the body's mean. The
        distance is estimated from how the steps shrink.
    iterations : int
        The most passes through the views. A warning says if they did not suffice.
    initial : array_like or str, optional
        The first image, or the name of the analytic method that makes it. It changes the time
        and not the limit.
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
    B. Ying, K. Yuan and A. H. Sayed, Variance-reduced stochastic learning under random
    reshuffling, IEEE Trans. Signal Process. 68 (2020).

    R. Twyman et al., An investigation of stochastic variance reduction algorithms for relative
    difference penalized 3D PET image reconstruction, IEEE Trans. Med. Imaging 42 (2023).
    """
    return _plan(dict(locals()), lambda *_: None)


def fitted(*given: Any, **options: Any) -> tuple[Array, Part, Array]:
    """`pml`'s image, and for its uncertainty the problem that it solved and the whole solution."""
    arguments = inspect.signature(pml).bind(*given, **options)
    arguments.apply_defaults()
    kept: list[tuple[Part, Array]] = []
    image = _plan(arguments.arguments, lambda part, whole: kept.append((part, whole))).run()
    return image, *kept[0]


def _plan(arguments: Mapping[str, Any], keep: Callable[[Part, Array], None]) -> Plan:
    prior = arguments["prior"]
    auto = isinstance(prior, str)
    if auto and prior != "auto":
        raise ValueError(
            f"prior is {prior!r}; pass 'auto', a QuadraticPrior or a RelativeDifferencePrior."
        )
    problem = Problem.checked(RelativeDifferencePrior(1, GAMMA) if auto else prior, arguments)
    tolerance = positive("tolerance", arguments["tolerance"])
    iterations = whole("iterations", arguments["iterations"])
    if auto:
        require_counts(problem.data)

    def solve(part: Part) -> Array:
        with stage(0.1):
            image = _first_image(part)
        if image.any():
            if auto and part.penalty:
                part = replace(part, penalty=tuned(part, part.penalty, image))
            with stage(0.9):
                image = _converged(part, image, tolerance, iterations)
            image = unshrunk(part.data, image, part.workers) if auto else image
        keep(part, image)
        return image

    return problem.plan(solve, divisible=False)


def _converged(part: Part, start: Array, tolerance: float, iterations: int) -> Array:
    descent = Descent(part, start)
    while descent.passes < iterations and descent.distance > tolerance:
        with stage(0.12 * 0.88**descent.passes):
            descent.run_a_pass()
        if part.stops(descent.image):
            return descent.image
    if descent.distance > tolerance:
        left = f"about {descent.distance:.2g}" if descent.distance < math.inf else "an unknown way"
        warn(
            f"pml is still {left} from its limit after {iterations} passes, and tolerance is "
            f"{tolerance:g}; raise {named('iterations')}, or use a stronger prior."
        )
    tell(f"pml stopped after {descent.passes} passes", passes=[descent.passes])
    return descent.image


def _first_image(part: Part) -> Array:
    if part.start is not None:
        return part.start
    groups = interleaved(
        part.data.system.geometry.angles,
        min(8, part.data.system.geometry.views),
        part.data.measured,
    )
    return next(iterates(part.data, groups, None, None, part.workers))
