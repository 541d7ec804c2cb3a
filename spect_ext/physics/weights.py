"""General weights W(x, angle), given as an array or as a function."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.arrays import Array, private_copy
from .._base.validation import non_negative, real_array
from ..geometry.layout import Geometry
from ..geometry.margins import continued
from ..geometry.slices import Cut, SliceAxis

WeightFunction = Callable[[float], ArrayLike]


def _slices_in(weights: Any) -> int | None:
    shape: tuple[int, ...] = np.shape(weights(0.0)) if callable(weights) else ()
    return shape[0] if len(shape) == 3 else None


def _of_slices(weights: Any, slices: slice) -> Any:
    """A function that knows how computes only the slices that are wanted."""
    if not callable(weights):
        return weights
    own = getattr(weights, "_of_slices", None)
    return own(slices) if own else functools.partial(_cut_afterward, weights, slices)


def _cut_afterward(weights: WeightFunction, slices: slice, angle: float) -> Array:
    values = np.asarray(weights(angle))
    return values[slices] if values.ndim == 3 else values


WeightsLike = Annotated[
    ArrayLike | WeightFunction | None, SliceAxis({4: 1}), Cut(_slices_in, _of_slices)
]


@dataclass(frozen=True, eq=False)
class Weights:
    source: Array | WeightFunction  # an array is (views, slices, rows, columns)
    geometry: Geometry  # with all the views
    views: Array
    dtype: DTypeLike
    signed: bool
    margin: int = 0

    @classmethod
    def checked(
        cls, weights: WeightsLike, geometry: Geometry, dtype: DTypeLike, *, signed: bool = True
    ) -> "Weights":
        views = np.arange(geometry.views)
        if callable(weights):
            return cls(weights, geometry, views, dtype, signed)
        stored = _values(weights, (3, 4), signed)
        if len(stored) != geometry.views:
            raise ValueError(
                f"weights has shape {stored.shape} for {geometry.views} views; "
                "pass (views, [slices,] rows, columns), or a function of the angle."
            )
        shape = (geometry.views, *geometry.grid.fitted("weights of one view", stored[0]).shape)
        stored = np.broadcast_to(stored if stored.ndim == 4 else stored[:, None], shape)
        return cls(stored, geometry, views, dtype, signed)

    @property
    def divisible(self) -> bool:
        """Whether some slices cost less than all of them."""
        return not callable(self.source)

    def at(self, view: int) -> Array:
        values = self._given(self.views[view])
        return continued(values, self.margin) if self.margin else values

    def _given(self, view: int) -> Array:
        if not callable(self.source):
            return self.source[view].astype(self.dtype, copy=False)
        values = _values(self.source(float(self.geometry.angles[view])), (2, 3), self.signed)
        return self.geometry.grid.fitted("weights", values.astype(self.dtype, copy=False))

    def present(self) -> Array:
        """For each slice, whether any view has a weight that is not 0."""
        found = np.zeros(self.geometry.grid.slices, bool)
        for view in range(len(self.views)):
            found |= self.at(view).any(axis=(1, 2))
            if found.all():
                break
        return found

    def of_views(self, views: Array) -> "Weights":
        return replace(self, views=self.views[views])

    def part(self, slices: slice) -> "Weights":
        geometry, source = self.geometry.part(slices), self.source
        if geometry.grid == self.geometry.grid:
            return self
        source = _of_slices(source, slices) if callable(source) else source[:, slices]
        return replace(self, source=source, geometry=geometry)

    def continued(self, margin: int) -> "Weights":
        """With `margin` more slices at each end, like the end slices."""
        return replace(self, margin=margin)

    def copied(self) -> "Weights":
        return self if callable(self.source) else replace(self, source=private_copy(self.source))


def _values(given: ArrayLike | None, dims: tuple[int, int], signed: bool) -> Array:
    array = real_array("weights", np.asarray(given), dims)
    return array if signed else non_negative("weights", array)
