"""General weights W(x, angle), given as an array or as a function."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._geometry import Geometry
from .._scan import like_volume
from .._validation import Array, non_negative, real_array

WeightsLike = ArrayLike | Callable[[float], ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Weights:
    of_view: Callable[[int], Array]  # checked, for all slices
    views: Array
    divisible: bool  # some slices cost less than all of them
    slices: slice

    @classmethod
    def checked(
        cls, weights: WeightsLike, geometry: Geometry, dtype: DTypeLike, *, signed: bool = True
    ) -> "Weights":
        def values(given: ArrayLike | None, dims: tuple[int, int]) -> Array:
            array = real_array("weights", np.asarray(given), dims)
            return array if signed else non_negative("weights", array)

        views, everything = np.arange(geometry.views), slice(None)
        if callable(weights):

            def computed(view: int) -> Array:
                array = values(weights(float(geometry.angles[view])), (2, 3))
                return like_volume("weights", array.astype(dtype, copy=False), geometry)

            return cls(computed, views, False, everything)
        stored = values(weights, (3, 4))
        if len(stored) != geometry.views:
            raise ValueError(
                f"weights has shape {stored.shape} for {geometry.views} views; "
                "pass (views, [slices,] rows, columns), or a function of the angle."
            )
        like_volume("weights of one view", stored[0], geometry)
        return cls(
            lambda view: np.broadcast_to(stored[view], geometry.volume_shape),
            views,
            True,
            everything,
        )

    def at(self, view: int, dtype: DTypeLike) -> Array:
        return self.of_view(self.views[view])[self.slices].astype(dtype, copy=False)

    def of_views(self, views: Array) -> "Weights":
        return replace(self, views=self.views[views])

    def part(self, slices: slice) -> "Weights":
        return replace(self, slices=slices)
