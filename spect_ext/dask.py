"""Reconstructs volumes beyond memory, or beyond one machine, a slab of slices at a time."""

import contextvars
import functools
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._geometry import Geometry, checked_size
from ._lazy import portable
from ._optional import require
from ._parallel import cut
from ._scan import grid_for
from ._validation import Array, checked_angles, warning_relay, whole
from .methods.slabs import (
    ALIGNMENT,
    couples_all,
    cut_options,
    is_blank,
    overlaps,
    slice_axes,
    slice_counts,
)
from .methods.table import method_named

__all__ = ["reconstruct"]

_CHUNK_BYTES = 2**25  # of input and output together


def reconstruct(
    projections: Any,
    angles: ArrayLike,
    attenuation: Any = None,
    *,
    method: str = "novikov",
    slices_per_chunk: int | None = None,
    **options: Any,
) -> Any:
    """`spect_ext.reconstruct` for lazy arrays: Dask, HDF5, Zarr or memory maps.

    Nothing is read until the result is computed. Each chunk reads only its own slices of the
    projections, of the map and of any other option that has slices, and equals those slices of
    the whole volume's result to rounding. For that, `denoise`, `post_filter` and a named
    `initial` make chunks overlap. `collimator`, `callback` and a `prior` across slices tie
    all slices together, and are refused unless there is one chunk.

    Parameters
    ----------
    projections : array_like, shape (views, slices, bins)
        On a cluster, every worker must find its file at the same path.
    angles : array_like
        In radians.
    attenuation : array_like, optional
    method : str
    slices_per_chunk : int, optional
        By default that of a Dask array's chunks, or what takes about 32 MB.
    **options
        The method's own. `workers` is the threads for each chunk, 1 by default.

    Returns
    -------
    dask.array.Array, shape (slices, rows, columns)
    """
    dask, arrays = (
        require(name, "spect_ext.dask", "dask[array]") for name in ("dask", "dask.array")
    )
    chosen = method_named(method)
    if attenuation is not None or "attenuation" in chosen.options:
        options["attenuation"] = attenuation
    chosen.refuse_unknown(options)
    options = {"workers": 1} | {
        k: v for k, v in options.items() if (k, v is None) != ("workers", True)
    }
    projections = projections if hasattr(projections, "shape") else np.asarray(projections)
    angles, shape = checked_angles(angles), _image_shape(projections, angles, options)
    views, slices, bins = projections.shape
    dtype = np.dtype(np.float32 if projections.dtype.str[1:] in ("f2", "f4") else np.float64)

    size = slices_per_chunk
    if size is None and isinstance(projections, arrays.Array) and projections.numblocks[1] > 1:
        size = projections.chunksize[1]
    halo = sum(overlaps(options).values())
    if size is None:
        size = max(
            _CHUNK_BYTES // (dtype.itemsize * (views * bins + math.prod(shape))), 2 * halo, 1
        )
    size = whole("slices_per_chunk", size)
    if size < slices and (coupling := couples_all(options)):
        raise ValueError(
            f"{coupling} ties all {slices} slices together, so chunks of them would give another "
            f"image; pass slices_per_chunk={slices} if that fits in memory, or drop it"
            + (" or give it across_slices=False." if coupling == "prior" else ".")
        )

    given = options | {"projections": projections}
    axes = slice_axes(options) | {"projections": 1}
    sources = {name: _Source.of(given[name], axis, size) for name, axis in axes.items()}
    shared = {
        name: np.asarray(value) if hasattr(value, "shape") else value
        for name, value in options.items()
        if name not in sources
    }
    call = dask.delayed(
        _Call(method, angles, shared, shape, dtype, is_blank(options)), traverse=False
    )
    chunks = []
    for part in cut(slices, size):
        read = _with_overlap(part, halo, slices)
        slabs = {name: source.slab(read) for name, source in sources.items()}
        task = dask.delayed(_solve)(call, read.start, read.stop, part.start, part.stop, slabs)
        chunks.append(arrays.from_delayed(task, (part.stop - part.start, *shape), dtype))
    return arrays.concatenate(chunks)


def _image_shape(
    projections: Any, angles: ArrayLike, options: Mapping[str, Any]
) -> tuple[int, int]:
    """Of one slice of the result, once what can be checked without reading has been."""
    if len(projections.shape) != 3 or projections.shape[0] != np.size(angles):
        raise ValueError(
            f"projections has shape {projections.shape} for {np.size(angles)} angles; "
            "pass it as (views, slices, bins)."
        )
    _, slices, bins = projections.shape
    for name, count in slice_counts(options).items():
        if count != slices:
            raise ValueError(
                f"{name} has {count} slices, but projections has {slices}; match them."
            )
    maps, wanted = options.get("attenuation", 0), checked_size(options.get("output_size"))
    shape = wanted or grid_for(None, maps if np.ndim(maps) > 1 else None, bins)[0]
    Geometry.checked([0], bins, slices, shape, pixel_size=options.get("pixel_size", 1))
    return shape


def _with_overlap(part: slice, halo: int, slices: int) -> slice:
    if not halo:
        return part
    start = max(part.start - halo, 0) // ALIGNMENT * ALIGNMENT
    return slice(start, min(math.ceil((part.stop + halo) / ALIGNMENT) * ALIGNMENT, slices))


@dataclass(frozen=True, eq=False)
class _Source:
    """An array with slices along `axis`, and how a task gets some of them."""

    array: Any
    axis: int
    blocks: Any  # of a Dask array, each `size` slices
    size: int

    @classmethod
    def of(cls, array: Any, axis: int, size: int) -> "_Source":
        if hasattr(array, "to_delayed"):
            chunks = [size if i == axis else -1 for i in range(array.ndim)]
            return cls(array, axis, array.rechunk(tuple(chunks)).to_delayed().ravel(), size)
        return cls(
            portable(array) if hasattr(array, "shape") else np.asarray(array), axis, None, size
        )

    def slab(self, part: slice) -> list[Any]:
        """A task's argument: a reader, and the blocks that it reads from."""
        blocks: list[Any] = []
        array = self.array
        if self.blocks is not None:
            first = part.start // self.size
            array, blocks = None, list(self.blocks[first : math.ceil(part.stop / self.size)])
            part = slice(part.start - first * self.size, part.stop - first * self.size)
        index = (slice(None),) * self.axis + (part,)
        if isinstance(array, np.ndarray):  # do not send the whole with every task
            array, index = array[index], ()
        return [_Reader(array, index, self.axis), blocks]


class _Reader:
    def __init__(self, array: Any, index: tuple[slice, ...], axis: int) -> None:
        self._array, self._index, self._axis = array, index, axis

    def read(self, blocks: list[Array]) -> Array:
        whole_blocks = np.concatenate(blocks, self._axis) if blocks else self._array
        return np.asarray(whole_blocks[self._index])


class _Call:
    """What all chunks have in common."""

    def __init__(
        self,
        method: str,
        angles: Array,
        options: dict[str, Any],
        shape: tuple[int, int],
        dtype: np.dtype[Any],
        blank: bool,
    ) -> None:
        self.method, self.angles, self.options = method, angles, options
        self.shape, self.dtype, self.blank = shape, dtype, blank


def _solve(
    call: _Call, first: int, last: int, start: int, stop: int, slabs: Mapping[str, list[Any]]
) -> Array:
    """Slices `start` to `stop` of the result, from the inputs' slices `first` to `last`."""
    options = cut_options(call.options, slice(first, last))
    options |= {name: reader.read(blocks) for name, (reader, blocks) in slabs.items()}
    if is_blank(options) and not call.blank:
        return np.zeros((stop - start, *call.shape), call.dtype)
    context = contextvars.copy_context()
    if distributed := sys.modules.get("distributed"):
        context.run(warning_relay.set, _relay(distributed))
    function = method_named(call.method).function
    volume = context.run(function, options.pop("projections"), call.angles, **options)
    return volume[start - first : stop - first].copy() if len(volume) > stop - start else volume


def _relay(distributed: Any) -> Any:
    try:
        distributed.get_worker()
    except ValueError:  # not on a cluster
        return None
    return functools.partial(distributed.warn, category=UserWarning)
