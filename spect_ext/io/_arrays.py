"""Reads formats that hold plain arrays: NumPy, MATLAB, TIFF, HDF5 and Zarr."""

import contextlib
import functools
import json
import logging
import math
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.messages import warn
from .._base.on_disk import portable
from .._base.optional import require
from . import _annex, _matlab
from ._exchange import Contents, geometry_of, read_hdf5, read_zarr
from ._files import FileFormatError, logged_by, parsing, require_bytes, series
from ._model import MM_PER_CM, Header, Run, Volume, centred_affine

_MM_PER_UNIT = {"m": 1e3, "meter": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "micron": 1e-3}
_MM_PER_UNIT |= {"microns": 1e-3, "\\u00b5m": 1e-3, "µm": 1e-3, "nm": 1e-6, "inch": 25.4}
_FORMATS = {"hdf5": "HDF5", "tiff": "TIFF", "zarr": "Zarr", "matlab": "MATLAB"}
_ANGLES = ("angles", "theta")


def read_header(path: Path, kind: str) -> Header:
    with parsing(path, _FORMATS.get(kind, kind)):
        contents = _READERS[kind](path)
        data, degrees, geometry = contents.data, contents.degrees, contents.geometry
        if "angles_degrees" in contents.annex:
            degrees = np.array(contents.annex["angles_degrees"], float)
            geometry = geometry_of(contents.annex, path) | geometry
        elif "row_spacing" in geometry and not _annex.is_ours(contents.record):
            # A TIFF's own spacing is between its pages, which are views.
            geometry = geometry | {"slice_spacing": geometry["row_spacing"]}
    if len(data.shape) not in (2, 3) or np.dtype(data.dtype).kind not in "biuf" or 0 in data.shape:
        raise FileFormatError(
            f"{path} holds {data.dtype} of shape {data.shape}; projections are real numbers as "
            "(views, slices, bins) or (views, bins)."
        )
    if kind == "matlab":
        data = _matlab.views_first(data, None if degrees is None else degrees.size, path)
    views, rows, bins = data.shape[0], math.prod(data.shape[1:-1]), data.shape[-1]
    within_limits(str(path), views=views, slices=rows, bins=bins)
    if degrees is not None and (degrees.shape != (views,) or not np.isfinite(degrees).all()):
        raise FileFormatError(f"{path} needs one finite angle for each of its {views} views.")
    pixel, spacing = (
        MM_PER_CM * geometry[key] if geometry.get(key, 0) > 0 else None
        for key in ("pixel_size", "slice_spacing")
    )
    header = Header(
        _FORMATS.get(kind, "NumPy"),
        (path, *series(path, kind)),
        (views, rows, bins),
        [Run(views, 0.0, None, False) if degrees is None else _run(degrees)],
        functools.partial(_the_only_window, portable(data)),
        pixel_mm=pixel,
        row_mm=spacing,
        center=geometry.get("center"),
    )
    with parsing(path, header.format):
        return _annex.restored_header(header, contents.annex)


def _run(degrees: Array) -> Run:
    def is_one_way(travel: Array) -> bool:
        return bool((np.diff(travel) >= 0).all() or (np.diff(travel) <= 0).all())

    travel = degrees - degrees[0]
    unwrapped = np.unwrap(travel, period=360)  # the angles may pass through 0
    if not is_one_way(travel) and is_one_way(unwrapped) and np.ptp(unwrapped) <= 360.5:
        travel = unwrapped
    steps = np.diff(travel if is_one_way(travel) else unwrapped)
    clockwise = bool(steps.size and np.median(steps) < 0)
    return Run(len(degrees), float(degrees[0]), -travel if clockwise else travel, clockwise)


def _the_only_window(data: Any, window: int, gate: int | None) -> Any:
    return data


def read_volume(path: Path, kind: str) -> Volume:
    with parsing(path, _FORMATS.get(kind, kind)):
        contents = _READERS[kind](path)
        image, geometry, affine = contents.data, contents.geometry, None
        if len(image.shape) not in (2, 3) or np.dtype(image.dtype).kind not in "biuf":
            raise FileFormatError(
                f"{path} holds {image.dtype} of shape {image.shape}, not an image."
            )
        image = _matlab.slices_first(image, path) if kind == "matlab" else image
        if "pixel_size" in geometry:
            pixel = geometry["pixel_size"]
            cm = (pixel, geometry.get("row_spacing", pixel), geometry.get("slice_spacing", pixel))
            affine = centred_affine((1, *image.shape)[-3:], tuple(MM_PER_CM * np.array(cm)))
        volume = Volume(image, affine, files=(path, *series(path, kind)), _by_rows=True)
        return _annex.restored_volume(volume, contents.annex, contents.record)


def _check_npy(file: IO[bytes], path: Path, size: int) -> None:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise FileFormatError(f"{path} holds Python objects, which are not loaded; save numbers.")
    require_bytes(path, math.prod(shape) * dtype.itemsize, size - file.tell())


def sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def fingerprint(path: Path) -> int:
    """Tells whether a sidecar still belongs to its array, without reading all of a large one."""
    size, crc = path.stat().st_size, 0
    with path.open("rb") as file:
        for start in range(0, size, max(size // 64, 2**14)):
            file.seek(start)
            crc = zlib.crc32(file.read(2**14), crc)
    return crc


def _npy(path: Path) -> Contents:
    with path.open("rb") as file:
        _check_npy(file, path, path.stat().st_size)
    contents, record, annex = Contents(np.load(path, mmap_mode="r")), {}, {}
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):  # it need not be ours
        record = dict(json.loads(sidecar(path).read_bytes()))
        annex = dict(record.pop(_annex.NAME))
    if not annex:
        return contents
    if annex.get("fingerprint") != fingerprint(path):
        warn(f"{sidecar(path)} describes another array than {path} now holds, so it is not used.")
        return contents
    geometry = geometry_of(annex, path)
    added = annex.get("no_settings", geometry)
    record = {key: value for key, value in record.items() if key not in added}
    return replace(contents, geometry=geometry, annex=annex, record=record)


def _npz(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        within_memory(str(path), sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_npy(file, path, member.file_size)
    with np.load(path) as archive:
        arrays = dict(archive)
    radians = next((arrays[key] for key in _ANGLES if key in arrays), None)
    if radians is not None and np.ptp(radians) > 6 * np.pi:
        raise FileFormatError(f"{path} has angles that look like degrees; save radians.")
    degrees = None if radians is None else np.degrees(radians.astype(float)).ravel()
    annex = dict(json.loads(str(arrays.get(_annex.NAME, "{}"))))
    return Contents(_the_data(arrays, path, "NumPy"), degrees, geometry_of(arrays, path), annex)


def _the_data(arrays: Mapping[str, Array], path: Path, kind: str) -> Array:
    named = [key for key in ("projections", "data", "attenuation") if key in arrays]
    images = named or [key for key in arrays if arrays[key].squeeze().ndim > 1]
    images = images or [key for key in arrays if arrays[key].ndim > 1]
    if not named and len(images) != 1:
        raise FileFormatError(
            f"{path} holds the {kind} arrays {list(arrays)}; save the one you want alone, or under "
            "the name 'projections' or 'attenuation'."
        )
    return arrays[images[0]]


def _mat(path: Path) -> Contents:
    arrays = _matlab.variables_of(path)
    angles = next((arrays[key].astype(float).ravel() for key in _ANGLES if key in arrays), None)
    if angles is not None and angles.size > 1 and np.ptp(angles) <= 2 * np.pi + 0.01:
        angles = np.degrees(angles)  # no scan turns by only 6 degrees
    return Contents(_the_data(arrays, path, "MATLAB"), angles, geometry_of(arrays, path))


def _tiff(path: Path) -> Contents:
    tifffile = require("tifffile", "TIFF")
    files = sorted(
        series(path, "tiff"), key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name)
    )
    images, geometry = [], {}
    notes: dict[str, Any] = {}
    for file in files:
        with logged_by("tifffile") as records, tifffile.TiffFile(file) as tiff:
            stacks = tiff.series
            within_memory(str(path), 2 * len(files) * sum(stack.nbytes for stack in stacks))
            if tiff.pages.first.compression == 1:
                require_bytes(file, sum(stack.nbytes for stack in stacks), file.stat().st_size)
            images += [stack.asarray() for stack in stacks]
            notes = tiff.imagej_metadata or {}
            unit = _MM_PER_UNIT.get(str(notes.get("unit", "")).lower())
            if unit:
                geometry["pixel_size"] = unit / tiff.pages.first.resolution[0] / MM_PER_CM
                geometry["row_spacing"] = unit / tiff.pages.first.resolution[1] / MM_PER_CM
                if "spacing" in notes:
                    geometry["slice_spacing"] = unit * notes["spacing"] / MM_PER_CM
        if any(record.levelno >= logging.ERROR for record in records):  # it drops pages and goes on
            raise FileFormatError(f"{file} is damaged or cut short; copy it again.")
    if len({image.shape for image in images}) != 1:
        raise FileFormatError(f"{path} holds images of different sizes; keep one stack.")
    record, annex = {}, {}
    with contextlib.suppress(ValueError, TypeError, KeyError):  # it need not be ours
        record = dict(json.loads(notes["Info"]))
        annex = dict(record.pop(_annex.NAME))
    data = images[0] if len(images) == 1 else np.stack(images)
    shape = annex.get("shape", ())
    if math.prod(shape) == data.size and list(data.shape) == [n for n in shape if n > 1]:
        data = data.reshape(shape)  # TIFF drops axes of length 1
    return Contents(data, None, geometry, annex if list(data.shape) == shape else {}, record)


_READERS = {
    "npy": _npy,
    "npz": _npz,
    "matlab": _mat,
    "tiff": _tiff,
    "hdf5": read_hdf5,
    "zarr": read_zarr,
}
