"""Blur that grows with distance from a parallel-hole collimator."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, aligned
from .._base.messages import warn
from .._base.threads import for_each
from .._base.validation import positive
from .._kernels import kernels
from ..geometry.layout import Geometry
from .holes import named_holes
from .layers import LayeredBlur, with_sentinels
from .optics import Collimator, Optics, checked_radius, radii_in_pixels

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# Between layers sigma grows by this share, or this many pixels: widths then hold to 1%.
_GROWTH, _LEAST_GROWTH = 0.2, 0.12
_REACH_IN_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class GaussianCollimator(Collimator):
    """A Gaussian blur with ``sigma = slope * distance + sigma0``, across bins and slices.

    Lengths are in the unit of `pixel_size`. Distance is from the collimator's face, and counts
    as 0 behind it. Photons blurred past the first or last slice are lost.

    Parameters
    ----------
    slope : float
        Growth of sigma per unit of distance.
    sigma0 : float
        Sigma at the face.
    radius : float or array_like
        From the axis to the face: one value, or one per view.
    """

    slope: float
    sigma0: float
    radius: ArrayLike

    def __post_init__(self) -> None:
        for name in ("slope", "sigma0"):
            object.__setattr__(self, name, positive(name, getattr(self, name), or_zero=True))
        object.__setattr__(self, "radius", checked_radius(self.radius))

    @classmethod
    def from_holes(
        cls,
        hole_diameter: float,
        hole_length: float,
        intrinsic_fwhm: float,
        radius: ArrayLike,
    ) -> "GaussianCollimator":
        """The straight line nearest to a data sheet's resolution.

        That is ``hypot(hole_diameter * (1 + distance / hole_length), intrinsic_fwhm)`` as a
        FWHM. The line minimises the relative error from a quarter of the mean radius to
        seven quarters, where the body is.

        Parameters
        ----------
        hole_diameter, hole_length : float
            For septal penetration, take ``2 / mu`` of the septa off the length.
        intrinsic_fwhm : float
            The crystal's own resolution.
        radius : float or array_like
            As for the class.
        """
        diameter = positive("hole_diameter", hole_diameter)
        length = positive("hole_length", hole_length)
        intrinsic = positive("intrinsic_fwhm", intrinsic_fwhm, or_zero=True)
        distance = np.linspace(0.25, 1.75, 31) * np.mean(np.asarray(cls(0, 0, radius).radius))
        sigma = np.hypot(diameter * (1 + distance / length), intrinsic) / FWHM_PER_SIGMA
        slope, sigma0 = np.polyfit(distance, sigma, 1, w=1 / sigma)
        return cls(float(slope), float(sigma0), radius)

    @classmethod
    def named(
        cls, name: str, energy: float, radius: ArrayLike, *, intrinsic_fwhm: float | None = None
    ) -> "GaussianCollimator":
        """A maker's parallel-hole collimator. Lengths are in cm, and so must `pixel_size` be.

        Penetration of the lead shortens the holes by ``2 / mu``. If over 5% of the photons can
        cross a septum there is a warning, since their tails need a `MeasuredCollimator`.

        Parameters
        ----------
        name : str
            ``"siemens-lehr"``, ``"siemens-leap"``, ``"siemens-me"``, ``"siemens-he"``,
            ``"ge-lehr"``, ``"ge-legp"``, ``"ge-megp"`` or ``"ge-hegp"``.
        energy : float
            Of the photons, in keV.
        radius : float or array_like
            As for the class.
        intrinsic_fwhm : float, optional
            The crystal's own resolution. By default it is 0.38 cm at 140.5 keV, and falls
            with the square root of the energy.
        """
        diameter, length, usual = named_holes(name, energy)
        intrinsic = usual if intrinsic_fwhm is None else intrinsic_fwhm
        return cls.from_holes(diameter, length, intrinsic, radius)

    def _optics(self, geometry: Geometry, flat: bool) -> Optics:
        return Blur.checked(self, geometry, flat)


@dataclass(frozen=True, eq=False)
class Blur(LayeredBlur):
    """Each layer has a Gaussian filter."""

    slice_taps: Array  # [layer][offset]
    bin_taps: list[Array]  # [view][layer][offset]

    @classmethod
    def checked(cls, collimator: GaussianCollimator, geometry: Geometry, flat: bool) -> "Blur":
        radii = radii_in_pixels(collimator.radius, geometry)
        slope, sigma0 = collimator.slope, collimator.sigma0 / geometry.grid.pixel_size
        check_blur_scale(sigma0 + slope * radii.max(), geometry.detector.bins)
        distances = [max(radii.min() - geometry.grid.radius, 0)]
        while slope > 0 and distances[-1] < radii.max() + geometry.grid.radius:
            growth = max(_GROWTH * (sigma0 + slope * distances[-1]), _LEAST_GROWTH)
            distances.append(distances[-1] + min(growth / slope, 2 * geometry.grid.radius))
        variances = (sigma0 + slope * np.array(distances)) ** 2
        across = 0 if flat else (geometry.grid.pixel_size / geometry.grid.slice_spacing) ** 2
        return cls(
            with_sentinels(distances),
            radii,
            _table_of_taps(variances * across),
            [_table_of_taps(variances - own) for own in _projector_variances(geometry)],
        )

    @property
    def reach(self) -> float:
        return len(self.slice_taps[-1]) - 1

    def of_views(self, views: Array) -> "Blur":
        return replace(self, radii=self.radii[views], bin_taps=[self.bin_taps[i] for i in views])

    def _merge(self, layers: Array, workers: int) -> Array:
        data = aligned(layers[:, 0].shape, layers.dtype)
        self._exchange(layers, data, workers, transpose=False)
        return data

    def _split(self, data: Array, workers: int) -> Array:
        layers = aligned((len(data), len(self.slice_taps), *data.shape[1:]), data.dtype)
        packed = aligned(data.shape, data.dtype)
        packed[...] = data
        self._exchange(layers, packed, workers, transpose=True)
        return layers

    def _exchange(self, layers: Array, data: Array, workers: int, *, transpose: bool) -> None:
        kernel = kernels(data.dtype).blur_layers

        def blur(view: int) -> None:
            kernel(layers[view], self.slice_taps, self.bin_taps[view], data[view], transpose)

        for_each(blur, range(len(data)), workers)


def check_blur_scale(sigma: float, bins: int) -> None:
    cure = "give its sigma0 and radius in the unit of pixel_size"
    if sigma > 10 * bins + 100:
        raise ValueError(f"collimator blurs by {sigma:.3g} bins, far past the detector; {cure}.")
    if sigma > max(bins / 8, 8):
        warn(f"collimator blurs a point on the axis by a sigma of {sigma:.3g} bins; {cure}.")


def _projector_variances(geometry: Geometry) -> Array:
    """How much the projector itself spreads a pixel in each view, which the blur need not add.

    Sharing between two bins adds d (1 - d), a sixth on average. A pixel's footprint in an
    oblique view changes that average to 1/12 + width**2 * 11 / 108.
    """
    cos, sin = np.cos(geometry.angles)[:, None], np.sin(geometry.angles)[:, None]
    spread = np.arange(64)
    x = geometry.grid.x[spread * geometry.grid.shape[1] // 64]
    y = geometry.grid.y[spread * 27 % 64 * geometry.grid.shape[0] // 64]
    d = (x * cos + y * sin + geometry.detector.centers.mean() - 0.5) % 1
    oblique = np.minimum(np.abs(cos), np.abs(sin)) > 1e-4
    footprint = np.where(oblique, 0.5 + 11 / 18 * np.maximum(cos**2, sin**2), 1)
    return (d * (1 - d) * footprint).mean(axis=1)


def gaussian_taps(variances: Array) -> list[Array]:
    """For each variance, a sampled Gaussian of unit sum that has it, from the middle outward."""
    return [row[row > 0] for row in _table_of_taps(variances)]


def _table_of_taps(variances: Array) -> Array:
    """The same, with zeros after the shorter ones."""
    variances = np.maximum(variances, 0)
    sigmas = np.where(variances < 1, np.interp(variances, *_narrow_sigmas()), np.sqrt(variances))
    reaches = np.ceil(_REACH_IN_SIGMAS * sigmas).astype(int) * (variances > 0)
    offsets = np.arange(reaches.max() + 1)
    taps = np.exp(-0.5 * (offsets / sigmas[:, None]) ** 2) * (offsets <= reaches[:, None])
    return taps / (2 * taps.sum(axis=1, keepdims=True) - taps[:, :1])


@functools.cache
def _narrow_sigmas() -> tuple[Array, Array]:
    """Sampling takes variance from a narrow Gaussian: (what is left, sigma)."""
    sigmas, offsets = np.linspace(0.12, 1, 400), np.arange(-6, 7)
    taps = np.exp(-0.5 * (offsets / sigmas[:, None]) ** 2)
    return (taps * offsets**2).sum(axis=1) / taps.sum(axis=1), sigmas
