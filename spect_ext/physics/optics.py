"""What lies between the body and the detector. A new kind of collimator is a new `Optics`."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, frozen
from .._base.validation import positive, real_array
from ..geometry.camera import Camera, camera_of
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from .rays import add_backprojection, project_rays


class Optics(ABC):
    """A collimator on a geometry: a linear map from an image to (views, rows, bins)."""

    parallel: ClassVar[bool] = True  # whether its holes are, so that a bin is a pixel

    @property
    @abstractmethod
    def reach(self) -> float:
        """How many slices on each side of its own a detector row sees."""

    @property
    def divisible(self) -> bool:
        """Whether a few slices at a time cost no more than all at once."""
        return self.reach == 0

    @abstractmethod
    def of_views(self, views: Array) -> "Optics": ...

    @abstractmethod
    def project(
        self, volume: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> Array: ...

    @abstractmethod
    def add_transpose(
        self, data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
    ) -> None:
        """Add the exact transpose of `project` to `out`."""

    def check_body(self, attenuation: Array | None, grid: Grid) -> None:  # noqa: B027
        """Refuse a body in the collimator's way. Without a map it may be anywhere in the image."""

    def check_activity(self, volume: Array) -> None:  # noqa: B027
        """Refuse activity in the collimator's way."""


class Collimator(Camera, ABC):
    """What `collimator=` takes: a description that knows no grid."""

    @property
    def _reach(self) -> float:
        """0 if slices are independent on any grid, and otherwise infinite."""
        return math.inf

    @abstractmethod
    def _optics(self, geometry: Geometry, flat: bool) -> Optics:
        """Check it against the geometry. If `flat`, the one slice stands for many alike."""


class ParallelRays(Optics):
    """Ideal parallel holes."""

    @property
    def reach(self) -> float:
        return 0

    def of_views(self, views: Array) -> Optics:
        return self

    def project(
        self, volume: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> Array:
        return project_rays(volume, geometry, attenuation, workers)

    def add_transpose(
        self, data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
    ) -> None:
        add_backprojection(data, geometry, attenuation, workers, out)


def optics_of(collimator: object, geometry: Geometry, flat: bool) -> Optics:
    camera = camera_of(collimator)
    return camera._optics(geometry, flat) if isinstance(camera, Collimator) else ParallelRays()


def reach_of(collimator: object) -> float:
    """How far a collimator couples slices before there is a grid: not at all, or without end."""
    camera = camera_of(collimator)
    return camera._reach if isinstance(camera, Collimator) else 0


def checked_radius(radius: ArrayLike) -> Array | float:
    radii = real_array("radius", radius, (0, 1)).astype(float)
    positive("radius", radii.min())
    return frozen(radii) if radii.ndim else float(radii)


def radii_in_pixels(radius: ArrayLike, geometry: Geometry) -> Array:
    """One for each view."""
    radii = np.asarray(radius) / geometry.grid.pixel_size
    if radii.size not in (1, geometry.views):
        raise ValueError(
            f"collimator has {radii.size} radii for {geometry.views} views; "
            "give its radius as one value, or one per view."
        )
    return np.broadcast_to(radii, geometry.views).copy()
