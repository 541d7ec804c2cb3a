"""Convex regions, each held as how far it extends in a fixed set of directions."""

from dataclasses import dataclass

import numpy as np

from .._geometry import Geometry
from .._validation import Array

DIRECTIONS = 2 * np.pi * np.arange(96) / 96
_FAR = 1e9


@dataclass(frozen=True, eq=False)
class Outlines:
    """One per slice: the points with x cos(d) + y sin(d) <= extents[slice, d], in pixels."""

    extents: Array

    @classmethod
    def around(cls, masks: Array, geometry: Geometry) -> "Outlines":
        """The hulls of the masks' pixel centres."""
        cos, sin = np.cos(DIRECTIONS).astype(np.float32), np.sin(DIRECTIONS).astype(np.float32)
        left = geometry.x[masks.argmax(axis=2)].astype(np.float32)[..., None]
        right = geometry.x[::-1][masks[..., ::-1].argmax(axis=2)].astype(np.float32)[..., None]
        along = np.maximum(left * cos, right * cos) + geometry.y.astype(np.float32)[:, None] * sin
        along[~masks.any(axis=2)] = -_FAR
        return cls(along.max(axis=1).astype(float))

    @classmethod
    def discs(cls, radii: Array) -> "Outlines":
        return cls(np.outer(radii, np.ones(len(DIRECTIONS))))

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

    def masks(self, geometry: Geometry) -> Array:
        low, high = self.chords(0, geometry.x)
        return (low[:, None] <= geometry.y[:, None]) & (geometry.y[:, None] <= high[:, None])

    def coverage(self, geometry: Geometry, samples: int = 4) -> Array:
        """The share of each pixel that is inside."""
        total = np.zeros((len(self.extents), *geometry.shape), np.float32)
        y = geometry.y[:, None]
        for offset in (np.arange(samples) + 0.5) / samples - 0.5:
            low, high = (end[:, None] for end in self.chords(0, geometry.x + offset))
            total += np.maximum(np.minimum(high, y + 0.5) - np.maximum(low, y - 0.5), 0)
        return total / samples
