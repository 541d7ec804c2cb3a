"""Reads HDF5 files and Zarr stores in the Data Exchange layout."""

import json
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import warn
from .._base.on_disk import Converted, Hdf5Array, portable
from .._base.optional import require
from . import _annex
from ._files import FileFormatError, require_bytes
from ._model import MM_PER_CM
from ._text import quantity

GEOMETRY = ("pixel_size", "slice_spacing", "center")
# Unwritten chunks read as zeros, so a tiny store can declare years of work.
_SURELY_POSSIBLE, _BEST_PACKING, _MOST_BYTES = 2**34, 10_000, 2**47


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file of plain arrays holds. The values of `geometry` are in cm and bins."""

    data: Any
    degrees: Array | None = None
    geometry: dict[str, Any] = field(default_factory=dict)
    annex: dict[str, Any] = field(default_factory=dict)
    record: object = None


def geometry_of(given: Any, path: Path) -> dict[str, Any]:
    """From attributes or variables, which may be arrays of one element, or text."""
    geometry: dict[str, Any] = {}
    for key in (key for key in GEOMETRY if key in given):
        values = np.ravel(given[key])
        bare = "" if key == "center" else _text(given.get(f"{key}_units")) or "cm"
        if values.dtype.kind in "SUO" or bare not in ("", "cm"):
            texts = (f"{_text(value)} {bare * _text(value)[-1:].isdigit()}" for value in values)
            values = np.array([quantity(text, bare and "cm") for text in texts], float)
            values = values / MM_PER_CM if bare else values
        single = values.size > 0 and (values == values[0]).all()
        if not np.isfinite(values).all() or not (single or (key == "center" and values.size)):
            raise FileFormatError(f"{key} in {path} is not one usable number; correct it.")
        geometry[key] = float(values[0]) if single else values.astype(float)
    return geometry


def _text(value: Any) -> str:
    """In lower case. Several strings are joined by colons."""
    if value is None or type(value).__name__ == "Empty":
        return ""
    parts = (part.decode() if isinstance(part, bytes) else str(part) for part in np.ravel(value))
    return ":".join(part.strip("\0 ") for part in parts).lower()


def read_hdf5(path: Path) -> Contents:
    with require("h5py", "HDF5").File(path, "r") as file:
        data = _data(file, path)
        elsewhere = data.is_virtual or data.external
        stored = data.nbytes if elsewhere else data.id.get_storage_size()
        if data.size and stored == 0:
            require_bytes(path, data.nbytes, 0)
        _require_possible(path, data, stored)
        return _contents(file, data, Hdf5Array.of(data), path)


def read_zarr(path: Path) -> Contents:
    root = require("zarr", "Zarr").open(str(path), mode="r")
    bare = hasattr(root, "shape")
    data, stored = root if bare else _data(root, path), 0
    if _declared(data) > _SURELY_POSSIBLE:
        for folder, _, names in os.walk(path):
            stored += sum(os.path.getsize(os.path.join(folder, name)) for name in names)
            if stored * _BEST_PACKING > _declared(data):
                break
    _require_possible(path, data, stored)
    return _contents({} if bare else root, data, portable(data), path)


def _declared(data: Any) -> int:
    return math.prod(data.shape) * data.dtype.itemsize


def _require_possible(path: Path, data: Any, stored: int) -> None:
    if _declared(data) > min(max(_SURELY_POSSIBLE, _BEST_PACKING * stored), _MOST_BYTES):
        raise FileFormatError(
            f"{path} declares the shape {data.shape}, or {_declared(data) / 2**30:,.0f} GiB, which "
            "it does not hold; copy it again, or correct its shape."
        )
    within_memory(f"one chunk of {path}", math.prod(data.chunks or ()) * data.dtype.itemsize)


def _data(root: Any, path: Path) -> Any:
    if "exchange/data" not in root:
        raise FileFormatError(f"{path} has no /exchange/data; save it in the Data Exchange layout.")
    return root["exchange/data"]


def _contents(root: Any, data: Any, lazy: Any, path: Path) -> Contents:
    if "exchange/data_white" in root:
        warn(f"{path} has flat fields, which are not applied: the data are taken as emission.")
    attributes = {k: v for k, v in data.attrs.items() if type(v).__name__ != "Empty"}
    axes = re.split(r"[\s:,]+", _text(attributes.get("axes")))
    if "theta" in axes and (axes[0] != "theta" or axes[1:] == ["x", "y"]):
        raise FileFormatError(f"{path} has the axes {':'.join(axes)!r:.40}; save it as theta:y:x.")
    scale, offset = (quantity(_text(attributes.get(k))) for k in ("scale_factor", "add_offset"))
    if offset:
        raise FileFormatError(f"{path} has an add_offset; save the values that it stands for.")
    return Contents(
        Converted(lazy, scale) if scale and scale != 1 else lazy,
        _degrees(root["exchange/theta"], path) if "exchange/theta" in root else None,
        geometry_of(attributes, path),
        dict(json.loads(attributes.get(_annex.NAME, "{}"))),
        attributes.get("spect-ext"),
    )


def _degrees(theta: Any, path: Path) -> Array:
    within_memory(f"theta in {path}", 1000 * math.prod(theta.shape))
    angles = np.atleast_1d(np.array(theta[...], float).squeeze())
    units = _text(theta.attrs.get("units", theta.attrs.get("unit")))
    if not units and angles.size > 8 and np.ptp(angles) <= 2 * np.pi + 0.01:
        warn(f"theta in {path} has no units and spans under 6.3, so it is read as radians.")
        units = "radians"
    if units and not units.startswith(("rad", "deg", "°")):
        raise FileFormatError(f"theta in {path} has the units {units!r:.20}; use degrees.")
    return np.degrees(angles) if units.startswith("rad") else angles
