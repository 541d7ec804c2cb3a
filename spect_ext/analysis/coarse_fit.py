"""Scores corrections by reprojection, on a coarse copy of a few slabs of a scan.

What EM leaves unexplained is the misfit: no activity can make up for a wrong geometry.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import kl_div

from .._base.arrays import Array
from .._base.threads import over_slices
from ..geometry.detector import Detector
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.scan import Scan
from ..methods._shared.counts import Counts, interleaved
from ..methods._shared.em_steps import iterates
from ..physics.system import System
from .corrections import Correction

_BINS, _VIEWS, _SLABS = 44, 64, 4
_ITERATIONS, _SUBSETS = 6, 8
_SLICES_PER_THREAD = 32  # with fewer, threads only wait for each other
_FLOOR = 0.02  # of the mean count; it keeps stray counts in the air from ruling the deviance
# To be clearly better a fit must gain this many variances of the noise. Blur and scatter leave
# a misfit that a wrong geometry may lower by chance, so it must also gain these shares of the
# systematic part and of the whole.
_NOISE_MARGIN, _SYSTEMATIC_MARGIN, _WHOLE_MARGIN = 25, 0.15, 0.015
_COARSENESS = 0.009  # the share of the counts that resampling the map can change


class CoarseFit:
    """The coarse problem. It remembers the residuals of each correction tried on it."""

    def __init__(
        self, scan: Scan, maps: Array, reversed_angles: Array, scatter: Array | None
    ) -> None:
        geometry = scan.geometry
        self.scan, self.factor = scan, math.ceil(geometry.detector.bins / _BINS)
        self._bins = math.ceil(geometry.detector.bins / self.factor)
        self.varies_along_axis = bool(np.ptp(maps, axis=0).max() > 0.05 * maps.max())
        self.depth = max(float(maps.sum(axis).max()) for axis in (1, 2)) * geometry.grid.pixel_size

        self._views, self._angles = _merged_views(geometry, reversed_angles)
        thickness = self.factor if self.varies_along_axis else 2 * self.factor
        self._rows = _slab_rows(scan.projections, thickness)
        counts = self._binned(scan.projections)
        # Sums in float32 must neither overflow nor vanish, whatever the counts' unit.
        self._unit = float(counts.mean()) or 1.0
        self._counts = (counts / self._unit).astype(np.float32)
        self._scatter = None
        if scatter is not None:
            # Not smoothed: its noise would then be shared by views, and pass for a mistake.
            self._scatter = (self._binned(scatter) / self._unit).astype(np.float32)
        self.lit_bins = max(int(np.count_nonzero(counts)), 1)

        blur = math.sqrt((self.factor**2 - 1) / 12)
        self._maps = np.maximum(maps, 0).astype(np.float32)
        self._maps = ndimage.gaussian_filter(self._maps, (0, blur, blur))
        self._residuals: dict[Correction, Array] = {}

    def residuals(self, corrections: Iterable[Correction]) -> list[Array]:
        """For each, the signed roots of the bins' deviances, as (views, slabs, bins)."""
        corrections = list(corrections)
        new = [c for c in dict.fromkeys(corrections) if c not in self._residuals]
        for reverse in (False, True):
            if batch := [c for c in new if c.reverse == reverse]:
                fitted = self._fitted(batch, self._angles[reverse])
                self._residuals |= zip(batch, np.split(fitted, len(batch), axis=1), strict=True)
        return [self._residuals[c] for c in corrections]

    def deviance(self, correction: Correction) -> float:
        residuals = self.residuals([correction])[0]
        return self._unit * float(np.square(residuals, dtype=float).sum())

    def ranked(self, corrections: Iterable[Correction]) -> list[Correction]:
        corrections = list(dict.fromkeys(corrections))
        self.residuals(corrections)
        return sorted(corrections, key=self.deviance)

    def beats(self, one: Correction, other: Correction) -> bool:
        """Whether `one` fits better than noise or the model's simplicity can explain."""
        margin = _SYSTEMATIC_MARGIN * self._systematic(one) + _WHOLE_MARGIN * self.deviance(one)
        least = _COARSENESS**2 * self._unit * self._counts.size
        return self.deviance(other) - self.deviance(one) > max(margin, least, self.noise(one))

    def noise(self, correction: Correction) -> float:
        """The most deviance that chance gains. It is measured, so counts may have any unit."""
        random = self.deviance(correction) - self._systematic(correction)
        return _NOISE_MARGIN * random / self.lit_bins

    def unexplained(self, correction: Correction) -> float:
        """The systematic error's root mean square, as a share of the counts."""
        return math.sqrt(self._systematic(correction) / self._unit / self._counts.size)

    def _systematic(self, correction: Correction) -> float:
        """The part of the deviance that neighbouring views share, which noise cannot make."""
        residuals = self.residuals([correction])[0].astype(float)
        return self._unit * max(float((residuals[1:] * residuals[:-1]).sum()), 0)

    def _binned(self, data: Array) -> Array:
        slabs = data[:, self._rows].sum(axis=2, dtype=float)[self._views].sum(axis=1)
        starts = np.arange(0, slabs.shape[2], self.factor)
        widths = np.diff(starts, append=slabs.shape[2])  # the last may be narrower
        return np.maximum(np.add.reduceat(slabs, starts, axis=2), 0) * (self.factor / widths)

    def _coarse_maps(self, correction: Correction) -> Array:
        """Per coarse pixel. Turning the angles one way is turning the map the other."""
        maps = np.flip(self._maps, tuple(map("zyx".index, correction.flip)))
        x, y, z = correction.shift
        below, share = divmod(-z, 1)
        lower, upper = (
            maps[(self._rows + int(below) + k).clip(0, len(maps) - 1)].mean(axis=1) for k in (0, 1)
        )
        slabs = lower + np.float32(share) * (upper - lower)
        cos, sin = math.cos(math.radians(correction.turn)), math.sin(math.radians(correction.turn))
        matrix = self.factor * np.array([[cos, -sin], [sin, cos]])
        middle = (np.array(maps.shape[1:]) - 1) / 2 - (y, x)
        offset = middle - matrix.sum(axis=1) * (self._bins - 1) / 2
        coarse = [
            ndimage.affine_transform(slab, matrix, offset, (self._bins,) * 2, order=1)
            for slab in slabs
        ]
        per_pixel = correction.scale * self.factor * self.scan.geometry.grid.pixel_size
        return np.stack(coarse) * np.float32(per_pixel)

    def _fitted(self, corrections: Sequence[Correction], angles: Array) -> Array:
        """The residuals, from one volume that has each correction's slabs in turn."""
        centers = self.scan.geometry.detector.centers[self._rows].mean(axis=1)
        centers = np.concatenate([centers + c.center for c in corrections]) / self.factor
        grid = Grid.checked(len(centers), (self._bins, self._bins))
        geometry = Geometry(grid, Detector(self._bins, centers), angles)
        maps = np.concatenate([self._coarse_maps(c) for c in corrections])
        copies = (1, len(corrections), 1)
        counts = np.tile(self._counts, copies)
        scatter = None if self._scatter is None else np.tile(self._scatter, copies)
        data = Counts(System(geometry, np.float32, maps), counts, scatter, None)
        subsets = interleaved(angles, max(min(_SUBSETS, len(angles) // 4), 1))
        residuals = np.empty_like(counts)

        def fit(slices: slice, _: int) -> None:
            part = data.part(slices)
            run = iterates(part, subsets, None, None, 1)
            model = part.expected(next(itertools.islice(run, _ITERATIONS - 1, None)), 1)
            model = np.nan_to_num(model, nan=0, posinf=0).astype(float)
            terms = 2 * kl_div(part.counts + _FLOOR, model + _FLOOR)
            residuals[:, slices] = np.sign(part.counts - model) * np.sqrt(terms.clip(0))

        workers = min(self.scan.workers, max(grid.slices // _SLICES_PER_THREAD, 1))
        over_slices(fit, grid.slices, grid.pixels, workers)
        return residuals


def _slab_rows(projections: Array, thickness: int) -> Array:
    """The slices of a few slabs, spread over where the counts are."""
    slices = projections.shape[1]
    thickness = min(thickness, slices)
    running = np.cumsum(np.sqrt(projections.sum(axis=(0, 2), dtype=float).clip(0)))
    middles = np.searchsorted(running, running[-1] * (np.arange(_SLABS) + 0.5) / _SLABS)
    firsts = np.unique((middles // thickness * thickness).clip(max=slices - thickness))
    return firsts[:, None] + np.arange(thickness)


def _merged_views(geometry: Geometry, reversed_angles: Array) -> tuple[Array, tuple[Array, Array]]:
    """Groups of neighbouring views to add up, and their angles in each direction."""
    order = geometry.orbit.in_order
    size = math.ceil(len(order) / _VIEWS)
    groups = order[: len(order) // size * size].reshape(-1, size)
    pointers = np.exp(1j * np.stack([geometry.angles, reversed_angles]))
    # Views across a gap, or from two heads, are not neighbours; the first stands for its group.
    apart = np.abs(pointers[:, groups].mean(axis=2)).min(axis=0) < math.cos(math.radians(5))
    groups[apart] = groups[apart, :1]
    own, other = np.angle(pointers[:, groups].mean(axis=2))
    return groups, (own, other)
