"""A grid, a detector and an orbit together."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.arrays import Array
from .._base.limits import within_memory
from .detector import Detector
from .grid import Grid
from .orbit import Orbit, checked_angles, orbit_of


@dataclass(frozen=True, eq=False)
class Geometry:
    grid: Grid
    detector: Detector
    angles: Array

    @classmethod
    def of_maps(cls, maps: Array, angles: ArrayLike, pixel_size: float) -> "Geometry":
        """The grid of 2-D or 3-D `maps`, under a detector of their width."""
        *slices, rows, columns = maps.shape
        grid = Grid.checked(math.prod(slices), (rows, columns), pixel_size)
        detector = Detector.checked(max(rows, columns), grid.slices, None)
        return cls(grid, detector, checked_angles(angles))

    @property
    def orbit(self) -> Orbit:
        return orbit_of(self.angles)

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def data_shape(self) -> tuple[int, int, int]:
        return (self.views, self.detector.rows, self.detector.bins)

    @property
    def field_radius(self) -> float:
        """The radius of the part of the image that a centred detector sees in every view."""
        return min(self.detector.bins / 2, self.grid.radius)

    def part(self, slices: slice) -> "Geometry":
        """Some slices with their rows. Behind a pinhole that can only be all of them."""
        if len(range(self.grid.slices)[slices]) == self.grid.slices:
            return self
        detector = replace(self.detector, centers=self.detector.centers[slices])
        return Geometry(replace(self.grid, slices=detector.rows), detector, self.angles)

    def at(self, angles: Array) -> "Geometry":
        return replace(self, angles=angles)

    def widened(self, margin: int) -> "Geometry":
        return replace(self, detector=self.detector.widened(margin))

    def fitted(self, name: str, array: Array) -> Array:
        """A value for each bin; the views or the slices may be left out."""
        views, _, bins = self.data_shape
        if array.shape not in ((bins,), (views, bins), self.data_shape):
            raise ValueError(
                f"{name} has shape {array.shape}, but projections has {self.data_shape} as "
                "(views, slices, bins); pass that shape, or (views, bins) for every slice."
            )
        return np.broadcast_to(array[:, None] if array.ndim == 2 else array, self.data_shape)

    def require_room(self, dtype: DTypeLike, copies: int = 1) -> None:
        values = math.prod(self.grid.volume_shape) + math.prod(self.data_shape)
        name = f"projections {self.data_shape} with an image {self.grid.volume_shape}"
        within_memory(name, copies * values * np.dtype(dtype).itemsize)
