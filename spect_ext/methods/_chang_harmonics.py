"""The weight's harmonics and the operator Q. Equation numbers are Guillement and Novikov's."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._base.arrays import Array, largest_magnitude
from .._base.threads import interruptible
from .._kernels import kernels
from ..filters.fourier import ImageFilters, padded_size, signed_offsets
from ..physics.system import System
from ._shared.backprojection import ExtendedDetector

_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The weight's Fourier coefficients (eq. 1.11) within D, the field of view."""

    inverse_mean: Array  # 1 / w_0, and 0 outside D
    parts: Array  # the cosine and the sine part of each w_2l, in turn

    @classmethod
    def of(cls, system: System, order: int, workers: int) -> "Harmonics":
        geometry = system.geometry
        phases = 2 * np.arange(1, order + 1)[:, None] * geometry.angles
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, geometry.views)
        # Among uneven views, the mean weight would otherwise leak into every harmonic.
        waves -= (waves * geometry.orbit.quadrature()).sum(axis=1, keepdims=True)
        moments = system.moments(np.vstack([np.ones(geometry.views), waves]), workers)
        domain = geometry.grid.discs(ExtendedDetector(geometry).reaches) & (moments[0] != 0)
        inverse_mean = np.divide(1, moments[0], out=np.zeros_like(moments[0]), where=domain)
        return cls(inverse_mean, moments[1:])

    def _summed_peaks(self, factors: Array) -> Array:
        parts = self.parts.reshape(*self.parts.shape[:2], factors[0].size)
        peaks = np.empty((len(parts) // 2, len(factors)), parts.dtype)
        kernels(parts.dtype).largest_moduli(parts, factors.reshape(len(factors), -1), peaks)
        return np.cumsum(np.pad(2 * peaks, ((1, 0), (0, 0))), axis=0, dtype=float)

    def sigma(self, domain: Array | bool) -> Array:
        """Eq. 2.11 over `domain`, as (order, slice)."""
        return self._summed_peaks(self.inverse_mean * domain)

    def rho(self, domain: Array | bool) -> Array:
        """Eq. 2.30 over `domain`, as (order, slice)."""
        inverse = self.inverse_mean * domain
        return self._summed_peaks((inverse != 0) * np.abs(inverse).max(axis=(1, 2), keepdims=True))

    def up_to(self, order: int, index: int) -> Array:
        """The parts of one slice."""
        return self.parts[: 2 * order, index]


def refine(image: Array, inverse_mean: Array, parts: Array, tolerance: float) -> None:
    """Apply (I + Q)**-1 to one slice in place (eq. 2.20), by steps that need no sigma < 1.

    In Q, which is eq. 2.10, each harmonic is a Fourier multiplier by eq. 2.31.
    """
    order, unit = len(parts) // 2, largest_magnitude(image)
    if order == 0 or unit == 0:
        return
    size = padded_size(3 * image.shape[0] // 2), padded_size(3 * image.shape[1] // 2)
    # Slices differ in order, so one set of multipliers serves several.
    filters = _multipliers(1 << (order - 1).bit_length(), size, image.dtype)
    steps = filters.refinement(image / unit, inverse_mean, parts)  # so that no square overflows
    for _ in interruptible(range(_MOST_STEPS)):
        if not steps.error() > tolerance:
            steps.write(image)
            image *= unit
            return
        steps.step()
    raise ValueError(
        f"the refinement of order {order} diverges, or is too slow to reach "
        f"tolerance {tolerance:g}; choose a lower order, or 'auto' (see chang_bounds)."
    )


@functools.lru_cache(maxsize=6)
def _multipliers(order: int, size: tuple[int, int], dtype: np.dtype[np.floating]) -> ImageFilters:
    """Minus 2 cos(2 l phi) and 2 sin(2 l phi) in turn."""
    return ImageFilters(np.stack([_multiplier(i, size) for i in range(2 * order)]), dtype)


@functools.lru_cache(maxsize=32)
def _multiplier(index: int, size: tuple[int, int]) -> Array:
    # The kernel falls off only as 1 / r**2. Cutting it from a larger grid keeps out the periodic
    # copies that sampling the multiplier itself would add.
    large = [side * (3 if max(size) < 1000 else 1) for side in size]
    phi = np.arctan2(-fft.fftfreq(large[0])[:, None], fft.rfftfreq(large[1]))
    response = -2 * (np.sin if index % 2 else np.cos)(2 * (index // 2 + 1) * phi)
    response[0, 0] = 0
    kernel = fft.irfft2(response, large)[np.ix_(*(signed_offsets(n).astype(int) for n in size))]
    return fft.fft2(kernel).real.astype(np.float32)
