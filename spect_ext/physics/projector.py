"""The public projector: checks the caller's arrays and hands them to the system model."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, without_overflow
from .._base.docstrings import documented
from .._base.limits import within_memory
from .._base.threads import thread_count
from .._base.validation import real_array, whole
from ..geometry.camera import camera_of
from ..geometry.detector import Detector
from ..geometry.grid import Grid, Size
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps, fitted_maps
from ..geometry.orbit import checked_angles
from ..geometry.scan import Scan
from .optics import Collimator
from .rays import depths_to_camera
from .system import System
from .weights import WeightsLike


@documented
def project(
    activity: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike | None = None,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    weights: WeightsLike = None,
    collimator: Collimator | None = None,
    bins: int | None = None,
    image_center: ArrayLike | None = None,
    slice_spacing: float | None = None,
    workers: int | None = None,
) -> Array:
    """The attenuated Radon transform: what the camera records.

    Parameters
    ----------
    activity : array_like, shape (rows, columns) or (slices, rows, columns)
        float32 stays float32; integers become float64.
    $angles
    $attenuation
    $pixel_size
    $center
    $weights
    $collimator
    bins : int, optional
        The detector's width; by default the image's longer side, or a `Pinhole`'s own.
    $image_center
    $slice_spacing
    $workers

    Returns
    -------
    ndarray, shape (views, bins) or (views, slices, bins)
        Line integrals in pixel lengths. A `Pinhole` gives photons, as (views, rows, bins).
    """
    volume = real_array("activity", activity, (2, 3))
    return _Borrowing(
        volume,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        weights=weights,
        collimator=collimator,
        bins=bins,
        image_center=image_center,
        slice_spacing=slice_spacing,
        dtype=volume.dtype,
        workers=workers,
    )._forward(volume)


@documented
def backproject(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike | None = None,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    weights: WeightsLike = None,
    collimator: Collimator | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    slice_spacing: float | None = None,
    workers: int | None = None,
) -> Array:
    """The exact transpose of `project`. It is not an inverse.

    Parameters
    ----------
    $data
    $attenuation
    $pixel_size
    $center
    $weights
    $collimator
    $output_size
    $image_center
    $slice_spacing
    $workers

    Returns
    -------
    ndarray, shape (rows, columns) or (slices, rows, columns)
    """
    scan = Scan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        slice_spacing=slice_spacing,
        workers=workers,
        collimator=collimator,
        inverting=False,
    )
    system = System.checked(
        scan.geometry, scan.dtype, scan.attenuation, weights, collimator, flat=scan.flat
    )
    return scan.delivered(without_overflow(system.transpose(scan.projections, scan.workers)))


@documented
def divergent_beam(
    attenuation: ArrayLike,
    angles: ArrayLike,
    *,
    pixel_size: float = 1.0,
    workers: int | None = None,
) -> Array:
    """The optical depth from each pixel's centre to the camera.

    Parameters
    ----------
    $attenuation
    $angles
    $pixel_size
    $workers

    Returns
    -------
    ndarray, shape (views, ...)
        An array like `attenuation` for each view.
    """
    maps = checked_maps("attenuation", attenuation)
    geometry = Geometry.of_maps(maps, angles, pixel_size)
    within_memory("a depth for every view and pixel", geometry.views * maps.nbytes)
    fitted_maps(maps, geometry.grid, maps.dtype, flat=False)
    volume = maps.reshape(geometry.grid.volume_shape)
    return depths_to_camera(volume, geometry, thread_count(workers)).reshape(-1, *maps.shape)


@documented
class Projector(LinearOperator):  # type: ignore[misc]
    """`project` and `backproject` as a SciPy linear operator on flattened arrays.

    Parameters
    ----------
    image_shape : tuple of int
        ``(rows, columns)`` or ``(slices, rows, columns)``.
    $angles
    $attenuation
    $pixel_size
    $center
    $weights
    $collimator
    bins : int, optional
        The detector's width; by default the image's longer side, or a `Pinhole`'s own.
    $image_center
    $slice_spacing
    dtype : {float64, float32}
        The precision of the arithmetic.
    $workers

    Attributes
    ----------
    image_shape, projections_shape : tuple of int
        What to reshape vectors to.
    """

    def __init__(
        self,
        image_shape: tuple[int, ...],
        angles: ArrayLike,
        attenuation: ArrayLike | None = None,
        *,
        pixel_size: float = 1.0,
        center: ArrayLike | None = None,
        weights: WeightsLike = None,
        collimator: Collimator | None = None,
        bins: int | None = None,
        image_center: ArrayLike | None = None,
        slice_spacing: float | None = None,
        dtype: DTypeLike = np.float64,
        workers: int | None = None,
    ) -> None:
        if np.shape(image_shape) not in ((2,), (3,)):
            raise ValueError("image_shape must be (rows, columns) or (slices, rows, columns).")
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise ValueError(f"dtype is {np.dtype(dtype)}; choose float32 or float64.")
        self.image_shape = tuple(whole("image_shape", size) for size in image_shape)
        *slices, rows, columns = self.image_shape
        grid = Grid.checked(
            math.prod(slices), (rows, columns), pixel_size, image_center, slice_spacing
        )
        camera = camera_of(collimator)
        height, width = camera._detector_shape(grid, bins)
        detector = Detector.checked(width, height, center, camera._bin_size(grid.pixel_size))
        geometry = Geometry(grid, detector, checked_angles(angles))
        geometry.require_room(dtype)
        maps = None if attenuation is None else checked_maps("attenuation", attenuation)
        maps, _ = fitted_maps(maps, geometry.grid, dtype, flat=not slices)
        self._system = self._model(geometry, dtype, maps, weights, collimator, flat=not slices)
        self._workers = thread_count(workers)
        self.projections_shape = geometry.data_shape if slices else (geometry.views, detector.bins)
        super().__init__(dtype, (math.prod(self.projections_shape), math.prod(self.image_shape)))

    def _model(self, *parts: Any, flat: bool) -> System:
        return System.checked(*parts, flat=flat).copied()

    def _forward(self, image: Array) -> Array:
        volume = image.astype(self.dtype, copy=False).reshape(
            self._system.geometry.grid.volume_shape
        )
        data = self._system.forward(volume, self._workers)
        return without_overflow(data).reshape(self.projections_shape)

    def _matvec(self, x: Array) -> Array:
        return self._forward(real_array("x", x)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        data = real_array("x", x).astype(self.dtype, copy=False)
        volume = self._system.transpose(
            data.reshape(self._system.geometry.data_shape), self._workers
        )
        return without_overflow(volume).ravel()


class _Borrowing(Projector):
    """Lives for one call, so it knows its activity and need not copy the caller's arrays."""

    def __init__(self, activity: Array, *arguments: Any, **keywords: Any) -> None:
        self._activity = activity.reshape(-1, *activity.shape[-2:])
        super().__init__(activity.shape, *arguments, **keywords)

    def _model(self, *parts: Any, flat: bool) -> System:
        return System.checked(*parts, flat=flat, activity=self._activity)
