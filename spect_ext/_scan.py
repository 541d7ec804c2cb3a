"""The checked input of a reconstruction, and the way back to the caller's shapes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._geometry import Geometry, Size, checked_size
from ._limits import within_limits, within_memory
from ._parallel import advance, over_slices, thread_count
from ._validation import Array, all_finite, invertible_depth, mask, plausible_depth, real_array

_WHOLE = (slice(None), slice(None))


@dataclass(frozen=True, eq=False)
class Scan:
    """Arrays are 3-D, finite and of one precision; unmeasured bins hold 0."""

    projections: Array
    geometry: Geometry
    attenuation: Array | None
    measured: Array | None
    workers: int
    depth: float  # the map's largest optical depth, roughly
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
    ) -> "Scan":
        data = real_array("projections", projections, (2, 3), finite=False)
        flat = data.ndim == 2
        data = data[:, None] if flat else data
        views, slices, bins = data.shape
        within_limits("projections", views=views, slices=slices, bins=bins)
        maps = None if attenuation is None else checked_maps("attenuation", attenuation)
        shape, crop = grid_for(checked_size(output_size), maps, bins)
        if image_center is not None and crop != _WHOLE:
            image_center = np.add(image_center, [part.start for part in crop])
        geometry = Geometry.checked(
            angles,
            bins,
            slices,
            shape,
            pixel_size=pixel_size,
            center=center,
            image_center=image_center,
            slice_spacing=slice_spacing,
        )
        if geometry.views != views:
            raise ValueError(
                f"angles has {geometry.views} values, but projections has {views} views on its "
                "first axis; pass one angle per view, and projections as (views, [slices,] bins)."
            )
        room_for(geometry, data.dtype)
        known = None
        if measured is not None:
            known = like_projections("measured", mask("measured", measured), geometry)
            if not known.any():
                raise ValueError("measured marks no bin at all; set it True where there are data.")
            data = np.where(known, data, 0)
        all_finite("projections", data[:, 0] if flat else data)
        maps, depth = fitted_maps(maps, geometry, data.dtype, flat)
        return cls(data, geometry, maps, known, thread_count(workers), depth, flat, crop)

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
        invertible_depth(self.depth)
        return self.attenuation

    def part(self, slices: slice, workers: int) -> "Scan":
        return replace(
            self,
            projections=self.projections[:, slices],
            geometry=self.geometry.part(slices),
            attenuation=None if self.attenuation is None else self.attenuation[slices],
            measured=None if self.measured is None else self.measured[:, slices],
            workers=workers,
        )

    def by_blocks(self, solve: Callable[["Scan", slice], Array], *, whole: bool = False) -> Array:
        """The volume from ``solve(block, slices)``, on threads for blocks, or once if `whole`."""
        geometry = self.geometry
        volume = np.empty(geometry.volume_shape, self.dtype)

        def fill(slices: slice, workers: int) -> None:
            block = self.part(slices, workers)
            volume[slices] = without_overflow(solve(block, slices))
            advance(block.geometry.slices / geometry.slices)

        if whole:
            fill(slice(0, geometry.slices), self.workers)
        else:
            over_slices(fill, geometry.slices, geometry.pixels, self.workers, fewest=2)
        return volume

    def delivered(self, volume: Array) -> Array:
        """`volume` in the caller's shape."""
        return np.ascontiguousarray(volume[(0 if self.flat else slice(None), *self.crop)])


def without_overflow(result: Array) -> Array:
    if not np.isfinite(result).all():
        raise OverflowError(
            f"the result overflows {result.dtype}; scale the input down, pass it as float64, "
            "or check the units of attenuation."
        )
    return result


def room_for(geometry: Geometry, dtype: DTypeLike, copies: int = 1) -> None:
    values = math.prod(geometry.volume_shape) + math.prod(geometry.data_shape)
    name = f"projections {geometry.data_shape} with an image {geometry.volume_shape}"
    within_memory(name, copies * values * np.dtype(dtype).itemsize)


def checked_maps(name: str, maps: ArrayLike) -> Array:
    if np.isscalar(maps):
        raise ValueError(
            f"{name} is one number, but a 2-D or 3-D map is needed; "
            "spect_ext.uniform_map makes one from the data and a number."
        )
    return real_array(name, maps, (2, 3))


def fitted_maps(
    maps: Array | None, geometry: Geometry, dtype: DTypeLike, flat: bool
) -> tuple[Array | None, float]:
    """One attenuation map per slice, and the largest optical depth."""
    if maps is None:
        return None, 0.0
    if flat and maps.ndim == 3:
        raise ValueError(
            f"attenuation has shape {maps.shape}, but there is one slice; pass it 2-D."
        )
    fitted = like_volume("attenuation", maps.astype(dtype, copy=False), geometry)
    return fitted, plausible_depth("attenuation", maps, geometry.pixel_size)


def like_volume(name: str, array: Array, geometry: Geometry) -> Array:
    """An image for each slice, from a volume or from one image that serves them all."""
    if array.shape not in (geometry.shape, geometry.volume_shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but the image has {geometry.volume_shape} as "
            f"(slices, rows, columns), with pixels of {geometry.pixel_size:g}; "
            "resample it onto that grid."
        )
    return np.broadcast_to(array, geometry.volume_shape)


def like_projections(name: str, array: Array, geometry: Geometry) -> Array:
    """A value for each bin; the views or the slices may be left out."""
    views, _, bins = geometry.data_shape
    if array.shape not in ((bins,), (views, bins), geometry.data_shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but projections has {geometry.data_shape} as "
            "(views, slices, bins); pass that shape, or (views, bins) for every slice."
        )
    return np.broadcast_to(array[:, None] if array.ndim == 2 else array, geometry.data_shape)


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
