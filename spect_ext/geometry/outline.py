"""Convex regions, each held as how far it extends in a fixed set of directions."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .grid import Grid

DIRECTIONS = 2 * np.pi * np.arange(96) / 96
_FAR = 1e9


@dataclass(frozen=True, eq=False)
class Outlines:
    """One per slice: the points with x cos(d) + y sin(d) <= extents[slice, d], in pixels."""

    extents: Array

    @classmethod
    def around(cls, masks: Array, grid: Grid) -> "Outlines":
        """The hulls of the masks' pixel centres."""
        cos, sin = np.cos(DIRECTIONS).astype(np.float32), np.sin(DIRECTIONS).astype(np.float32)
        left = grid.x[masks.argmax(axis=2)].astype(np.float32)[..., None]
        right = grid.x[::-1][masks[..., ::-1].argmax(axis=2)].astype(np.float32)[..., None]
        along = np.maximum(left * cos, right * cos) + grid.y.astype(np.float32)[:, None] * sin
        along[~masks.any(axis=2)] = -_FAR
        return cls(along.max(axis=1).astype(float))

    @classmethod
    def discs(cls, radii: Array) -> "Outlines":
        return cls(np.outer(radii, np.ones(len(DIRECTIONS))))

    def part(self, slices: slice) -> "Outlines":
        return Outlines(self.extents[slices])

    def grown(self, margin: float) -> "Outlines":
        return Outlines(self.extents + margin)

    def within(self, radii: Array) -> "Outlines":
        return Outlines(np.minimum(self.extents, radii[:, None]))

    def chords(self, angle: float, s: Array) -> tuple[Array, Array]:
        """Where the lines `s` of a view enter and leave, as (slices, lines); misses enter last."""
        across, along = np.cos(DIRECTIONS - angle), np.sin(DIRECTIONS - angle)
        along = np.where(np.abs(along) < 1e-9, 1e-9, along)
        leaving = along > 0

        def limits(sides: Array) -> Array:
            room = self.extents[:, sides, None] + 1e-4 - across[sides, None] * s
            return room / along[sides, None]

        return limits(~leaving).max(axis=1), limits(leaving).min(axis=1)

    def masks(self, grid: Grid) -> Array:
        low, high = self.chords(0, grid.x)
        return (low[:, None] <= grid.y[:, None]) & (grid.y[:, None] <= high[:, None])

    def coverage(self, grid: Grid, samples: int = 4) -> Array:
        """The share of each pixel that is inside."""
        total = np.zeros((len(self.extents), *grid.shape), np.float32)
        y = grid.y[:, None]
        for offset in (np.arange(samples) + 0.5) / samples - 0.5:
            low, high = (end[:, None] for end in self.chords(0, grid.x + offset))
            total += np.maximum(np.minimum(high, y + 0.5) - np.maximum(low, y - 0.5), 0)
        return total / samples
