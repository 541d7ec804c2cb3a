"""Finds the step in a slice's counts that marks the skin.

No fixed level marks it: a hot spot can outshine the skin a hundredfold, and scatter lifts the
counts outside. So levels are tried from the faintest up, and the first clear step is taken.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._base.arrays import Array

_LEVELS = 2.0 ** np.arange(-9, -0.5, 0.5)  # as shares of the slice's peak
# Across a step the counts grow by the first factor, and their slope by the second.
_CONTRAST, _STEEPENING = 1.5, 2.0
_ABRUPTNESS = 8.0  # the factor across an abrupt step, over the factor just after it
_SIGNIFICANCE = 3.0  # in standard errors
_MANY_VIEWS = 24
# Chords grow as the root of their depth, so the skin is below the middle of a blurred step.
_HEIGHT = 0.3
# A scalp thinner than the blur makes no step of its own, but is below this share of the peak.
_HIGHEST = 0.14
# A step is measured this far to each side: in bins, or as a share of the body's width.
_LEAST_REACH, _REACH = 2.5, 0.04
_REFINEMENTS, _SETTLED = 20, 0.03  # the latter in bins


@dataclass(frozen=True, eq=False)
class Step:
    """Where each profile meets the body, in bins from its start, and the counts just inside."""

    depths: Array
    inside: Array


class Profiles:
    """One slice's views, in the order of their angles, each read from both of its ends."""

    def __init__(self, counts: Array, closed: bool) -> None:
        self.views, self.bins = counts.shape
        self._mode = "wrap" if closed else "nearest"
        self._window = 1 + 2 * (self.views // 60)
        self._raw = np.stack([counts, counts[:, ::-1]])
        self.counts = self._pooled(self._raw, self._window)
        self.peak = float(np.median(self.counts.max(axis=2)))
        self._running = np.cumsum(self.counts, axis=2)
        self._positions = np.arange(self.bins, dtype=counts.dtype) + 1
        self._beyond = self._positions > self.counts.argmax(axis=2)[..., None]

    def skin(self) -> Step | None:
        """The outermost step, if there is one."""
        for level in self.peak * _LEVELS:
            depths = self.crossings(np.float32(level))
            if self._is_step(depths):
                return self._refined(depths)
        return None

    def crossings(self, levels: Array | np.floating) -> Array:
        """Where each profile rises above its level for good. Stray counts do not stop it."""
        levels = np.broadcast_to(levels, self.counts.shape[:2]).astype(self.counts.dtype)
        shortfall = levels[..., None] * self._positions - self._running
        shortfall[self._beyond] = -np.inf
        last = shortfall.argmax(axis=2)
        low, high = (_at(self.counts, last + k + 0.5) for k in (0, 1))
        share = ((levels - low) / np.where(high > low, high - low, np.inf)).clip(0, 1)
        return np.where(shortfall.max(axis=2) > 0, last + 0.5 + share, 0)

    def share_outside(self, depths: Array) -> float:
        """Of the counts, well beyond the reach of blur."""
        outer = self._positions <= (depths - self._reach(depths))[..., None]
        return 2 * float(self.counts[outer].sum() / self.counts.sum())

    def share_with_gaps(self, step: Step) -> float:
        """Of the views, those that show dark stretches between their two edges."""
        first, last = step.depths[0, :, None], self.bins - step.depths[1, :, None]
        within = (first + 1 < self._positions) & (self._positions < last)
        dark = self.counts[0] < _HEIGHT / 2 * step.inside.min(axis=0)[:, None]
        return float(np.mean((dark & within).sum(axis=1) > 0.1 * within.sum(axis=1)))

    def _pooled(self, values: Array, window: int) -> Array:
        return ndimage.uniform_filter1d(values, window, axis=1, mode=self._mode)

    def _reach(self, depths: Array) -> float:
        return max(_LEAST_REACH, _REACH * (self.bins - 2 * float(depths.mean())))

    def _is_step(self, depths: Array) -> bool:
        """Whether the counts turn upward here more sharply than a halo's do."""
        seen = depths > 0
        if seen.mean() < 0.3:
            return False
        if self.views >= _MANY_VIEWS:
            # Noise makes a step wherever it set the crossing, so other views say where to look.
            apart = np.zeros(2 * (self._window // 2) + 3)
            apart[[0, -1]] = 0.5
            depths = ndimage.convolve1d(depths, apart, axis=1, mode=self._mode)
        reach = self._reach(depths)
        samples = np.stack([_at(self._raw, depths + k * reach) for k in (-3, -1, 1, 3)])
        # Ratios, so that the few views in which a hot spot touches the edge do not decide.
        size = self._pooled(samples[1] + samples[2], 3 * self._window)
        far, outside, inside, deep = (samples / np.where(size > 0, size, np.inf))[:, seen]
        rise = inside - outside
        levels_off = np.median(rise - (deep - inside)) > 0
        # A bright organ may follow before the counts level off.
        is_abrupt = _least_mean(inside) ** 2 > _ABRUPTNESS * -_least_mean(-outside) * deep.mean()
        return (
            bool(levels_off or is_abrupt)
            and _least_mean(inside - _CONTRAST * outside) > 0
            and _least_mean(rise - _STEEPENING * (outside - far)) > 0
        )

    def _refined(self, depths: Array) -> Step:
        for _ in range(_REFINEMENTS):
            reach = self._reach(depths)
            outside, just_outside, just_inside, inside = (
                self._pooled(_at(self.counts, depths + k * reach), 2 * self._window - 1)
                for k in (-1, -0.5, 0.5, 1)
            )
            # Neither an organ under the skin nor a halo's gentle slope may set the level.
            rise = np.minimum(inside - outside, 1.9 * (just_inside - just_outside))
            usual = np.median(rise[depths > 0]) if depths.any() else 0.0
            rise = np.clip(rise, np.minimum(0.7 * usual, 4 * outside), 1.5 * usual)
            base = np.minimum(outside, 2 * np.quantile(outside, 0.3) + _HEIGHT * usual)
            height = np.minimum(_HEIGHT * rise, _HIGHEST * self.peak)
            before, depths = depths, self.crossings(base + height)
            if np.mean(depths - before) < _SETTLED:
                break
        return Step(depths, inside)


def _least_mean(samples: Array) -> float:
    """The least that their noise allows."""
    return float(samples.mean() - _SIGNIFICANCE * samples.std() / np.sqrt(samples.size))


def _at(profiles: Array, depths: Array) -> Array:
    """Each profile at its own depth; the end bins stand for what is beyond them."""
    last = profiles.shape[2] - 1
    places = (depths - 0.5).clip(0, last)
    below = places.astype(int)
    sides, views = np.ogrid[:2, : profiles.shape[1]]
    low, high = (profiles[sides, views, k] for k in (below, np.minimum(below + 1, last)))
    return low + (places - below) * (high - low)
