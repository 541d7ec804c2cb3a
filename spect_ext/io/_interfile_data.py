"""The binary data that an Interfile header describes."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import warn
from ._files import require_bytes
from ._interfile_text import Keys
from ._model import MM_PER_CM
from ._text import quantity

_BLOCK = 2048
_KINDS = {
    "float": "f",
    "short float": "f",
    "long float": "f",
    "signed integer": "i",
    "unsigned integer": "u",
}


@dataclass(frozen=True, eq=False)
class Data:
    file: Path
    dtype: np.dtype[np.generic]
    offsets: list[int]
    shape: tuple[int, ...]
    slope: Array
    intercept: float

    def __call__(self, entry: int, gate: int | None = None) -> Array:
        stored = np.fromfile(
            self.file, self.dtype, math.prod(self.shape), offset=self.offsets[entry]
        )
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.reshape(self.shape).astype(np.float32, copy=False)
            values *= self.slope.astype(np.float32)
            values += np.float32(self.intercept)
        return values


def data_of(keys: Keys, entries: int, shape: tuple[int, int, int], slice_axis: int) -> Data:
    """A reader of each of several arrays of that shape."""
    for key in ("data compression", "data encode"):
        if keys.text(key).lower() not in ("", "none"):
            raise keys.error(f"'{key}' is set; save the data uncompressed.", key)
    for key in ("number of time frames", "number of time windows", "matrix size [4]"):
        if keys.count(key, 1, least=0) > 1:
            raise keys.error("it has several time frames; split it into one file for each.", key)
    dtype = dtype_of(keys)
    size = math.prod(shape) * dtype.itemsize
    offset = _BLOCK * keys.count("data starting block", 0, least=0)
    for key in ("data offset in bytes [1]", "data offset in bytes"):
        offset = keys.count(key, offset, least=0)
    offsets = [offset]
    for entry in range(2, entries + 1):
        offsets.append(keys.count(f"data offset in bytes [{entry}]", offsets[-1] + size, least=0))
    file = keys.file("name of data file")
    declared, present = max(offsets) + size - offset, file.stat().st_size - offset
    require_bytes(file, declared, present)
    within_memory(str(file), size + 4 * math.prod(shape))
    if present >= declared + shape[-1] * shape[-2] * dtype.itemsize:
        warn(f"{file} holds {present:,} bytes, but its header accounts for only {declared:,}.")
    slope = _slopes(keys, shape[slice_axis]).reshape(-1, *[1] * (2 - slice_axis))
    return Data(file, dtype, offsets, shape, slope, keys.number("NUD/rescale intercept") or 0.0)


def _slopes(keys: Keys, slices: int) -> Array:
    """One factor, or one for each slice. Writers give the same factor under several keys."""
    units = keys.text("quantification units")
    per_mm = re.fullmatch(r"1?/mm|mm\^?-1", units.lower().replace(" ", ""))
    names = ["NUD/rescale slope", "image scaling factor [1]", "image scaling factor"]
    for key in names + ["quantification units"] * (quantity(units) is not None):
        factors = np.array(keys.numbers(key, slices))
        if factors.size not in (0, 1, slices):
            raise keys.error(
                f"'{key}' has {factors.size} values; give one, or one for each of {slices} slices.",
                key,
            )
        if factors.any() and (factors != 1).any():
            break
    else:
        factors = np.ones(1)
    return factors * MM_PER_CM if per_mm else factors


def dtype_of(keys: Keys) -> np.dtype[np.generic]:
    name = " ".join(keys.text("number format").lower().replace("_", " ").split())
    name = name or "unsigned integer"
    if name not in _KINDS:
        cure = f"use one of {', '.join(_KINDS)}"
        raise keys.error(f"'number format' is {name!r:.40}; {cure}.", "number format")
    usual = {"float": 4, "short float": 4, "long float": 8}.get(name)
    key = "number of bytes per pixel"
    size = keys.count(key, usual)
    if size not in ((4, 8) if usual else (1, 2, 4, 8)):
        raise keys.error(f"'{key}' is {size}, which no {name} has; correct it.", key)
    key = "imagedata byte order"
    order = re.sub(r"[\s_-]", "", keys.text(key).lower())
    if order not in ("", "bigendian", "littleendian"):
        raise keys.error(f"'{key}' is {order!r:.40}; use BIGENDIAN or LITTLEENDIAN.", key)
    if not order and size > 1:
        warn(f"{keys.path} gives no '{key}'; taking Interfile's default, big-endian.")
    return np.dtype(f"{'<' if order == 'littleendian' else '>'}{_KINDS[name]}{size}")
