"""MLEM and OSEM: their arguments, their start and their finish."""

import itertools
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._docstrings import documented
from .._geometry import Size
from .._operators.collimator import FWHM_PER_SIGMA, GaussianCollimator
from .._operators.gaps import filled
from .._operators.priors import Penalty, Prior
from .._operators.system import System
from .._operators.weights import WeightsLike
from .._parallel import reporting_to
from .._scan import Scan, like_projections, like_volume, room_for, without_overflow
from .._validation import Array, all_finite, non_negative, one_of, positive, real_array, whole
from ._em_solver import Counts, interleaved, iterates

Callback = Callable[[Array, float], object]

POST_FILTER_REACH = 4 / FWHM_PER_SIGMA  # in FWHMs
_USUAL_SUBSETS = 8
_START_FLOOR = 0.05  # of the mean


@documented
def osem(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike | None = None,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    iterations: int = 4,
    subsets: int | None = None,
    initial: ArrayLike | str | None = None,
    scatter: ArrayLike | None = None,
    measured: ArrayLike | None = None,
    weights: WeightsLike = None,
    collimator: GaussianCollimator | None = None,
    prior: Prior | None = None,
    post_filter: float | None = None,
    slice_spacing: float | None = None,
    callback: Callback | None = None,
) -> Array:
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
        two views.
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
    system = System.checked(
        geometry, scan.dtype, scan.attenuation, weights, collimator, flat=scan.flat, signed=False
    )
    data = Counts(system, _checked_counts(scan), _checked_scatter(scatter, scan), scan.measured)
    groups = interleaved(geometry.angles, _checked_subsets(subsets, geometry.views))
    penalty = None if prior is None else Penalty.checked(prior, geometry, len(groups))
    start = _start(initial, scan, data, weights)

    def solve(block: Scan, slices: slice) -> Array:
        first = None if start is None else start[slices]
        run = iterates(data.part(slices), groups, first, penalty, block.workers)
        return deque(itertools.islice(run, iterations), maxlen=1)[0]

    if system.divisible and callback is None and not (penalty and penalty.couples_slices):
        image = scan.by_blocks(solve)
    else:
        room_for(geometry, scan.dtype, copies=6)
        run = iterates(data, groups, start, penalty, scan.workers, progress=1 / iterations)
        for image in map(without_overflow, itertools.islice(run, iterations)):
            if callback and callback(
                scan.delivered(image).copy(), data.log_likelihood(image, scan.workers)
            ):
                break
    return scan.delivered(ndimage.gaussian_filter(image, sigmas) if fwhm else image)


@documented
def mlem(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike | None = None,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    iterations: int = 32,
    subsets: int = 1,
    initial: ArrayLike | str | None = None,
    scatter: ArrayLike | None = None,
    measured: ArrayLike | None = None,
    weights: WeightsLike = None,
    collimator: GaussianCollimator | None = None,
    prior: Prior | None = None,
    post_filter: float | None = None,
    slice_spacing: float | None = None,
    callback: Callback | None = None,
) -> Array:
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
    return osem(**locals())


def _checked_counts(scan: Scan) -> Array:
    least = scan.projections.min()
    if least < 0:
        raise ValueError(
            f"projections holds negative values, down to {least:.3g}, which cannot be counts; "
            "pass the raw counts, with any estimate of scatter as scatter=."
        )
    return scan.projections


def _checked_scatter(scatter: ArrayLike | None, scan: Scan) -> Array | None:
    if scatter is None:
        return None
    means = real_array("scatter", scatter, finite=False).astype(scan.dtype, copy=False)
    shape = scan.geometry.data_shape
    means = like_projections(
        "scatter", means if means.ndim else np.full(shape[-1], means), scan.geometry
    )
    if scan.measured is not None:
        means = np.where(scan.measured, means, 0)
    return non_negative("scatter", all_finite("scatter", means))


def _checked_subsets(subsets: int | None, views: int) -> int:
    if subsets is None:
        return max(min(_USUAL_SUBSETS, views // 2), 1)
    if whole("subsets", subsets) > views:
        raise ValueError(f"subsets is {subsets}, but there are {views} views; pass at most that.")
    return int(subsets)


def _post_filter_sigmas(fwhm: float, scan: Scan) -> Array:
    geometry = scan.geometry
    if fwhm > geometry.pixel_size * max(geometry.shape):
        raise ValueError(
            f"post_filter is {fwhm:g}, wider than the image; give it in the unit of pixel_size."
        )
    spacings = np.array([geometry.slice_spacing, geometry.pixel_size, geometry.pixel_size])
    return fwhm / FWHM_PER_SIGMA / spacings


def _start(
    initial: ArrayLike | str | None, scan: Scan, data: Counts, weights: WeightsLike
) -> Array | None:
    if initial is None:
        return None
    if isinstance(initial, str):
        return _raised(_analytic_start(initial, scan, data, weights))
    image = real_array("initial", initial, (2, 3)).astype(scan.dtype, copy=False)
    image = like_volume("initial", image, scan.geometry)
    if image.max() <= 0 < scan.projections.max():
        raise ValueError(
            "initial has no positive value, and EM never moves a zero; "
            "pass a positive image, or leave it out."
        )
    negative = image.min(axis=(1, 2), keepdims=True) < 0
    return np.where(negative, _raised(image), image) if negative.any() else image


def _raised(image: Array) -> Array:
    return np.maximum(image, _START_FLOOR * np.abs(image).mean(axis=(1, 2), keepdims=True))


def _analytic_start(name: str, scan: Scan, data: Counts, weights: WeightsLike) -> Array:
    from .table import METHODS  # which lists this module's methods too

    one_of("initial", name, [key for key, method in METHODS.items() if method.analytic])
    method, geometry = METHODS[name], scan.geometry
    counts = data.counts if data.scatter is None else data.counts - data.scatter
    physics = {"attenuation": scan.attenuation, "weights": weights, "measured": scan.measured}
    with reporting_to(lambda _: None):
        return method.function(
            counts if scan.measured is None else filled(counts, scan.measured),
            geometry.angles,
            pixel_size=geometry.pixel_size,
            center=geometry.centers,
            output_size=geometry.shape,
            image_center=geometry.axis,
            workers=scan.workers,
            denoise="wiener",
            **{key: value for key, value in physics.items() if key in method.options},
        )
