"""One round hole that casts an inverted, magnified picture on the crystal."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.validation import positive, whole
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from .converging import (
    CLEARANCE,
    GROWTH,
    Block,
    ConvergingRays,
    Filter,
    clear_field,
    layers_for,
    padded,
    planes_for,
)
from .gaussian import FWHM_PER_SIGMA, gaussian_taps
from .optics import Collimator, checked_radius, radii_in_pixels

# In bins squared: what the kernel's sharing between bins adds to the blur of a bin's own width.
_OWN_VARIANCE = 1 / 12
_SMALLEST_DISC = 3  # bins across; a narrower one is sampled no better than a Gaussian
_BANDS = 4  # on each side of a disc's middle


@dataclass(frozen=True, eq=False)
class Pinhole(Collimator):
    """A pinhole that faces the axis at the volume's middle slice.

    Lengths are in the unit of `pixel_size`, which stays the image's. Projections are
    ``(views, rows, bins)``, inverted in both, and hold the photons detected when each voxel emits
    its value. A point at the distance h from the hole's plane and the angle φ from its normal is
    detected with the chance ``diameter**2 * cos(φ)**3 / (16 * h**2)``, in a disc that is
    ``diameter * (1 + focal_length / h)`` across. `center` is the bin behind the hole.

    A reconstruction takes its slices from ``output_size=(slices, rows, columns)`` or from the
    map; without either it covers what the detector sees of the axis. Corners of the grid that
    the hole passes through are not part of the image, and stay 0.

    Parameters
    ----------
    diameter : float
        For penetration of the hole's edge, give its effective diameter.
    radius : float or array_like
        From the axis to the hole: one value, or one per view.
    focal_length : float
        From the hole to the depth in the crystal at which photons stop.
    bin_size : float
        The width of a bin and the height of a row.
    detector_shape : (int, int), optional
        Rows and bins. By default those of the projections, or for `project` enough to hold the
        image as it is magnified on the axis.
    intrinsic_fwhm : float
        The crystal's own blur.
    opening : float, optional
        The full angle of the cone that the hole lets through, in radians. By default only the
        detector's size limits the view.
    """

    diameter: float
    radius: ArrayLike
    focal_length: float
    bin_size: float
    detector_shape: tuple[int, int] | None = None
    intrinsic_fwhm: float = 0.0
    _: KW_ONLY
    opening: float | None = None

    _bins_are_pixels = False
    _rows_are_slices = False

    def __post_init__(self) -> None:
        for name in ("diameter", "focal_length", "bin_size", "intrinsic_fwhm"):
            value = positive(name, getattr(self, name), or_zero=name == "intrinsic_fwhm")
            object.__setattr__(self, name, value)
        object.__setattr__(self, "radius", checked_radius(self.radius))
        if self.diameter >= self._least_radius:
            raise ValueError(
                f"diameter is {self.diameter:g}, no less than the radius of "
                f"{self._least_radius:g}; give both in the unit of pixel_size."
            )
        if self.opening is not None:
            object.__setattr__(self, "opening", positive("opening", self.opening))
            if self.opening >= np.pi:
                raise ValueError(f"opening is {self.opening:g}; pass it in radians, below π.")
        if self.detector_shape is not None:
            if np.shape(self.detector_shape) != (2,):
                raise ValueError(f"detector_shape is {self.detector_shape!r}; pass (rows, bins).")
            shape = tuple(whole("detector_shape", size) for size in self.detector_shape)
            object.__setattr__(self, "detector_shape", shape)

    @property
    def _least_radius(self) -> float:
        return float(np.min(np.asarray(self.radius)))

    @property
    def _bin_on_axis(self) -> float:
        """The length there that a bin sees."""
        return self.bin_size * self._least_radius / self.focal_length

    def _clearance(self, pixel_size: float) -> float:
        """In pixels. Nearer than its diameter the hole is no longer small."""
        return max(self.diameter / pixel_size, CLEARANCE)

    def _bin_size(self, pixel_size: float) -> float:
        return self.bin_size / pixel_size

    def _detector_shape(self, grid: Grid, bins: int | None) -> tuple[int, int]:
        lengths = (grid.slices * grid.slice_spacing, max(grid.shape) * grid.pixel_size)
        enough = [max(math.ceil(length / self._bin_on_axis - 1e-6), 1) for length in lengths]
        rows, own = self.detector_shape or enough
        return rows, own if bins is None else bins

    def _image_size(self, rows: int, bins: int, voxel: Grid) -> tuple[int, int]:
        slices = round(rows * self._bin_on_axis / voxel.slice_spacing)
        side = round(bins * self._bin_on_axis / voxel.pixel_size)
        clear = self._least_radius / voxel.pixel_size - self._clearance(voxel.pixel_size)
        return max(slices, 1), max(min(side, 2 * math.floor(clear)), 1)

    def _optics(self, geometry: Geometry, flat: bool) -> "PinholeRays":
        self._check_detector(geometry, flat)
        grid, detector = geometry.grid, geometry.detector
        distances = radii_in_pixels(self.radius, geometry)
        clearance = self._clearance(grid.pixel_size)
        planes = planes_for(grid, distances, clearance)
        discs = self.diameter / self.bin_size * (1 + self.focal_length / grid.pixel_size / planes)
        crystal = (self.intrinsic_fwhm / FWHM_PER_SIGMA / self.bin_size) ** 2
        sigmas = np.sqrt(discs**2 / 16 + crystal)
        on_axis = float(np.interp(distances.min(), planes, sigmas))
        if on_axis > max(detector.bins, detector.rows, 8):
            raise ValueError(
                f"collimator blurs by {on_axis:.3g} bins, far past the detector; give its "
                "diameter, intrinsic_fwhm and bin_size in one unit."
            )
        resolved = np.interp(distances.min(), planes, discs) >= _SMALLEST_DISC
        # A blend of two discs has a softer rim than either, so their layers are closer.
        knots, levels = layers_for(sigmas, growth=GROWTH / 2 if resolved else GROWTH)
        return PinholeRays(
            distances,
            clear_field(grid, geometry.angles, distances, clearance),
            self.focal_length / self.bin_size,
            int(planes[0]),
            levels,
            [_spot(disc, crystal) for disc in discs[knots]],
            math.ceil(4 * on_axis),
            # The kernel weighs a voxel by (focal_bins / h)**2, with h in pixels.
            (self.diameter / grid.pixel_size * self.bin_size / self.focal_length / 4) ** 2,
            math.inf if self.opening is None else math.tan(self.opening / 2),
        )

    def _check_detector(self, geometry: Geometry, flat: bool) -> None:
        shape = geometry.data_shape[1:]
        if flat:
            raise ValueError(
                "collimator is a Pinhole, whose rays cross slices, but the arrays are 2-D; pass "
                "images as (slices, rows, columns) and projections as (views, rows, bins)."
            )
        if self.detector_shape not in (None, shape):
            raise ValueError(
                f"collimator has a detector_shape of {self.detector_shape}, but projections or "
                f"bins ask for {shape} as (rows, bins); match them, or leave one out."
            )
        if np.ptp(geometry.detector.centers):
            raise ValueError("center differs between rows, but a pinhole has one; pass one value.")


@dataclass(frozen=True, eq=False)
class PinholeRays(ConvergingRays):
    """A pinhole on a grid. Its sheets are (rows, bins), with the margin all round."""

    _apex_name: ClassVar[str] = "hole"
    _cure: ClassVar[str] = "give radius from the axis to the hole, in the unit of pixel_size"

    sensitivity: float
    steepest: float  # the tangent of the most oblique ray that passes

    @property
    def reach(self) -> float:
        return math.inf

    def _blocks(self, geometry: Geometry, dtype: np.dtype[np.floating]) -> list[Block]:
        detector, slices = geometry.detector, geometry.grid.slices
        rows, bins = detector.rows + 2 * self.margin, detector.bins + 2 * self.margin
        center = detector.centers[0] + self.margin
        along = np.arange(padded(bins, dtype)) + 0.5 - center
        across = np.arange(rows) + 0.5 - rows / 2
        off_axis = np.hypot(along, across[:, None])
        secants = np.hypot(1, off_axis / self.focal_bins)
        lit = np.clip(self.steepest * self.focal_bins - off_axis + 0.5, 0, 1)
        apex = {"center": center, "slices": slices, "rows": rows, "bins": bins, "pinhole": True}
        sheets = (sheet.astype(dtype) for sheet in (self.sensitivity * lit / secants**3, secants))
        return [Block(slice(0, slices), slice(0, detector.rows), apex, *sheets)]

    def _window(self, sheet: Array, block: Block, bins: int) -> Array:
        return sheet[self.margin :, self.margin :][: block.rows.stop, :bins]


def _spot(disc: float, crystal: float) -> Filter:
    """A disc `disc` bins across, blurred by the variance `crystal`."""
    if disc < _SMALLEST_DISC:
        (taps,) = gaussian_taps(np.array([disc**2 / 16 + crystal - _OWN_VARIANCE]))
        return [(taps, taps)]
    # Sampling the disc adds as much again as the kernel does.
    radius = 2 * math.sqrt(disc**2 / 16 - 2 * _OWN_VARIANCE)
    # Bands at equal angles, each with the area that the disc has there.
    angles = np.linspace(0, np.pi / 2, _BANDS + 1)
    heights, shares = radius * np.sin(angles), np.diff(2 * angles + np.sin(2 * angles)) / np.pi
    widths = shares * np.pi * radius**2 / 4 / np.diff(heights)
    (blur,) = gaussian_taps(np.array([crystal]))
    return [
        (share * _band(low, high, blur), _band(0, width, blur))
        for low, high, width, share in zip(heights, heights[1:], widths, shares, strict=False)
    ]


def _band(low: float, high: float, blur: Array) -> Array:
    """Taps of unit sum for the offsets between `low` and `high` on both sides, blurred."""
    reach = math.ceil(high - 0.5)
    edges = np.arange(-reach, reach + 2) - 0.5
    covered = np.diff(np.clip(edges, low, high)) / (2 * (high - low))
    taps = np.convolve(covered + covered[::-1], np.concatenate([blur[:0:-1], blur]))
    return taps[len(taps) // 2 :]
