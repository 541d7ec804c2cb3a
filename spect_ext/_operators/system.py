"""The camera's model: every physical effect, composed once for all its users."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .._geometry import Geometry
from .._kernels import kernels
from .._parallel import cut
from .._validation import Array
from .collimator import Blur, GaussianCollimator
from .rays import add_backprojection, attenuation_moments, project_layers
from .weights import Weights, WeightsLike

_BLURRED_VIEWS = 16  # whose layers are held at once
_WEIGHED_VIEWS = 4


@dataclass(frozen=True, eq=False)
class System:
    """A linear map from (slices, rows, columns) to (views, slices, bins)."""

    geometry: Geometry
    dtype: DTypeLike
    attenuation: Array | None = None
    weights: Weights | None = None
    blur: Blur | None = None

    @classmethod
    def checked(
        cls,
        geometry: Geometry,
        dtype: DTypeLike,
        attenuation: Array | None,
        weights: WeightsLike,
        collimator: GaussianCollimator | None = None,
        *,
        flat: bool = False,
        signed: bool = True,
    ) -> "System":
        if attenuation is not None and weights is not None:
            raise ValueError(
                "weights takes the place of attenuation, but both were given; pass one. "
                "To combine them, multiply weights by exp(-divergent_beam(attenuation, angles))."
            )
        return cls(
            geometry,
            dtype,
            attenuation,
            None if weights is None else Weights.checked(weights, geometry, dtype, signed=signed),
            None if collimator is None else Blur.checked(collimator, geometry, flat),
        )

    @property
    def divisible(self) -> bool:
        """Whether blocks of slices can be treated apart, at no extra cost."""
        return self.blur is None and (self.weights is None or self.weights.divisible)

    def part(self, slices: slice) -> "System":
        return replace(
            self,
            geometry=self.geometry.part(slices),
            attenuation=None if self.attenuation is None else self.attenuation[slices],
            weights=self.weights and self.weights.part(slices),
        )

    def of_views(self, views: Array) -> "System":
        return replace(
            self,
            geometry=self.geometry.at(self.geometry.angles[views]),
            weights=self.weights and self.weights.of_views(views),
            blur=self.blur and self.blur.of_views(views),
        )

    def forward(self, volume: Array, workers: int) -> Array:
        if self.weights is None and self.blur is None:
            return self._forward(volume, workers)
        data = np.empty(self.geometry.data_shape, self.dtype)
        for views, system in self._batches():
            data[views] = system._forward(volume, workers)
        return data

    def transpose(self, data: Array, workers: int) -> Array:
        volume = np.zeros(self.geometry.volume_shape, self.dtype)
        for views, system in self._batches():
            system._add_transpose(data[views], workers, volume)
        return volume

    def moments(self, factors: Array, workers: int) -> Array:
        """For each row of `factors`, the sum over views of its factor times the weight."""
        if self.attenuation is not None:
            return attenuation_moments(self.attenuation, self.geometry, factors, workers)
        if self.weights is None:
            raise ValueError("attenuation is None and there are no weights; pass one of them.")
        out = np.zeros((len(factors), *self.geometry.volume_shape), self.dtype)
        for views in cut(self.geometry.views, _WEIGHED_VIEWS):
            batch = np.stack([self.weights.at(i, self.dtype) for i in range(views.stop)[views]])
            kernels(self.dtype).mix_rows(
                np.ascontiguousarray(batch).reshape(len(batch), -1),
                np.tile(np.arange(len(batch)), (len(factors), 1)),
                np.ascontiguousarray(factors[:, views], self.dtype),
                out.reshape(len(out), -1),
            )
        return out

    def _batches(self) -> Iterator[tuple[slice, "System"]]:
        if self.weights is None and self.blur is None:
            yield slice(None), self
            return
        for views in cut(self.geometry.views, 1 if self.weights else _BLURRED_VIEWS):
            yield views, self.of_views(np.arange(views.start, views.stop))

    def _forward(self, volume: Array, workers: int) -> Array:
        if self.weights:
            volume = volume * self.weights.at(0, self.dtype)
        if self.blur is None:
            return project_layers(volume, self.geometry, self.attenuation, workers)[:, 0]
        radii, knots = self.blur.radii, self.blur.knots
        layers = project_layers(
            volume, self.geometry, self.attenuation, workers, radii=radii, knots=knots
        )
        return self.blur.merge(layers, workers)

    def _add_transpose(self, data: Array, workers: int, volume: Array) -> None:
        out = np.zeros_like(volume) if self.weights else volume
        if self.blur is None:
            add_backprojection(data[:, None], self.geometry, self.attenuation, workers, out)
        else:
            layers, radii, knots = self.blur.split(data, workers), self.blur.radii, self.blur.knots
            add_backprojection(
                layers, self.geometry, self.attenuation, workers, out, radii=radii, knots=knots
            )
        if self.weights:
            out *= self.weights.at(0, self.dtype)
            volume += out
