"""The camera's model: every physical effect, composed once for all its users."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array, private_copy
from .._base.threads import cut
from .._kernels import kernels
from ..geometry.layout import Geometry
from .optics import Collimator, Optics, ParallelRays, optics_of
from .rays import attenuation_moments
from .weights import Weights, WeightsLike

_WEIGHED_VIEWS = 4


@dataclass(frozen=True, eq=False)
class System:
    """A linear map from (slices, rows, columns) to (views, rows, bins)."""

    geometry: Geometry
    dtype: DTypeLike
    attenuation: Array | None = None
    weights: Weights | None = None
    optics: Optics = field(default_factory=ParallelRays)

    @classmethod
    def checked(
        cls,
        geometry: Geometry,
        dtype: DTypeLike,
        attenuation: Array | None,
        weights: WeightsLike,
        collimator: Collimator | None = None,
        *,
        flat: bool = False,
        signed: bool = True,
        activity: Array | None = None,
    ) -> "System":
        """`activity` is given if the model is for that volume alone."""
        if attenuation is not None and weights is not None:
            raise ValueError(
                "weights takes the place of attenuation, but both were given; pass one. "
                "To combine them, multiply weights by exp(-divergent_beam(attenuation, angles))."
            )
        optics = optics_of(collimator, geometry, flat)
        if activity is not None:
            optics.check_activity(activity)
        if activity is None or attenuation is not None:
            optics.check_body(attenuation, geometry.grid)
        return cls(
            geometry,
            dtype,
            attenuation,
            None if weights is None else Weights.checked(weights, geometry, dtype, signed=signed),
            optics,
        )

    @property
    def divisible(self) -> bool:
        """Whether blocks of slices can be treated apart, at no extra cost."""
        return self.optics.divisible and (self.weights is None or self.weights.divisible)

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
            optics=self.optics.of_views(views),
        )

    def copied(self) -> "System":
        """The same, with arrays of its own."""
        maps = None if self.attenuation is None else private_copy(self.attenuation)
        return replace(self, attenuation=maps, weights=self.weights and self.weights.copied())

    def forward(self, volume: Array, workers: int) -> Array:
        if self.weights is None:
            return self.optics.project(volume, self.geometry, self.attenuation, workers)
        data = np.empty(self.geometry.data_shape, self.dtype)
        for view, (weight, alone) in enumerate(self._weighed_views(self.weights)):
            data[view] = alone.forward(volume * weight, workers)[0]
        return data

    def transpose(self, data: Array, workers: int) -> Array:
        volume = np.zeros(self.geometry.grid.volume_shape, self.dtype)
        if self.weights is None:
            self.optics.add_transpose(data, self.geometry, self.attenuation, workers, volume)
            return volume
        for view, (weight, alone) in enumerate(self._weighed_views(self.weights)):
            volume += weight * alone.transpose(data[view : view + 1], workers)
        return volume

    def moments(self, waves: Array, workers: int) -> Array:
        """For each row of `waves`, the mean over the views of it times the weight.

        Opposite views must have the same waves.
        """
        shares = self.geometry.orbit.quadrature()
        if self.attenuation is not None:
            return attenuation_moments(self.attenuation, self.geometry, shares, waves, workers)
        if self.weights is None:
            raise ValueError("attenuation is None and there are no weights; pass one of them.")
        factors = shares * waves
        out = np.zeros((len(factors), *self.geometry.grid.volume_shape), self.dtype)
        for views in cut(self.geometry.views, _WEIGHED_VIEWS):
            batch = np.stack([self.weights.at(i) for i in range(views.stop)[views]])
            kernels(self.dtype).mix_rows(
                np.ascontiguousarray(batch).reshape(len(batch), -1),
                np.tile(np.arange(len(batch)), (len(factors), 1)),
                np.ascontiguousarray(factors[:, views], self.dtype),
                out.reshape(len(out), -1),
            )
        return out

    def _weighed_views(self, weights: Weights) -> Iterator[tuple[Array, "System"]]:
        """Each view's weight, and the model of that view without it."""
        plain = replace(self, weights=None)
        for view in range(self.geometry.views):
            yield weights.at(view), plain.of_views(np.array([view]))
