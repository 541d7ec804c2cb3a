"""Chang's correction and its refinement. Equation numbers are Guillement and Novikov's."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.messages import warn
from .._base.threads import for_each, over_slices, thread_count
from .._base.validation import positive, whole
from ..filters.fourier import ImageFilters, padded_size, signed_offsets
from ..filters.ramp import FilterLike, Window
from ..filters.wiener import Denoise, denoiser
from ..geometry.grid import Size
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps, fitted_maps, invertible_depth
from ..geometry.orbit import Orbit
from ..geometry.scan import Scan
from ..geometry.slices import Centers, OptionalImages, Projections, require_some
from ..physics.system import System
from ..physics.weights import WeightsLike
from ._shared.backprojection import ExtendedDetector, filtered_backprojection, warn_if_truncated
from ._shared.plan import Plan, reconstruction

_SAFE_SIGMA = 0.7  # eq. 2.22, as §3.5 reads it
_AUTO_ORDERS = (3, 16)  # tried in turn: a patient needs no more than the first
_NEGLIGIBLE_SIGMA = 1e-5
_MOST_ITERATIONS = 500


@reconstruction
def chang(
    projections: Projections,
    angles: ArrayLike,
    attenuation: OptionalImages = None,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: Denoise = None,
    order: int | str = "auto",
    weights: WeightsLike = None,
    tolerance: float = 1e-3,
) -> Plan:
    """Chang's correction, refined by the weight's first even harmonics.

    It is approximate for attenuation but far steadier under noise than `novikov`, and exact for
    a weight whose Fourier series in the angle ends by ``2 * order + 1``.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    order : int or "auto"
        0 is the classical correction, which also takes a half scan. "auto" gives each slice
        the largest order up to 16 whose sigma (see `chang_bounds`) is at most 0.7.
    $weights
    tolerance : float
        The successive approximation stops at a step this small, relative to the image.

    Returns
    -------
    $image

    References
    ----------
    L.-T. Chang, A method for attenuation correction in radionuclide computed tomography,
    IEEE Trans. Nucl. Sci. 25 (1978).

    J.-P. Guillement and R. G. Novikov, Inversion of weighted Radon transforms via finite
    Fourier series weight approximations.
    """
    window, tolerance = Window.checked(filter_name, cutoff), positive("tolerance", tolerance)
    scan = Scan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
    )
    if weights is None:
        scan.required_maps("chang")
    system = System.checked(scan.geometry, scan.dtype, scan.attenuation, weights)
    orbit = scan.geometry.orbit
    fixed = None if isinstance(order, str) and order == "auto" else _checked("order", order, orbit)
    views = orbit.circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "chang")
    if system.weights is not None:
        require_some(
            system.weights.present(), "weights are 0 everywhere; chang needs a mean that is not 0."
        )

    def solve(block: Scan, slices: slice) -> Array:
        harmonics, orders = _chosen(system.part(slices), fixed, block.workers)
        sigmas = harmonics.sigma[orders, range(len(orders))]
        image = filtered_backprojection(block, views, window)

        def refine(i: int) -> None:
            ratios, domain = harmonics.ratios[: 2 * orders[i], i], harmonics.inverse_mean[i] != 0
            image[i] = _refined(image[i], ratios, domain, tolerance)

        for_each(refine, range(len(image)), block.workers)
        unsure[slices] = sigmas >= 1
        return image * harmonics.inverse_mean  # eq. 2.20b

    def warn_if_unsure(volume: Array) -> Array:
        if unsure.any():
            warn(
                f"order {order} has sigma = 1.0 or more, where neither convergence nor "
                "stability is assured. Choose a lower order, or 'auto'."
            )
        return volume

    unsure = np.zeros(scan.geometry.grid.slices, bool)
    return Plan(scan, solve, denoiser(denoise), warn_if_unsure, system.divisible)


@documented
def chang_bounds(
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    max_order: int,
    workers: int | None = None,
) -> tuple[Array, Array]:
    """Bounds on the refinement's operator; `chang` converges at any order with sigma < 1.

    Parameters
    ----------
    $angles
    $attenuation
    $pixel_size
    max_order : int
    $workers

    Returns
    -------
    sigma, rho : ndarray, shape (max_order + 1,)
        Eqs. 2.11 and 2.30 over the inscribed disc, indexed by order; for a volume, the largest
        of any slice.
    """
    maps = checked_maps("attenuation", attenuation)
    geometry = Geometry.of_maps(maps, angles, pixel_size)
    order = _checked("max_order", max_order, geometry.orbit)
    volume, depths = fitted_maps(maps, geometry.grid, maps.dtype, flat=False)
    invertible_depth(depths.max())
    system, bounds = (
        System(geometry, maps.dtype, volume),
        np.empty((2, order + 1, geometry.grid.slices)),
    )

    def fill(slices: slice, threads: int) -> None:
        harmonics = _Harmonics.of(system.part(slices), order, threads)
        bounds[..., slices] = harmonics.sigma, harmonics.rho

    over_slices(fill, geometry.grid.slices, geometry.grid.pixels, thread_count(workers))
    return bounds[0].max(axis=1), bounds[1].max(axis=1)


def _highest_order(orbit: Orbit) -> int:
    """Harmonic 2m has to stay below the views' Nyquist frequency."""
    return (len(orbit.angles) - 1) // 4 if orbit.closed else 0


def _checked(name: str, order: object, orbit: Orbit) -> int:
    if isinstance(order, str):
        raise ValueError(f"{name} is {order!r}; pass an integer of at least 0, or 'auto'.")
    checked = whole(name, order, least=0)
    if checked:
        orbit.require_circle(f"chang of order {checked}")
    if checked > _highest_order(orbit):
        raise ValueError(
            f"{name} is {checked}, but {len(orbit.angles)} views resolve the weight only to "
            f"order {_highest_order(orbit)}; choose that or less."
        )
    return checked


@dataclass(frozen=True, eq=False)
class _Harmonics:
    """The weight's Fourier coefficients (eq. 1.11) within D, the field of view."""

    inverse_mean: Array  # 1 / w_0, and 0 outside D
    ratios: Array  # the cosine and the sine part of each w_2l / w_0, in turn

    @classmethod
    def of(cls, system: System, order: int, workers: int) -> "_Harmonics":
        geometry = system.geometry
        phases = 2 * np.arange(1, order + 1)[:, None] * geometry.angles
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, geometry.views)
        factors = np.vstack([np.ones(geometry.views), waves]) * geometry.orbit.quadrature()
        moments = system.moments(factors, workers)
        domain = geometry.grid.discs(ExtendedDetector(geometry).reaches) & (moments[0] != 0)
        inverse_mean = np.divide(1, moments[0], out=np.zeros_like(moments[0]), where=domain)
        moments[1:] *= inverse_mean
        return cls(inverse_mean, moments[1:])

    @staticmethod
    def _summed_peaks(parts: Array) -> Array:
        peaks = np.empty((len(parts) // 2, parts.shape[1]), parts.dtype)
        for peak, cos, sin in zip(peaks, parts[::2], parts[1::2], strict=True):  # to save memory
            peak[:] = np.sqrt((cos**2 + sin**2).max(axis=(1, 2)))
        return np.cumsum(np.pad(2 * peaks, ((1, 0), (0, 0))), axis=0, dtype=float)

    @functools.cached_property
    def sigma(self) -> Array:
        """Eq. 2.11, as (order, slice)."""
        return self._summed_peaks(self.ratios)

    @property
    def rho(self) -> Array:
        """Eq. 2.30, as (order, slice)."""
        coefficients = self.ratios / np.where(self.inverse_mean, self.inverse_mean, 1)
        return self._summed_peaks(coefficients) * np.abs(self.inverse_mean).max(axis=(1, 2))


def _chosen(system: System, fixed: int | None, workers: int) -> tuple[_Harmonics, Array]:
    """The harmonics, and each slice's order."""
    if fixed is not None:
        return _Harmonics.of(system, fixed, workers), np.full(system.geometry.grid.slices, fixed)
    highest = _highest_order(system.geometry.orbit)
    for tried in sorted({min(order, highest) for order in _AUTO_ORDERS}):
        harmonics = _Harmonics.of(system, tried, workers)
        orders = (harmonics.sigma[1:] <= _SAFE_SIGMA).sum(axis=0)
        if orders.max() < tried:
            break
    reached = harmonics.sigma[orders, range(len(orders))]
    return harmonics, (harmonics.sigma < reached - _NEGLIGIBLE_SIGMA).sum(axis=0)


def _refined(image: Array, ratios: Array, domain: Array, tolerance: float) -> Array:
    """(I + Q)**-1 of one slice, by the series of eq. 2.16."""
    scale = np.abs(image).max()
    if not len(ratios) or scale == 0:
        return image
    total = term = image / scale
    first = np.sqrt(np.einsum("ij,ij", term, term))
    for _ in range(_MOST_ITERATIONS):
        term = _minus_q(term, ratios) * domain
        total = total + term
        step = np.sqrt(np.einsum("ij,ij", term, term)) / first
        if step <= tolerance:
            return total * scale
        if not step < 10:
            break
    raise ValueError(
        f"the refinement of order {len(ratios) // 2} diverges, or is too slow to reach tolerance "
        f"{tolerance:g}; choose a lower order, or 'auto' (see chang_bounds)."
    )


def _minus_q(image: Array, ratios: Array) -> Array:
    """Eq. 2.10 by eq. 2.31: each harmonic is a Fourier multiplier."""
    rows, columns = image.shape
    size = padded_size(3 * rows // 2), padded_size(3 * columns // 2)
    return _multipliers(len(ratios) // 2, size, image.dtype).of_products(image, ratios)


@functools.lru_cache(maxsize=4)
def _multipliers(order: int, size: tuple[int, int], dtype: np.dtype[np.floating]) -> ImageFilters:
    """Minus 2 cos(2 l phi) and 2 sin(2 l phi) in turn."""
    return ImageFilters(np.stack([_multiplier(i, size) for i in range(2 * order)]), dtype)


@functools.lru_cache(maxsize=2 * _AUTO_ORDERS[-1])
def _multiplier(index: int, size: tuple[int, int]) -> Array:
    # The kernel falls off only as 1 / r**2. Cutting it from a larger grid keeps out the periodic
    # copies that sampling the multiplier itself would add.
    large = [side * (3 if max(size) < 1000 else 1) for side in size]
    phi = np.arctan2(-fft.fftfreq(large[0])[:, None], fft.rfftfreq(large[1]))
    response = -2 * (np.sin if index % 2 else np.cos)(2 * (index // 2 + 1) * phi)
    response[0, 0] = 0
    kernel = fft.irfft2(response, large)[np.ix_(*(signed_offsets(n).astype(int) for n in size))]
    return fft.fft2(kernel).real.astype(np.float32)
