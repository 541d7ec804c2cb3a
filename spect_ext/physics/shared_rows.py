"""The blur that a view gains when its rows are shared out among those of another grid."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from .optics import Collimator, Optics, optics_of


@dataclass(frozen=True, eq=False)
class SharedRows(Collimator):
    """Parallel holes, after which each view gave a share of every row to the next."""

    holes: Collimator | None
    shares: Array

    def _optics(self, geometry: Geometry, flat: bool) -> Optics:
        variances = self.shares * (1 - self.shares)
        return _RowBlur(optics_of(self.holes, geometry, flat), variances.reshape(-1, 1, 1))


@dataclass(frozen=True, eq=False)
class _RowBlur(Optics):
    holes: Optics
    variances: Array  # as (views, 1, 1)

    @property
    def reach(self) -> float:
        return self.holes.reach + 1

    def of_views(self, views: Array) -> Optics:
        return _RowBlur(self.holes.of_views(views), self.variances[views])

    def project(
        self, volume: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> Array:
        return self._blurred(self.holes.project(volume, geometry, attenuation, workers))

    def add_transpose(
        self, data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
    ) -> None:
        self.holes.add_transpose(self._blurred(data), geometry, attenuation, workers, out)

    def check_body(self, attenuation: Array | None, grid: Grid) -> None:
        self.holes.check_body(attenuation, grid)

    def _blurred(self, data: Array) -> Array:
        """It is its own transpose, and keeps the counts."""
        flows = np.diff(data, axis=1) * (self.variances / 2).astype(data.dtype)
        blurred = np.array(data, order="C")
        blurred[:, :-1] += flows
        blurred[:, 1:] -= flows
        return blurred
