"""The differentiated backprojection of a half scan, on chords parallel to its first view.

On each chord it is -2 pi times the activity convolved with cosh(mu t) / (pi t):
Noo's eqs. 4 and 13, and Rullgård's theorem 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.messages import warn
from ..._kernels import kernels
from ...filters.fourier import filtered, padded_size
from ...filters.gaps import filled
from ...filters.ramp import Window
from ...geometry.detector import Detector
from ...geometry.grid import Grid
from ...geometry.layout import Geometry
from ...geometry.orbit import Resampling
from ...geometry.outline import Outlines
from ...geometry.scan import Scan
from ...geometry.slices import review
from ...physics.exponential import UniformScan
from ...physics.rays import piecewise_backprojection
from .backprojection import ExtendedDetector, exponential_backprojection, resampled

# Activity reaches this far past the centres of the pixels that are mostly body.
_SKIN = 1.2
_SPARE_PIXELS = 2  # that cubic interpolation reads around the outline
_SPARE_BINS = 4
# Attenuation times half a chord. Noo's bound on the noise gain has passed 100 here.
_NOISY = 4.0


def is_truncated(scan: Scan) -> bool:
    """Whether lines beyond the detector are unknown, and not simply zero."""
    return scan.geometry.detector.bins < max(scan.geometry.grid.shape)


def outlines_of(uniform: UniformScan) -> Outlines:
    """Where the activity may be."""
    scan, grid = uniform.scan, uniform.scan.geometry.grid
    outlines = Outlines.discs(np.full(grid.slices, max(grid.shape) / 2))

    def find(_: Scan, slices: slice) -> None:
        extents = outlines.extents[slices]
        if uniform.support is not None:
            extents[:] = Outlines.around(uniform.support[slices], grid).grown(0.5).extents
        elif uniform.bodies is not None:
            present = uniform.bodies[slices].any(axis=(1, 2))
            skins = Outlines.around(uniform.bodies[slices], grid).grown(_SKIN)
            extents[present] = skins.extents[present]

    scan.for_blocks(find)
    return (
        outlines if is_truncated(scan) else outlines.within(ExtendedDetector(scan.geometry).reaches)
    )


def longest_chords(scan: Scan, outlines: Outlines, views: Resampling, only_seen: bool) -> Array:
    """In each slice, or of those that the data determine there; 0 if there is none."""
    longest = np.zeros(scan.geometry.grid.slices)

    def measure(block: Scan, slices: slice) -> None:
        chords = Chords.through(outlines.part(slices), block.geometry, views.angles[0])
        counted = chords.fully_seen(block, views) if only_seen else True
        longest[slices] = (chords.lengths * counted).max(axis=1)

    scan.for_blocks(measure)
    return longest


@dataclass(frozen=True, eq=False)
class Chords:
    """A grid turned with the scan: row i is the line s[i] of the view at `angle`.

    Each slice's chord on a row holds the columns from `first` to before `stop`.
    """

    angle: float
    s: Array
    t: Array
    first: Array
    stop: Array

    @classmethod
    def through(cls, outlines: Outlines, geometry: Geometry, angle: float) -> "Chords":
        # After a whole number of quarter turns the grid falls on the image's pixels.
        phases = (geometry.grid.x[0] % 1, geometry.grid.y[0] % 1)
        quarter = round(angle / (np.pi / 2) + 1e-4) % 4
        s_phase = phases[quarter % 2] * (1 if quarter < 2 else -1)
        t_phase = phases[1 - quarter % 2] * (1 if quarter in (0, 3) else -1)
        reach = math.ceil(geometry.grid.radius) + 2
        s = np.arange(-reach, reach + 1) + s_phase
        low, high = outlines.chords(angle, s)
        hit = low <= high
        first = np.where(hit, np.floor(low - t_phase + 0.01), 0).astype(int) - 1
        stop = np.where(hit, np.ceil(high - t_phase - 0.01), 0).astype(int) + 2
        lines = np.flatnonzero(hit.any(axis=0)) if hit.any() else np.array([reach])
        spare = 1 + _SPARE_PIXELS
        rows = slice(max(lines[0] - spare, 0), lines[-1] + spare + 1)
        start, end = first[hit].min(initial=0) - spare, stop[hit].max(initial=0) + spare
        first, stop = ((ends - start) * hit for ends in (first, stop))
        return cls(angle, s[rows], np.arange(start, end) + t_phase, first[:, rows], stop[:, rows])

    @property
    def lengths(self) -> Array:
        return self.stop - self.first

    def holds(self, inset: int = 0) -> Array:
        """Which grid points are on a chord, leaving out `inset` at each end but never all."""
        columns, cut = np.arange(len(self.t)), np.minimum(inset, (self.lengths - 1) // 2).clip(0)
        return (columns >= (self.first + cut)[..., None]) & (columns < (self.stop - cut)[..., None])

    def differentiated_backprojection(
        self, uniform: UniformScan, data: Array, views: Resampling, beyond: int = 0
    ) -> Array:
        """Of `half_scan_data`, at the grid's column edges and `beyond` more on each side."""
        slopes = 27 * (data[..., 2:-1] - data[..., 1:-2]) - (data[..., 3:] - data[..., :-3])
        grid = Grid(
            len(uniform.rates),
            (len(self.s), len(self.t) + 1 + 2 * beyond),
            (-self.s[0], 0.5 + beyond - self.t[0]),
        )
        centers = uniform.scan.geometry.detector.centers + _SPARE_BINS - 1.5
        geometry = Geometry(
            grid, Detector(slopes.shape[-1], centers), views.angles - self.angle - np.pi / 2
        )
        return exponential_backprojection(
            resampled(slopes, views.scaled(1 / 24)),
            geometry,
            -uniform.rates,
            np.full(geometry.grid.slices, 2 * geometry.grid.radius),
            uniform.scan.workers,
            paired=False,
        )

    def along(self, data: Array, centers: Array, side: int) -> Array:
        """One view of `half_scan_data` on each row; `side` is -1 if it is the opposite view."""
        bins = np.arange(data.shape[-1]) + 0.5 - _SPARE_BINS
        return np.stack(
            [
                np.interp(side * self.s + center, bins, line, left=0, right=0)
                for line, center in zip(data, centers, strict=True)
            ]
        )

    def fully_seen(self, scan: Scan, views: Resampling) -> Array:
        """For each slice and row: whether every line through its chord was measured."""
        geometry, truncated = scan.geometry, is_truncated(scan)
        if scan.measured is None and not truncated:
            return self.lengths > 0
        used = np.unique(views.views[views.weights != 0])
        cos, sin = (f(geometry.angles[used] - self.angle)[:, None] for f in (np.cos, np.sin))
        known = (
            np.broadcast_to(True, geometry.data_shape) if scan.measured is None else scan.measured
        )
        unseen = np.empty((geometry.grid.slices, len(self.s), len(self.t)), bool)
        for i, center in enumerate(geometry.detector.centers):
            if (
                i
                and center == geometry.detector.centers[i - 1]
                and (known[:, i] == known[:, i - 1]).all()
            ):
                unseen[i] = unseen[i - 1]
                continue
            # Past its ends the kernel gives 0, which is right for whichever is being counted.
            counted = np.pad(known[used, i] == truncated, ((0, 0), (1, 1)))[..., None]
            count = piecewise_backprojection(
                counted, -1, self.s * cos + center - 0.5, self.t * sin, scan.workers
            )
            unseen[i] = count != len(used) * truncated
        return (self.lengths > 0) & ~(unseen & self.holds(inset=3)).any(axis=2)

    def _indices(self, geometry: Geometry) -> tuple[Array, Array]:
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        x, y = (geometry.grid.x, geometry.grid.y[:, None])
        return x * cos + y * sin - self.s[0], y * cos - x * sin - self.t[0]

    def to_image(self, values: Array, geometry: Geometry) -> Array:
        image = np.zeros(geometry.grid.volume_shape, values.dtype)
        kernels(image.dtype).sample(np.ascontiguousarray(values), *self._indices(geometry), image)
        return image

    def rows_to_image(self, flags: Array, geometry: Geometry) -> Array:
        """Each pixel's flag, from the nearest row."""
        rows = np.rint(self._indices(geometry)[0]).astype(int)
        return flags[:, rows.clip(0, len(self.s) - 1)]


def half_scan_data(uniform: UniformScan, window: Window) -> Array:
    """The exponential transform on a slightly wider detector, gaps filled and window applied."""
    scan = uniform.exponential_scan()
    spare = ((0, 0), (0, 0), (_SPARE_BINS, _SPARE_BINS))
    data = np.pad(scan.projections, spare)
    if scan.measured is not None or is_truncated(scan):
        known = np.ones(scan.projections.shape, bool) if scan.measured is None else scan.measured
        known = np.pad(known, spare, mode="constant" if is_truncated(scan) else "edge")
        data = filled(data, known, slope_for=_SPARE_BINS)
    if window.is_open:
        return data
    width = data.shape[-1]
    size = padded_size(2 * width)
    before = (size - width) // 2
    data = np.pad(data, ((0, 0), (0, 0), (before, size - width - before)), mode="edge")
    return filtered(data, [window.sampled(size)], range(before, before + width))[0]


def warn_if_noisy(uniform: UniformScan, longest: Array, method: str) -> None:
    def judge(depths: Array) -> None:
        if (mu := float(depths.max()) / 2) > _NOISY:
            warn(
                f"attenuation times half the longest chord is {mu:.2g}, and above {_NOISY:g} noise "
                f"swamps the image of {method}; give a tighter support, or use osem."
            )

    review(judge, uniform.rates * longest)
