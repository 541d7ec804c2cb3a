"""What a collimator says about shapes: which detector goes with an image, and the reverse."""

from .._base.arrays import Array
from .grid import Grid
from .layout import Geometry


class Camera:
    """Parallel holes, which need no more. Every `Collimator` is a camera, and may overrule it."""

    _bins_are_pixels = True
    _rows_are_slices = True

    def _bin_size(self, pixel_size: float) -> float:
        """In pixels."""
        return 1.0

    def _detector_shape(self, grid: Grid, bins: int | None) -> tuple[int, int]:
        """The rows and bins for an image, given the `bins` that the caller asked for."""
        return grid.slices, max(grid.shape) if bins is None else bins

    def _image_size(self, rows: int, bins: int, voxel: Grid) -> tuple[int, int]:
        """The slices and the side of the image, if nothing else gives them."""
        return rows, bins

    def _review(
        self, projections: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> None:
        """Report what would bias a reconstruction."""


def camera_of(collimator: object) -> Camera:
    if collimator is None:
        return Camera()
    if not isinstance(collimator, Camera):
        raise TypeError(
            f"collimator is of type {type(collimator).__name__}; pass a GaussianCollimator, "
            "MeasuredCollimator, FanBeam or Pinhole."
        )
    return collimator
