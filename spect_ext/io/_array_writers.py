"""Writes plain arrays, a slab at a time where the format allows. A full disk is an OSError."""

import contextlib
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import Array
from .._base.optional import require
from .._base.signals import SignalGuard
from . import _annex
from ._arrays import fingerprint, sidecar
from ._staging import require_room

_BEST_PACKING = 100  # of an image, by Zarr


@dataclass(frozen=True, eq=False)
class Notes:
    """What is stored with an array."""

    geometry: Mapping[str, Any]
    annex: Mapping[str, Any]
    record: Callable[[], Mapping[str, Any]]  # asked for last, so that the settings may still grow
    angles: Array | None = None

    @property
    def whole_annex(self) -> dict[str, Any]:
        """For the formats that have no fields for the geometry and the angles."""
        angles = {} if self.angles is None else {"angles_degrees": np.degrees(self.angles).tolist()}
        return {**self.annex, **self.geometry, **angles}


@dataclass(frozen=True)
class SlabWriter:
    """Takes ``writer[first:last] = slab`` along the first axis."""

    shape: tuple[int, ...]
    write: Callable[[int, Array], None]

    def __setitem__(self, index: Any, values: Array) -> None:
        first, last, _ = (slice(None) if index is ... else index).indices(self.shape[0])
        self.write(first, np.broadcast_to(values, (last - first, *self.shape[1:])))


def write_array(path: Path, suffix: str, data: Array, notes: Notes) -> None:
    if suffix in (".tif", ".tiff"):
        _write_tiff(path, data, notes)
    elif suffix == ".npz":
        more: dict[str, Any] = {"angles": notes.angles, "record": json.dumps(notes.record())}
        more |= {_annex.NAME: json.dumps(notes.annex), **notes.geometry}
        with path.open("wb") as file:
            np.savez(file, projections=data, **more)
    else:
        with array_on_disk(path, suffix, data.shape, data.dtype, notes) as out:
            out[:] = data


def _write_tiff(path: Path, data: Array, notes: Notes) -> None:
    annex = notes.whole_annex | {"shape": data.shape}
    info = json.dumps({**notes.record(), _annex.NAME: annex})
    metadata, resolution, geometry = {"axes": "ZYX", "Info": info}, None, notes.geometry
    if "pixel_size" in geometry:
        metadata |= {"unit": "cm", "spacing": geometry["slice_spacing"]}
        across = geometry["pixel_size"]
        down = geometry.get("row_spacing", across)
        resolution = (1 / across, 1 / down)
    buffer = io.BytesIO()  # on a file, tifffile's errors do not tell that the disk is full
    require("tifffile", "TIFF").imwrite(
        buffer, data.astype(np.float32), imagej=True, resolution=resolution, metadata=metadata
    )
    path.write_bytes(buffer.getbuffer())


def array_on_disk(
    path: Path, suffix: str, shape: tuple[int, ...], dtype: np.dtype[Any], notes: Notes
) -> contextlib.AbstractContextManager[SlabWriter]:
    size = math.prod(shape) * dtype.itemsize
    require_room(path.parent, size // _BEST_PACKING if suffix == ".zarr" else size)
    return {".npy": _npy, ".zarr": _zarr}.get(suffix, _hdf5)(path, shape, dtype, notes)


def _raw(file: IO[bytes], start: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> SlabWriter:
    """Plain writes: a memory map would meet a full disk as a signal that ends the process."""

    def write(first: int, slab: Array) -> None:
        file.seek(start + first * math.prod(shape[1:]) * dtype.itemsize)
        for layer in slab:
            file.write(np.ascontiguousarray(layer, dtype).data)

    return SlabWriter(shape, write)


@contextlib.contextmanager
def _npy(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], notes: Notes
) -> Iterator[SlabWriter]:
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
        np.lib.format.write_array_header_1_0(file, header)
        yield _raw(file, file.tell(), shape, dtype)
    # The geometry stands among the settings too, where a reader of the JSON looks for it.
    record = notes.record()
    added = [key for key in notes.geometry if key not in record]
    annex = notes.whole_annex | {"fingerprint": fingerprint(path), "no_settings": added}
    described = {**notes.geometry, **record, _annex.NAME: annex}
    sidecar(path).write_text(json.dumps(described, indent=1) + "\n")


class _Forgiving(io.FileIO):
    """Keeps a failure for later: after one, HDF5 cannot close its file and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def _editing_hdf5(path: Path, mode: str) -> Iterator[Any]:
    h5py = require("h5py", "HDF5")
    # A signal waits, since an exception inside HDF5's calls to the file is a failure too.
    with SignalGuard(), _Forgiving(path, "w+" if mode == "w" else mode) as file:
        with h5py.File(file, mode) as root:
            yield root
        if file.failure:
            raise file.failure


@contextlib.contextmanager
def _hdf5(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], notes: Notes
) -> Iterator[SlabWriter]:
    """HDF5 lays the file out, and the values go straight to the place that it leaves for them."""
    h5py = require("h5py", "HDF5")
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with _editing_hdf5(path, "w") as root:
        kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
        group = root.create_group("exchange")
        start = h5py.h5d.create(group.id, b"data", kind, space, layout).get_offset()
    with path.open("r+b") as file:
        yield _raw(file, start, shape, dtype)
    with _editing_hdf5(path, "r+") as root:
        _describe(root, root.create_dataset, notes)


@contextlib.contextmanager
def _zarr(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], notes: Notes
) -> Iterator[SlabWriter]:
    """Zarr writes on threads of its own, and makes any folder that it misses.

    So each call writes one file and is waited for, and none can outlive the temporary folder.
    """
    zarr, axis = require("zarr", "Zarr"), 0 if notes.angles is None else 1
    chunks = tuple(1 if k == axis else size for k, size in enumerate(shape))  # one slice each

    def create(name: str, **options: Any) -> Any:
        # Made through its group, an array would write its parents' files at the same time.
        return zarr.open_array(str(path / name), mode="w", **options)

    with SignalGuard():
        root = zarr.open_group(str(path), mode="w")
        zarr.open_group(str(path / "exchange"), mode="w")
        data = create("exchange/data", shape=shape, dtype=dtype, chunks=chunks)

    def write(first: int, slab: Array) -> None:
        for k, layer in enumerate(np.moveaxis(slab, axis, 0)):
            index = (slice(first, first + len(slab)), k) if axis else first + k
            pool.submit(data.__setitem__, index, layer).result()

    with ThreadPoolExecutor(1) as pool:
        yield SlabWriter(shape, write)
    with SignalGuard():
        _describe(root, create, notes)


def _describe(root: Any, create: Callable[..., Any], notes: Notes) -> None:
    root.attrs["implements"] = "exchange"
    if notes.angles is not None:
        theta = create("exchange/theta", shape=notes.angles.shape, dtype=float)
        theta[...], theta.attrs["units"] = np.degrees(notes.angles), "degrees"
    texts = {"spect-ext": json.dumps(notes.record()), _annex.NAME: json.dumps(notes.annex)}
    root["exchange/data"].attrs.update({**notes.geometry, **texts})
