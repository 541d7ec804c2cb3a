"""Holes that converge on a line parallel to the axis."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import warn
from .._base.validation import positive
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.scan import Scan
from ..geometry.slices import review
from .converging import (
    CLEARANCE,
    Block,
    ConvergingRays,
    Filter,
    body_beyond,
    clear_field,
    is_tissue,
    layers_for,
    padded,
    planes_for,
)
from .gaussian import FWHM_PER_SIGMA, check_blur_scale, gaussian_taps
from .optics import Collimator, checked_radius, radii_in_pixels
from .rebinning import rebinned

_SLICES_AT_ONCE = 64
_LIT_EDGE = 0.1  # of the mean view's peak


@dataclass(frozen=True, eq=False)
class FanBeam(Collimator):
    """A fan-beam collimator: holes converge within each slice, and are parallel across slices.

    Lengths are in the unit of `pixel_size`, which stays the image's. Projections are line
    integrals in pixel lengths. The bin at s on the face, in the view at θ, is the parallel ray at
    the angle ``θ - γ`` and the offset ``(focal_length - radius) * sin(γ)``, where
    ``tan(γ) = s / focal_length``. `center` is the bin whose ray meets the axis.

    Parameters
    ----------
    focal_length : float
        From the face to the focus, which lies beyond the axis.
    radius : float or array_like
        From the axis to the face: one value, or one per view.
    bin_size : float
        A bin's width on the face.
    slope, sigma0 : float
        The holes' Gaussian blur, ``sigma = slope * distance + sigma0`` at the source, as for
        `GaussianCollimator`. Across the bins it is magnified with the source.
    intrinsic_fwhm : float
        The crystal's own blur, which is not magnified.
    """

    focal_length: float
    radius: ArrayLike
    bin_size: float
    _: KW_ONLY
    slope: float = 0.0
    sigma0: float = 0.0
    intrinsic_fwhm: float = 0.0

    _bins_are_pixels = False

    def __post_init__(self) -> None:
        for name in ("focal_length", "bin_size"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        for name in ("slope", "sigma0", "intrinsic_fwhm"):
            object.__setattr__(self, name, positive(name, getattr(self, name), or_zero=True))
        object.__setattr__(self, "radius", checked_radius(self.radius))
        if self._to_focus <= 0:
            raise ValueError(
                f"focal_length is {self.focal_length:g} and radius reaches "
                f"{self.focal_length - self._to_focus:g}, so the focus is not beyond the axis; "
                "measure focal_length from the face, in the unit of radius."
            )

    @property
    def _to_focus(self) -> float:
        """From the axis, at the least."""
        return self.focal_length - float(np.max(np.asarray(self.radius)))

    @property
    def _reach(self) -> float:
        return math.inf if self.slope or self.sigma0 or self.intrinsic_fwhm else 0

    @property
    def _sharp(self) -> "FanBeam":
        return replace(self, slope=0.0, sigma0=0.0, intrinsic_fwhm=0.0)

    @property
    def _bin_on_axis(self) -> float:
        """The length there that a bin sees."""
        return self.bin_size * self._to_focus / self.focal_length

    def _side_seen(self, bins: int, pixel_size: float) -> int:
        """In pixels, the width that the detector sees at the axis."""
        seen = max(round(bins * self._bin_on_axis / pixel_size), 1)
        return self._image_size(1, seen, Grid.checked(1, (1, 1), pixel_size))[1]

    def _blur_on_axis(self, geometry: Geometry, flat: bool) -> Array:
        """Each view's image of a point there, as (views, rows, bins) with odd sides."""
        radii = radii_in_pixels(self.radius, geometry) * geometry.grid.pixel_size
        along, across = self._sigmas(self.focal_length - radii, geometry.grid)
        profiles = []
        for sigmas in (across * (not flat), along):
            taps = gaussian_taps(sigmas**2)
            halves = np.array([np.pad(t, (0, max(map(len, taps)) - len(t))) for t in taps])
            profiles.append(np.hstack([halves[:, :0:-1], halves]))
        return profiles[0][:, :, None] * profiles[1][:, None]

    def _bin_size(self, pixel_size: float) -> float:
        return self.bin_size / pixel_size

    def _image_size(self, rows: int, bins: int, voxel: Grid) -> tuple[int, int]:
        clear = 2 * math.floor(self._to_focus / voxel.pixel_size - CLEARANCE)
        return rows, max(min(bins, clear), 1)

    def _review(
        self, projections: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> None:
        grid, detector = geometry.grid, geometry.detector
        edge = math.atan(detector.bins / 2 * self.bin_size / self.focal_length)
        seen = self._to_focus * math.sin(edge)
        cure = (
            f"so the body is wider than the fan, whose field of view is {2 * seen:.3g} across, and "
            "the image is biased by truncation; check focal_length, radius and bin_size, and "
            "prefer osem on a grid that holds the whole body."
        )

        def judge(edges: Array, peaks: Array, beyond: Array, *tissue: Array) -> None:
            if (beyond & is_tissue(*tissue)).any():
                warn(f"attenuation goes on past the outermost rays, {cure}")
            elif detector.bins > 8 and edges.sum(axis=0).max() > _LIT_EDGE * peaks.sum():
                warn(f"projections do not fall to zero at the detector's edge, {cure}")

        body = (np.zeros(grid.slices, bool), np.zeros(grid.slices), np.zeros(grid.slices))
        inside = grid.discs(np.array([seen / grid.pixel_size + 1]))[0]
        if attenuation is not None and not inside.all():
            body = body_beyond(inside, attenuation, grid, workers)
        mean = np.abs(projections.mean(axis=0))
        review(judge, mean[:, [0, -1]], mean.max(axis=1), *body)

    def _optics(self, geometry: Geometry, flat: bool) -> "FanRays":
        grid = geometry.grid
        distances = self.focal_length / grid.pixel_size - radii_in_pixels(self.radius, geometry)
        field = clear_field(grid, geometry.angles + np.pi, distances, CLEARANCE)
        planes = planes_for(grid, distances, CLEARANCE)
        levels, margin = np.zeros(len(planes)), 0
        filters: list[Filter] = []
        if self._reach:
            if np.ptp(geometry.detector.centers):
                raise ValueError(
                    "center differs between slices, which a fan beam's blur mixes; pass one value."
                )
            along, across = self._sigmas(planes * grid.pixel_size, grid)
            on_axis = float(np.interp(distances.min(), planes, along))
            check_blur_scale(on_axis, geometry.detector.bins)
            # Beside the focus the magnification has no bound.
            along, across = np.minimum(along, 8 * on_axis), across * (not flat)
            knots, levels = layers_for(along, across)
            taps = (gaussian_taps(sigmas[knots] ** 2) for sigmas in (along, across))
            filters, margin = [[pair] for pair in zip(*taps, strict=True)], math.ceil(4 * on_axis)
        focal_bins = self.focal_length / self.bin_size
        return FanRays(distances, field, focal_bins, int(planes[0]), levels, filters, margin)

    def _sigmas(self, from_focus: Array, grid: Grid) -> tuple[Array, Array]:
        """In bins and in slices."""
        holes = self.sigma0 + self.slope * np.maximum(self.focal_length - from_focus, 0)
        crystal = self.intrinsic_fwhm / FWHM_PER_SIGMA
        return (
            np.hypot(holes * self.focal_length / from_focus, crystal) / self.bin_size,
            np.hypot(holes, crystal) / grid.slice_spacing,
        )


@dataclass(frozen=True, eq=False)
class FanRays(ConvergingRays):
    """A fan on a grid. Its sheets are (bins, slices)."""

    _apex_name: ClassVar[str] = "focus"
    _cure: ClassVar[str] = (
        "give focal_length from the face and radius from the axis, both in the unit of pixel_size"
    )

    @property
    def reach(self) -> float:
        return max((len(terms[0][1]) - 1 for terms in self.filters), default=0)

    def as_parallel(self, scan: Scan, *, drop_blur: bool = False) -> Scan:
        """The scan that parallel holes would have given, with bins as wide as its pixels."""
        if self.filters and not drop_blur:
            raise ValueError(
                "collimator is a FanBeam with blur, which rebinning cannot undo; leave out its "
                "slope, sigma0 and intrinsic_fwhm, or use an iterative method."
            )
        return rebinned(scan, self.distances, self.focal_bins)

    def _blocks(self, geometry: Geometry, dtype: np.dtype[np.floating]) -> list[Block]:
        centers, bins = geometry.detector.centers, geometry.detector.bins + 2 * self.margin
        blocks = []
        for part in (
            [slice(0, len(centers))] if self.reach else geometry.detector.runs(_SLICES_AT_ONCE)
        ):
            count, center = part.stop - part.start, centers[part.start] + self.margin
            secants = np.hypot(1, (np.arange(bins) + 0.5 - center) / self.focal_bins)
            sheet = np.repeat(secants.astype(dtype)[:, None], padded(count, dtype), axis=1)
            apex = {"center": center, "slices": count, "rows": count, "bins": bins}
            blocks.append(Block(part, part, apex | {"pinhole": False}, sheet, sheet))
        return blocks

    def _window(self, sheet: Array, block: Block, bins: int) -> Array:
        return sheet[self.margin : self.margin + bins, : block.rows.stop - block.rows.start].T
