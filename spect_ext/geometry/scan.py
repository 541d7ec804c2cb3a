"""The checked input of a reconstruction, and the way back to the caller's shapes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, without_overflow
from .._base.limits import within_limits
from .._base.messages import stage
from .._base.threads import crew, over_slices, thread_count
from .._base.validation import all_finite, mask, real_array, whole
from .camera import Camera, camera_of
from .detector import Detector
from .grid import Grid, Size, checked_size
from .layout import Geometry
from .maps import checked_maps, fitted_maps, invertible_depth
from .orbit import checked_angles
from .slices import require_some

_WHOLE = (slice(None), slice(None))


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays are 3-D, finite and of one precision; unmeasured bins hold 0."""

    projections: Array
    geometry: Geometry
    attenuation: Array | None
    measured: Array | None
    workers: int
    depths: Array  # each slice's largest optical depth, roughly
    flat: bool  # the caller's arrays are 2-D
    crop: tuple[slice, slice]  # the part of the grid that the caller wants

    @classmethod
    def checked(
        cls,
        projections: ArrayLike,
        angles: ArrayLike,
        attenuation: ArrayLike | None = None,
        *,
        pixel_size: float,
        center: ArrayLike | None,
        output_size: Size,
        image_center: ArrayLike | None,
        workers: int | None,
        measured: ArrayLike | None = None,
        slice_spacing: float | None = None,
        collimator: Camera | None = None,
        inverting: bool = True,
    ) -> "Scan":
        """`collimator` says what grid goes with the projections. If `inverting`, it also reports
        what would bias a reconstruction."""
        camera = camera_of(collimator)
        data = real_array("projections", projections, (2, 3), finite=False)
        flat = data.ndim == 2
        data = data[:, None] if flat else data
        views, rows, bins = data.shape
        within_limits("projections", views=views, slices=rows, bins=bins)
        maps = None if attenuation is None else checked_maps("attenuation", attenuation)
        voxel = Grid.checked(1, (1, 1), pixel_size, None, slice_spacing)
        slices, shape, crop = volume_for(camera, output_size, maps, (rows, bins), voxel)
        if image_center is not None and crop != _WHOLE:
            image_center = np.add(image_center, [part.start for part in crop])
        geometry = Geometry(
            Grid.checked(slices, shape, pixel_size, image_center, slice_spacing),
            Detector.checked(bins, rows, center, camera._bin_size(voxel.pixel_size)),
            checked_angles(angles),
        )
        if geometry.views != views:
            raise ValueError(
                f"angles has {geometry.views} values, but projections has {views} views on its "
                "first axis; pass one angle per view, and projections as (views, [slices,] bins)."
            )
        geometry.require_room(data.dtype)
        known = None
        if measured is not None:
            known = geometry.fitted("measured", mask("measured", measured))
            require_some(
                known.swapaxes(0, 1),
                "measured marks no bin at all; set it True where there are data.",
            )
            data = np.where(known, data, 0)
        all_finite("projections", data[:, 0] if flat else data)
        maps, depths = fitted_maps(maps, geometry.grid, data.dtype, flat)
        scan = cls(data, geometry, maps, known, thread_count(workers), depths, flat, crop)
        if inverting:
            camera._review(data, geometry, maps, scan.workers)
        return scan

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self.projections.dtype

    def required_maps(self, method: str) -> Array:
        """The attenuation, for a method that has to undo it."""
        if self.attenuation is None:
            raise ValueError(
                f"attenuation is None, but {method} needs a map; pass one, or use fbp "
                "for an uncorrected image."
            )
        invertible_depth(self.depths.max())
        return self.attenuation

    def part(self, slices: slice, workers: int) -> "Scan":
        if self.geometry.part(slices) is self.geometry:
            return replace(self, workers=workers)
        return replace(
            self,
            projections=self.projections[:, slices],
            geometry=self.geometry.part(slices),
            attenuation=None if self.attenuation is None else self.attenuation[slices],
            measured=None if self.measured is None else self.measured[:, slices],
            workers=workers,
            depths=self.depths[slices],
        )

    def by_blocks(self, solve: Callable[["Scan", slice], Array], *, whole: bool = False) -> Array:
        """The volume from ``solve(block, slices)``, on threads for blocks, or once if `whole`."""
        grid = self.geometry.grid
        if whole:
            with stage(1), crew(self.workers):
                image = solve(self, slice(0, grid.slices))
            return without_overflow(image.astype(self.dtype, copy=False))
        volume = np.empty(grid.volume_shape, self.dtype)

        def fill(block: Scan, slices: slice) -> None:
            with stage(block.geometry.grid.slices / grid.slices):
                volume[slices] = without_overflow(solve(block, slices))

        self.for_blocks(fill)
        return volume

    def for_blocks(self, task: Callable[["Scan", slice], object]) -> None:
        grid = self.geometry.grid
        over_slices(
            lambda slices, workers: task(self.part(slices, workers), slices),
            grid.slices,
            grid.pixels,
            self.workers,
            long=True,
        )

    def delivered(self, volume: Array) -> Array:
        """`volume` in the caller's shape."""
        return np.ascontiguousarray(volume[(0 if self.flat else slice(None), *self.crop)])


def volume_for(
    camera: Camera, size: Size, maps: Array | None, detector: tuple[int, int], voxel: Grid
) -> tuple[int, tuple[int, int], tuple[slice, slice]]:
    """The slices, the rows and columns to work on, and the part of those that is wanted."""
    slices, side = camera._image_size(*detector, voxel)
    if not camera._rows_are_slices:
        if isinstance(size, tuple | list | np.ndarray) and np.shape(size) == (3,):
            slices, size = whole("output_size", size[0]), (size[-2], size[-1])
        elif maps is not None and maps.ndim == 3:
            slices = len(maps)
    if maps is not None and not camera._bins_are_pixels:
        side = max(maps.shape[-2:])
    return slices, *grid_for(checked_size(size), maps, side)


def grid_for(
    wanted: tuple[int, int] | None, maps: Array | None, bins: int
) -> tuple[tuple[int, int], tuple[slice, slice]]:
    """The grid to work on. A map as wide as the detector sets it, and the result is cropped."""
    if maps is None or max(maps.shape[-2:]) != bins:
        return wanted or (bins, bins), _WHOLE
    rows, columns = maps.shape[-2:]
    if wanted is None:
        return (rows, columns), _WHOLE
    spare = (rows - wanted[0], columns - wanted[1])
    if any(extra < 0 or extra % 2 for extra in spare):
        return wanted, _WHOLE
    top, left = spare[0] // 2, spare[1] // 2
    return (rows, columns), (slice(top, rows - top), slice(left, columns - left))
