"""Filters along the detector: the Hilbert transform, the ramp, and the windows on them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._base.arrays import Array
from .._base.validation import one_of, positive, real_array
from .fourier import signed_offsets

FilterLike = str | Callable[[Array], ArrayLike] | None


def butterworth(frequency: Array, order: float = 8) -> Array:
    return 1 / (1 + frequency ** (2 * order))


def _ending(window: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda frequency: np.where(frequency <= 1 + 1e-12, window(frequency), 0)


WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": _ending(np.ones_like),
    "shepp-logan": _ending(lambda f: np.sinc(f / 2)),
    "cosine": _ending(lambda f: np.cos(np.pi / 2 * f)),
    "hamming": _ending(lambda f: 0.54 + 0.46 * np.cos(np.pi * f)),
    "hann": _ending(lambda f: 0.5 + 0.5 * np.cos(np.pi * f)),
    "parzen": _ending(lambda f: (1 - f) ** 3),  # as TomoPy defines it
    "butterworth": butterworth,
}
WINDOWS |= {"ramlak": WINDOWS["ramp"], "shepp": WINDOWS["shepp-logan"]}
UNFILTERED = (None, "none")


@dataclass(frozen=True)
class Window:
    """A low-pass window with its cut-off."""

    shape: Callable[[Array], ArrayLike]
    cutoff: float

    @classmethod
    def checked(cls, filter_name: FilterLike, cutoff: float) -> "Window":
        if positive("cutoff", cutoff) > 1:
            raise ValueError(f"cutoff is {cutoff:g}, above Nyquist; pass a share of it, up to 1.")
        if callable(filter_name):
            return cls(filter_name, float(cutoff))
        one_of("filter_name", filter_name, WINDOWS)
        return cls(WINDOWS[str(filter_name)], float(cutoff))

    @property
    def is_open(self) -> bool:
        return self == OPEN

    def sampled(self, size: int) -> Array:
        """At the frequencies of a real FFT of `size`."""
        frequencies = 2 * fft.rfftfreq(size) / self.cutoff
        values = real_array("the window from filter_name", self.shape(frequencies))
        if values.shape != frequencies.shape:
            raise ValueError("filter_name must return one value for each frequency it is given.")
        return values


OPEN = Window(WINDOWS["ramp"], 1.0)


@functools.lru_cache(maxsize=64)
def ramp_spectrum(size: int, stop_band: float = 0.0) -> Array:
    """|frequency| in radians per bin, and 0 below `stop_band`.

    Cutting the kernel in space, not sampling the frequencies, keeps the image's mean right.
    """
    offsets = signed_offsets(size)

    def ramp_up_to(limit: float) -> Array:
        x = limit * offsets / np.pi
        return limit**2 / np.pi * (np.sinc(x) - np.sinc(x / 2) ** 2 / 2)

    return fft.rfft(ramp_up_to(np.pi) - ramp_up_to(stop_band)).real


@functools.lru_cache(maxsize=64)
def hilbert_spectrum(size: int) -> Array:
    """Of the band-limited kernel 1 / (pi s), whose derivative is the ramp."""
    offsets = signed_offsets(size)
    return fft.rfft(2 / np.pi * (offsets % 2) / np.where(offsets, offsets, 1))
