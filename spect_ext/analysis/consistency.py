"""Asks whether projections and a map agree, and if not, which usual mistake explains it.

Each candidate correction is scored by reprojection: how much Poisson deviance remains after EM,
on a coarse copy of a few slices. No activity can make up for a wrong geometry.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import kl_div

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.threads import over_slices
from ..geometry.detector import Detector
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps
from ..geometry.orbit import checked_angles
from ..geometry.scan import Scan
from ..methods._shared.counts import Counts, interleaved
from ..methods._shared.em_steps import iterates
from ..physics.system import System

_COARSE_BINS, _COARSE_VIEWS, _SLABS = 48, 48, 3
_ITERATIONS, _SUBSETS = 8, 6
# A candidate must beat another by this many variances of the noise, and by this share of the
# misfit, since scatter and blur leave a misfit that a wrong geometry may lower by chance.
_NOISE_MARGIN, _MODEL_MARGIN = 40, 0.08
_ROUNDS = 8


@dataclass(frozen=True)
class Correction:
    """A change to the geometry or to the map. The default changes nothing.

    Attributes
    ----------
    reverse : bool
        The camera turns the other way from its start.
    turn : int
        Degrees to add to every angle, after any reversal.
    flip : str
        The axes along which to mirror the map: "x" (columns), "y" (rows), "z" (slices).
    shift : (float, float, float)
        How far to move the map after that, toward higher columns, rows and slices, in voxels.
    scale : float
        Multiplies the map.
    center : float
        Bins to add to `center`.
    """

    reverse: bool = False
    turn: int = 0
    flip: str = ""
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    center: float = 0.0


@dataclass(frozen=True)
class Consistency:
    """The outcome of `check_consistency`.

    Attributes
    ----------
    best : Correction
        What fits best; the default one if nothing fits clearly better than the input.
    misfit, best_misfit : float
        Deviance per bin, of the input and with `best`. Unscaled counts that fit give about 1.
    ties : tuple of Correction
        Other directions, start angles and mirror images that fit as well as `best`: symmetry or
        noise leaves the data unable to tell them apart.
    """

    best: Correction
    misfit: float
    best_misfit: float
    ties: tuple[Correction, ...]

    @property
    def consistent(self) -> bool:
        """Whether no correction fits clearly better than the input."""
        return self.best == Correction()


@documented
def check_consistency(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    reversed_angles: ArrayLike | None = None,
    workers: int | None = None,
) -> Consistency:
    """Try the usual mistakes of geometry and units, and find which fits the data best.

    It tries the other direction, start angles off by quarter turns, a mirrored, shifted or
    rescaled map, and an off-centre axis. A full circle tells them apart best.

    Parameters
    ----------
    $data
    $attenuation
    $pixel_size
    $center
    reversed_angles : array_like, optional
        The angles if the direction is wrong. By default they are mirrored about the first,
        which is right for one head.
    $workers

    Returns
    -------
    Consistency
    """
    scan = Scan.checked(
        projections,
        angles,
        pixel_size=pixel_size,
        center=center,
        output_size=None,
        image_center=None,
        workers=workers,
    )
    # The map's units are under test here, so it skips the usual check of its depth.
    maps = scan.geometry.grid.fitted("attenuation", checked_maps("attenuation", attenuation))
    if scan.projections.max() <= 0 or maps.max() <= 0:
        raise ValueError("projections or attenuation is all zero, so there is nothing to compare.")
    own = scan.geometry.angles
    other = 2 * own[0] - own if reversed_angles is None else checked_angles(reversed_angles)
    if other.shape != own.shape:
        raise ValueError(f"reversed_angles has {other.size} values; pass one per view, {own.size}.")
    trial = _Trial(scan, maps, other)

    best = Correction()
    for _ in range(_ROUNDS):
        # A shift may have been making up for a wrong orientation.
        unshifted = replace(best, shift=Correction().shift, center=0.0)
        candidate = trial.best_of(
            [*_orientations(best), *_orientations(unshifted), *_adjustments(best, trial)]
        )
        if not trial.beats(candidate, best, refining=_kinds(candidate) <= _kinds(best)):
            break
        best = candidate
    for name in _kinds(best):  # a later correction may have made an earlier one needless
        simpler = replace(best, **{name: getattr(Correction(), name)})
        best = best if trial.beats(best, simpler) else simpler
    rivals = [rival for rival in _orientations(best) if rival != best]
    trial.best_of(rivals)
    ties = tuple(rival for rival in rivals if not trial.beats(best, rival))
    return Consistency(best, trial.misfit(Correction()), trial.misfit(best), ties)


def _kinds(correction: Correction) -> set[str]:
    return {
        name for name, value in vars(correction).items() if value != getattr(Correction(), name)
    }


def _orientations(base: Correction) -> Iterator[Correction]:
    """All sixteen; a mirror image with a half turn is named as the other mirror image."""
    along = "z" * ("z" in base.flip)
    ways = [(0, ""), (90, ""), (180, ""), (270, ""), (0, "x"), (0, "y"), (90, "x"), (270, "x")]
    for reverse, (turn, flip) in itertools.product((False, True), ways):
        yield replace(base, reverse=reverse, turn=turn, flip=flip + along)


def _adjustments(base: Correction, trial: "_Trial") -> Iterator[Correction]:
    geometry = trial.scan.geometry
    if trial.varies_along_axis:
        yield replace(
            base, flip=base.flip.replace("z", "") if "z" in base.flip else base.flip + "z"
        )
    for scale in trial.scales:
        yield replace(base, scale=scale)
    for step, sign in itertools.product((0.5, 1, 2, 4), (-1, 1)):
        move = sign * step * trial.factor
        if 0 < geometry.detector.centers.mean() + base.center + move / 2 < geometry.detector.bins:
            yield replace(base, center=base.center + move / 2)
        for axis in range(3 if trial.varies_along_axis else 2):
            x, y, z = (value + move * (i == axis) for i, value in enumerate(base.shift))
            yield replace(base, shift=(x, y, z))


class _Trial:
    """The coarse problem, and the deviance of each correction tried on it."""

    def __init__(self, scan: Scan, maps: Array, reversed_angles: Array) -> None:
        geometry = scan.geometry
        self.scan, self.factor = scan, math.ceil(geometry.detector.bins / _COARSE_BINS)
        self.bins = math.ceil(geometry.detector.bins / self.factor)
        self.varies_along_axis = bool(np.ptp(maps, axis=0).max() > 0.05 * maps.max())
        views = geometry.orbit.in_order[:: math.ceil(geometry.views / (2 * _COARSE_VIEWS))]
        self._angles = (geometry.angles[views], reversed_angles[views])

        thickness = min(self.factor, geometry.grid.slices)
        counts = np.maximum(scan.projections[views], 0).astype(np.float32)
        running = np.cumsum(counts.sum(axis=(0, 2), dtype=float))
        middles = np.searchsorted(running, running[-1] * (np.arange(_SLABS) + 0.5) / _SLABS)
        firsts = np.unique(
            (middles // thickness * thickness).clip(max=geometry.grid.slices - thickness)
        )
        self._rows = firsts[:, None] + np.arange(thickness)
        slabs = counts[:, self._rows].sum(axis=2)
        self._counts = np.add.reduceat(
            slabs, np.arange(0, geometry.detector.bins, self.factor), axis=2
        )
        self._maps = np.maximum(maps, 0).astype(np.float32)
        self._deviances: dict[Correction, float] = {}

        depth = float(self._maps.sum(axis=2).max()) * geometry.grid.pixel_size
        guesses = {10.0**power for power in range(-6, 4)}
        guesses |= {
            geometry.grid.pixel_size**p for p in (-1, 1) if not 1 / 2 < geometry.grid.pixel_size < 2
        }
        self.scales = sorted(scale for scale in guesses if scale == 1 or 0.2 < scale * depth < 20)

    def misfit(self, correction: Correction) -> float:
        self.best_of([correction])
        return self._deviances[correction] / int(np.count_nonzero(self._counts))

    def beats(self, one: Correction, other: Correction, refining: bool = False) -> bool:
        gain = self.misfit(other) / max(self.misfit(one), 1e-30) - 1
        needed = _NOISE_MARGIN / int(np.count_nonzero(self._counts))
        return gain > (needed / 4 if refining else max(needed, _MODEL_MARGIN))

    def best_of(self, corrections: Sequence[Correction]) -> Correction:
        for reverse in (False, True):
            new = [
                c
                for c in dict.fromkeys(corrections)
                if c.reverse == reverse and c not in self._deviances
            ]
            if new:
                self._deviances |= zip(
                    new, self._fitted(new, self._angles[reverse]).tolist(), strict=True
                )
        return min(corrections, key=self._deviances.__getitem__)

    def _coarse_maps(self, correction: Correction) -> Array:
        """Per coarse pixel. Turning the angles one way is turning the map the other."""
        maps = np.flip(self._maps, tuple(map("zyx".index, correction.flip)))
        x, y, z = correction.shift
        slabs = maps[np.rint(self._rows - z).astype(int).clip(0, len(maps) - 1)].mean(axis=1)
        smooth = ndimage.gaussian_filter(slabs, (0, *[math.sqrt((self.factor**2 - 1) / 12)] * 2))
        corner = (maps.shape[1] - 1 - self.factor * (self.bins - 1)) / 2
        coarse = ndimage.affine_transform(
            smooth,
            np.diag([1, self.factor, self.factor]),
            (0, corner - y, corner - x),
            (len(slabs), self.bins, self.bins),
            order=1,
        )
        per_pixel = correction.scale * self.factor * self.scan.geometry.grid.pixel_size
        return np.rot90(coarse, -correction.turn // 90, axes=(1, 2)) * np.float32(per_pixel)

    def _fitted(self, corrections: Sequence[Correction], angles: Array) -> Array:
        """The deviances, from one volume that has each correction's slabs in turn."""
        centers = self.scan.geometry.detector.centers[self._rows].mean(axis=1)
        centers = np.concatenate([centers + c.center for c in corrections]) / self.factor
        grid = Grid.checked(len(centers), (self.bins, self.bins))
        geometry = Geometry(grid, Detector(self.bins, centers), angles)
        maps = np.concatenate([self._coarse_maps(c) for c in corrections])
        counts = np.tile(self._counts, (1, len(corrections), 1))
        data = Counts(System(geometry, np.float32, maps), counts, None, None)
        subsets = interleaved(angles, max(min(_SUBSETS, len(angles) // 4), 1))
        floor = 1e-3 * float(self._counts.mean())
        deviances = np.empty(geometry.grid.slices)

        def fit(slices: slice, threads: int) -> None:
            part = data.part(slices)
            run = iterates(part, subsets, None, None, threads)
            model = part.expected(next(itertools.islice(run, _ITERATIONS - 1, None)), threads)
            terms = kl_div(part.counts + floor, model.astype(float) + floor)
            deviances[slices] = 2 * terms.sum(axis=(0, 2))

        over_slices(fit, geometry.grid.slices, geometry.grid.pixels, self.scan.workers)
        return np.nan_to_num(deviances, nan=np.inf).reshape(len(corrections), -1).sum(axis=1)
