"""Blur behind parallel holes, as layers of distance that each have their own filter."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.threads import cut
from ..geometry.layout import Geometry
from .optics import Optics
from .rays import add_layers, project_layers

_BEYOND = 1e30
_VIEWS_AT_ONCE = 16  # whose layers are held


def with_sentinels(distances: ArrayLike) -> Array:
    return np.concatenate([[-_BEYOND], distances, [_BEYOND]])


@dataclass(frozen=True, eq=False)
class LayeredBlur(Optics):
    knots: Array  # the layers' distances in pixels, between two sentinels
    radii: Array

    @abstractmethod
    def of_views(self, views: Array) -> "LayeredBlur": ...

    @abstractmethod
    def _merge(self, layers: Array, workers: int) -> Array:
        """Blur each layer of (views, layers, slices, bins) and add them up."""

    @abstractmethod
    def _split(self, data: Array, workers: int) -> Array:
        """The transpose of `_merge`."""

    def project(
        self, volume: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> Array:
        data = np.empty(geometry.data_shape, volume.dtype)
        for views, blur, some in self._batches(geometry):
            layers = project_layers(volume, some, attenuation, workers, blur.radii, self.knots)
            data[views] = blur._merge(layers, workers)
        return data

    def add_transpose(
        self, data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
    ) -> None:
        for views, blur, some in self._batches(geometry):
            layers = blur._split(data[views], workers)
            add_layers(layers, some, attenuation, workers, blur.radii, self.knots, out)

    def _batches(self, geometry: Geometry) -> Iterator[tuple[slice, "LayeredBlur", Geometry]]:
        for views in cut(geometry.views, _VIEWS_AT_ONCE):
            blur = self.of_views(np.arange(views.start, views.stop))
            yield views, blur, geometry.at(geometry.angles[views])
