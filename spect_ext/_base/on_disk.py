"""Arrays on disk that can be sent to another process without their data."""

import mmap
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .optional import require

_PLAIN_FILE_DRIVERS = ("sec2", "windows")  # h5py's two names for HDF5's default


@dataclass(frozen=True)
class _OnDisk:
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)


@dataclass(frozen=True)
class Hdf5Array(_OnDisk):
    name: str

    @classmethod
    def of(cls, dataset: Any) -> "Hdf5Array":
        return cls(
            os.path.abspath(dataset.file.filename), dataset.shape, dataset.dtype, dataset.name
        )

    def __getitem__(self, index: Any) -> Array:
        with require("h5py", "HDF5").File(self.path, "r") as file:
            return file[self.name][index]


@dataclass(frozen=True)
class ZarrArray(_OnDisk):
    """Opened for each read: where its folder is missing, an open array would read as zeros."""

    name: str

    @classmethod
    def of(cls, array: Any) -> "ZarrArray | None":
        """None if it is not in a local folder."""
        attribute = {"LocalStore": "root", "DirectoryStore": "path"}.get(type(array.store).__name__)
        if attribute is None:
            return None
        folder = os.path.abspath(getattr(array.store, attribute))
        return cls(folder, array.shape, array.dtype, array.path)

    def __getitem__(self, index: Any) -> Array:
        return require("zarr", "Zarr").open_array(self.path, mode="r", path=self.name)[index]


@dataclass(frozen=True)
class MappedArray(_OnDisk):
    offset: int
    strides: tuple[int, ...]

    @classmethod
    def of(cls, array: np.memmap[Any, Any]) -> "MappedArray | None":
        """None if the file does not hold the array's values."""
        whole = array
        while isinstance(whole.base, np.memmap):
            whole = whole.base
        if not isinstance(whole.base, mmap.mmap) or whole.filename is None or whole.mode == "c":
            return None
        offset = whole.offset + array.ctypes.data - whole.ctypes.data
        return cls(os.fspath(whole.filename), array.shape, array.dtype, offset, array.strides)

    def __getitem__(self, index: Any) -> Array:
        file = np.memmap(self.path, mode="r")
        return np.array(np.ndarray(self.shape, self.dtype, file, self.offset, self.strides)[index])


@dataclass(frozen=True, eq=False)
class Converted:
    """An array whose parts are read as floats. Counts become float32: enough, and twice as fast."""

    source: Any
    scale: float = 1.0
    floor: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        double = self.source.dtype.kind == "f" and self.source.dtype.itemsize > 4
        return np.dtype(np.float64 if double else np.float32)

    def __getitem__(self, index: Any) -> Array:
        values = np.array(self.source[index], self.dtype)
        if self.scale != 1:
            values *= self.scale
        return values if self.floor is None else np.maximum(values, self.floor, out=values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


def is_in_memory(array: Any) -> bool:
    return isinstance(array, np.ndarray) and not isinstance(array, np.memmap)


def portable(array: Any) -> Any:
    """`array`, or a stand-in for one that would not survive the trip or would be copied whole."""
    if isinstance(array, np.memmap):
        return MappedArray.of(array) or array
    if type(array).__module__.startswith("h5py") and array.file.driver in _PLAIN_FILE_DRIVERS:
        array.file.flush()
        return Hdf5Array.of(array)
    if type(array).__module__.startswith("zarr"):
        return ZarrArray.of(array) or array
    return array
