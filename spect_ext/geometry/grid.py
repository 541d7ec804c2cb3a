"""The image's grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.limits import within_limits
from .._base.validation import positive, real_array, whole

Size = int | tuple[int, int] | tuple[int, int, int] | None  # only a pinhole takes slices


@dataclass(frozen=True)
class Grid:
    """Lengths are in pixels, apart from `pixel_size` and `slice_spacing`."""

    slices: int
    shape: tuple[int, int]
    axis: tuple[float, float]  # the row and column of the axis
    pixel_size: float = 1.0
    slice_spacing: float = 1.0

    @classmethod
    def checked(
        cls,
        slices: int,
        shape: tuple[int, int],
        pixel_size: float = 1.0,
        image_center: ArrayLike | None = None,
        slice_spacing: float | None = None,
    ) -> "Grid":
        within_limits("the image", slices=slices, rows=shape[0], columns=shape[1])
        pixel_size = positive("pixel_size", pixel_size)
        spacing = pixel_size if slice_spacing is None else positive("slice_spacing", slice_spacing)
        return cls(slices, shape, _checked_axis(image_center, shape), pixel_size, spacing)

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def volume_shape(self) -> tuple[int, int, int]:
        return (self.slices, *self.shape)

    @property
    def x(self) -> Array:
        """Of each column, from the axis."""
        return np.arange(self.shape[1]) - self.axis[1]

    @property
    def y(self) -> Array:
        """Of each row, from the axis."""
        return self.axis[0] - np.arange(self.shape[0])

    @property
    def radius(self) -> float:
        """How far the furthest corner is from the axis."""
        return float(np.hypot(np.abs(self.x).max() + 0.5, np.abs(self.y).max() + 0.5))

    def discs(self, radii: Array) -> Array:
        """For each slice, which pixels lie within its radius of the axis."""
        return np.sqrt(self.x**2 + self.y[:, None] ** 2) <= radii[:, None, None] + 1e-9

    def fitted(self, name: str, array: Array) -> Array:
        """An image for each slice, from a volume or from one image that serves them all."""
        if array.shape not in (self.shape, self.volume_shape):
            raise ValueError(
                f"{name} has shape {array.shape}, but the image has {self.volume_shape} as "
                f"(slices, rows, columns), with pixels of {self.pixel_size:g}; "
                "resample it onto that grid, or if only the grid's size is wrong, set output_size."
            )
        return np.broadcast_to(array, self.volume_shape)


def checked_size(output_size: Size) -> tuple[int, int] | None:
    if output_size is None:
        return None
    sizes = np.atleast_1d(output_size)
    if sizes.shape not in ((1,), (2,)):
        raise ValueError(f"output_size is {output_size!r}; pass one integer or (rows, columns).")
    return whole("output_size", sizes[0].item()), whole("output_size", sizes[-1].item())


def _checked_axis(image_center: ArrayLike | None, shape: tuple[int, int]) -> tuple[float, float]:
    if image_center is None:
        return (shape[0] - 1) / 2, (shape[1] - 1) / 2
    axis = real_array("image_center", image_center)
    if axis.shape != (2,) or (axis < -0.5).any() or (axis > np.subtract(shape, 0.5)).any():
        raise ValueError(
            f"image_center is {image_center!r}; pass a (row, column) within the image's {shape}."
        )
    return float(axis[0]), float(axis[1])
