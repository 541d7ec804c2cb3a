"""What lies between the body and the detector. A new kind of collimator is a new `Optics`."""

from abc import ABC, abstractmethod

from .._base.arrays import Array
from ..geometry.layout import Geometry
from .rays import add_backprojection, project_rays


class Optics(ABC):
    """A collimator on a geometry: a linear map from an image to (views, rows, bins)."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """How many slices on each side of its own a detector row sees."""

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


class Collimator(ABC):
    """What `collimator=` takes: a description that knows no grid."""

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
        add_backprojection(data[:, None], geometry, attenuation, workers, out)


def optics_of(collimator: object, geometry: Geometry, flat: bool) -> Optics:
    if collimator is None:
        return ParallelRays()
    if not isinstance(collimator, Collimator):
        raise TypeError(
            f"collimator is of type {type(collimator).__name__}; pass a GaussianCollimator."
        )
    return collimator._optics(geometry, flat)
