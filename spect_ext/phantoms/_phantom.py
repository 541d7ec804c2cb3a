"""Images and exact projections of sums of shapes. Nothing here uses the projector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._base.arrays import Array
from .._base.validation import number, positive, whole
from ..geometry.orbit import checked_angles
from ._shapes import Bell, Ellipse

_RAYS_AT_ONCE = 4096
_BELL_NODES = 8


def _midpoints(count: int, oversample: int) -> Array:
    """The centres of `oversample` equal parts of each pixel, from the first edge."""
    return (np.arange(count * whole("oversample", oversample)) + 0.5) / oversample


@dataclass(frozen=True)
class Phantom:
    """One slice: a sum of shapes in a square field centred on the axis.

    Images are pixel means. Projections are line integrals in pixel lengths, averaged
    over each bin: closed forms for ellipses, Gaussian quadrature for bells.
    `oversample` is the number of samples across a pixel or a bin.

    Parameters
    ----------
    shapes : sequence of Ellipse or Bell
    field : float
        The width of the image and of the detector, in the shapes' unit of length.
    """

    shapes: Sequence[Ellipse | Bell]
    field: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", tuple(self.shapes))
        positive("field", self.field)
        if not self.shapes or not all(isinstance(s, Ellipse | Bell) for s in self.shapes):
            raise ValueError("shapes must hold at least one Ellipse or Bell, and nothing else.")

    def pixel_size(self, size: int) -> float:
        """The width of a pixel when the field is cut into `size`."""
        return self.field / whole("size", size)

    def activity(self, size: int, *, oversample: int = 8) -> Array:
        """The activity as a ``(size, size)`` image."""
        return self._image([(s, s.activity) for s in self.shapes], size, oversample)

    def attenuation(self, size: int, *, oversample: int = 8) -> Array:
        """The attenuation per unit of length as a ``(size, size)`` image."""
        parts = [(s, s.attenuation) for s in self.shapes if isinstance(s, Ellipse)]
        return self._image(parts, size, oversample)

    def attenuated_radon(
        self, angles: ArrayLike, bins: int, *, center: float | None = None, oversample: int = 8
    ) -> Array:
        """What the camera records, as ``(views, bins)``."""
        return self._sinogram(angles, bins, center, oversample, None)

    def exponential_radon(
        self,
        angles: ArrayLike,
        bins: int,
        mu: float,
        *,
        center: float | None = None,
        oversample: int = 8,
    ) -> Array:
        """Line integrals weighted by ``exp(mu * t)``, t running toward the camera."""
        return self._sinogram(angles, bins, center, oversample, number("mu", mu))

    def radon(
        self, angles: ArrayLike, bins: int, *, center: float | None = None, oversample: int = 8
    ) -> Array:
        """Line integrals of the activity without attenuation."""
        return self._sinogram(angles, bins, center, oversample, 0.0)

    def _image(
        self, parts: Sequence[tuple[Ellipse | Bell, float]], size: int, oversample: int
    ) -> Array:
        x = self.pixel_size(size) * (_midpoints(size, oversample) - size / 2)
        image = np.zeros((size, size))
        for row, y in enumerate(-x.reshape(size, oversample, 1)):
            for shape, value in parts:
                if value:
                    samples = shape._profile(x, y).reshape(oversample, size, oversample)
                    image[row] += value * samples.mean(axis=(0, 2))
        image[np.abs(image) < 1e-12 * np.abs(image).max()] = 0  # shapes that cancel
        return image

    def _sinogram(
        self, angles: ArrayLike, bins: int, center: float | None, oversample: int, mu: float | None
    ) -> Array:
        pixel = self.pixel_size(bins)
        axis = bins / 2 if center is None else number("center", center)
        offsets = (_midpoints(bins, oversample) - axis) * pixel
        theta, s = (a.ravel() for a in np.meshgrid(checked_angles(angles), offsets, indexing="ij"))
        rays = np.empty(s.size)
        for start in range(0, s.size, _RAYS_AT_ONCE):
            part = slice(start, start + _RAYS_AT_ONCE)
            rays[part] = self._integrals(np.cos(theta[part]), np.sin(theta[part]), s[part], mu)
        return rays.reshape(-1, bins, oversample).mean(axis=-1) / pixel

    def _integrals(self, cos: Array, sin: Array, s: Array, mu: float | None) -> Array:
        """Cut each line at every boundary; on each piece the weight is one exponential."""
        crossings = [shape._crossings(cos, sin, s) for shape in self.shapes]
        cuts: Array = np.sort(np.concatenate(crossings), axis=0)
        length, end = np.diff(cuts, axis=0), cuts[1:]
        middle = end - length / 2
        activity, rate = np.zeros_like(length), np.zeros_like(length)
        for shape, (enter, leave) in zip(self.shapes, crossings, strict=True):
            if isinstance(shape, Ellipse):
                inside = (enter < middle) & (middle < leave)
                activity += shape.activity * inside
                rate += shape.attenuation * inside
        if mu is None:
            depth = rate * length
            weight_at_end = np.exp(np.cumsum(depth, axis=0) - depth.sum(axis=0))
        else:
            rate[:] = mu
            weight_at_end = np.exp(mu * end)

        activity[np.abs(activity) < 1e-12 * np.abs(activity).max()] = 0
        pieces = activity * exprel(-rate * length)
        for bell in (shape for shape in self.shapes if isinstance(shape, Bell)):
            for node, weight in zip(*np.polynomial.legendre.leggauss(_BELL_NODES), strict=True):
                t = middle + node * length / 2
                profile = bell._profile(s * cos - t * sin, s * sin + t * cos)
                pieces += weight / 2 * bell.activity * profile * np.exp(rate * (t - end))
        return (pieces * length * weight_at_end).sum(axis=0)


@dataclass(frozen=True)
class Stack:
    """A 3-D phantom with the methods of `Phantom`, which give volumes and their projections.

    Parameters
    ----------
    slices : sequence of Phantom
        All with the same field.
    """

    slices: Sequence[Phantom]

    def __post_init__(self) -> None:
        object.__setattr__(self, "slices", tuple(self.slices))
        if len({phantom.field for phantom in self.slices}) != 1:
            raise ValueError("slices must hold at least one Phantom, all with the same field.")

    def pixel_size(self, size: int) -> float:
        """The width of a pixel when the field is cut into `size`."""
        return self.slices[0].pixel_size(size)

    def activity(self, size: int, *, oversample: int = 8) -> Array:
        """The activity as ``(slices, size, size)``."""
        return self._stack(lambda p: p.activity(size, oversample=oversample), 0)

    def attenuation(self, size: int, *, oversample: int = 8) -> Array:
        """The attenuation per unit of length as ``(slices, size, size)``."""
        return self._stack(lambda p: p.attenuation(size, oversample=oversample), 0)

    def attenuated_radon(
        self, angles: ArrayLike, bins: int, *, center: float | None = None, oversample: int = 8
    ) -> Array:
        """What the camera records, as ``(views, slices, bins)``."""
        return self._stack(lambda p: p._sinogram(angles, bins, center, oversample, None), 1)

    def exponential_radon(
        self,
        angles: ArrayLike,
        bins: int,
        mu: float,
        *,
        center: float | None = None,
        oversample: int = 8,
    ) -> Array:
        """Line integrals weighted by ``exp(mu * t)``, t running toward the camera."""
        mu = number("mu", mu)
        return self._stack(lambda p: p._sinogram(angles, bins, center, oversample, mu), 1)

    def radon(
        self, angles: ArrayLike, bins: int, *, center: float | None = None, oversample: int = 8
    ) -> Array:
        """Line integrals of the activity without attenuation."""
        return self._stack(lambda p: p._sinogram(angles, bins, center, oversample, 0.0), 1)

    def _stack(self, make: Callable[[Phantom], Array], axis: int) -> Array:
        made = {phantom: make(phantom) for phantom in set(self.slices)}
        return np.stack([made[phantom] for phantom in self.slices], axis=axis)
