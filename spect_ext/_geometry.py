"""One immutable description of an acquisition and its image grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ._limits import within_limits
from ._validation import Array, checked_angles, positive, real_array, whole

Size = int | tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class Geometry:
    """Lengths are in pixels, apart from `pixel_size` and `slice_spacing`."""

    angles: Array
    bins: int
    shape: tuple[int, int]
    centers: Array  # of each slice: the axis, from the detector's edge
    axis: tuple[float, float]  # the row and column of the axis in the image
    pixel_size: float = 1.0
    slice_spacing: float = 1.0

    @classmethod
    def checked(
        cls,
        angles: ArrayLike,
        bins: int,
        slices: int,
        shape: tuple[int, int],
        *,
        pixel_size: float = 1.0,
        center: ArrayLike | None = None,
        image_center: ArrayLike | None = None,
        slice_spacing: float | None = None,
    ) -> "Geometry":
        within_limits("the scan", bins=whole("bins", bins), slices=slices)
        within_limits("the image", rows=shape[0], columns=shape[1])
        pixel_size = positive("pixel_size", pixel_size)
        return cls(
            checked_angles(angles),
            int(bins),
            shape,
            checked_centers(center, bins, slices),
            _checked_axis(image_center, shape),
            pixel_size,
            pixel_size if slice_spacing is None else positive("slice_spacing", slice_spacing),
        )

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def slices(self) -> int:
        return len(self.centers)

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def volume_shape(self) -> tuple[int, int, int]:
        return (self.slices, *self.shape)

    @property
    def data_shape(self) -> tuple[int, int, int]:
        return (self.views, self.slices, self.bins)

    @property
    def x(self) -> Array:
        """Of each column, from the axis."""
        return np.arange(self.shape[1]) - self.axis[1]

    @property
    def y(self) -> Array:
        """Of each row, from the axis."""
        return self.axis[0] - np.arange(self.shape[0])

    @property
    def image_radius(self) -> float:
        """How far the furthest corner is from the axis."""
        return float(np.hypot(np.abs(self.x).max() + 0.5, np.abs(self.y).max() + 0.5))

    @property
    def field_radius(self) -> float:
        """The radius of the part of the image that a centred detector sees in every view."""
        return min(self.bins / 2, self.image_radius)

    def discs(self, radii: Array) -> Array:
        """For each slice, which pixels lie within its radius of the axis."""
        return np.hypot(self.x, self.y[:, None]) <= radii[:, None, None] + 1e-9

    def part(self, slices: slice) -> "Geometry":
        return replace(self, centers=self.centers[slices])

    def at(self, angles: Array) -> "Geometry":
        return replace(self, angles=angles)

    def widened(self, margin: int) -> "Geometry":
        """The same with `margin` more bins at each end of the detector."""
        return replace(self, bins=self.bins + 2 * margin, centers=self.centers + margin)


def checked_size(output_size: Size) -> tuple[int, int] | None:
    if output_size is None:
        return None
    sizes = np.atleast_1d(output_size)
    if sizes.shape not in ((1,), (2,)):
        raise ValueError(f"output_size is {output_size!r}; pass one integer or (rows, columns).")
    return whole("output_size", sizes[0].item()), whole("output_size", sizes[-1].item())


def checked_centers(center: ArrayLike | None, bins: int, slices: int) -> Array:
    centers = real_array("center", bins / 2 if center is None else center, (0, 1)).astype(float)
    if centers.size not in (1, slices):
        raise ValueError(
            f"center has {centers.size} values for {slices} slices; pass one, or one per slice."
        )
    outside = centers[(centers < 0) | (centers > bins)]
    if outside.size:
        raise ValueError(
            f"center is {outside[0]:g}, off the detector's {bins} bins; measure it in bins "
            f"from the detector's edge, so that the middle is {bins / 2:g}."
        )
    return np.broadcast_to(centers, slices).copy()


def _checked_axis(image_center: ArrayLike | None, shape: tuple[int, int]) -> tuple[float, float]:
    if image_center is None:
        return (shape[0] - 1) / 2, (shape[1] - 1) / 2
    axis = real_array("image_center", image_center)
    if axis.shape != (2,) or (axis < -0.5).any() or (axis > np.subtract(shape, 0.5)).any():
        raise ValueError(
            f"image_center is {image_center!r}; pass a (row, column) within the image's {shape}."
        )
    return float(axis[0]), float(axis[1])
