"""Reads formats that hold plain arrays: NumPy, TIFF, HDF5, Zarr and NIfTI."""

import functools
import gzip
import logging
import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.messages import warn
from .._base.on_disk import Hdf5Array, portable
from .._base.optional import require
from ._files import FileFormatError, logged_by, parsing, require_bytes, series
from ._model import MM_PER_CM, Header, Run, Volume, centred_affine

# NIfTI's x and y point the other way from DICOM's.
RAS_FROM_LPS = np.diag([-1.0, -1, 1, 1])
_MM_PER_UNIT = {"m": 1e3, "meter": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "micron": 1e-3}
_GEOMETRY = ("pixel_size", "slice_spacing", "center")


def read_header(path: Path, kind: str) -> Header:
    with parsing(path, kind):
        data, degrees, geometry = _PROJECTION_READERS[kind](path)
        pixel, spacing = (
            MM_PER_CM * float(geometry[key]) if key in geometry else None for key in _GEOMETRY[:2]
        )
    if len(data.shape) not in (2, 3) or np.dtype(data.dtype).kind not in "biuf" or 0 in data.shape:
        raise FileFormatError(
            f"{path} holds {data.dtype} of shape {data.shape}; projections are real numbers as "
            "(views, slices, bins) or (views, bins)."
        )
    views, rows, bins = data.shape[0], math.prod(data.shape[1:-1]), data.shape[-1]
    within_limits(str(path), views=views, slices=rows, bins=bins)
    run = Run(views, 0.0, None, False)
    if degrees is not None:
        if degrees.shape != (views,) or not np.isfinite(degrees).all():
            raise FileFormatError(f"{path} needs one finite angle for each of its {views} views.")
        travel = degrees - degrees[0]
        clockwise = bool(travel[-1] < 0)
        run = Run(views, float(degrees[0]), -travel if clockwise else travel, clockwise)
    return Header(
        {"hdf5": "HDF5", "tiff": "TIFF", "zarr": "Zarr"}.get(kind, "NumPy"),
        (path, *series(path, kind)),
        (views, rows, bins),
        [run],
        functools.partial(_the_only_window, portable(data)),
        pixel_mm=pixel,
        row_mm=spacing,
        center=geometry.get("center"),
    )


def _the_only_window(data: Any, window: int, gate: int | None) -> Any:
    return data


def read_volume(path: Path, kind: str) -> Volume:
    with parsing(path, kind):
        if kind == "nifti":
            return _nifti(path)
        image, _, geometry = _PROJECTION_READERS[kind](path)
        if len(image.shape) not in (2, 3) or np.dtype(image.dtype).kind not in "biuf":
            raise FileFormatError(
                f"{path} holds {image.dtype} of shape {image.shape}, not an image."
            )
        affine = None
        if "pixel_size" in geometry:
            pixel = MM_PER_CM * float(geometry["pixel_size"])
            apart = MM_PER_CM * float(geometry.get("slice_spacing", geometry["pixel_size"]))
            affine = centred_affine((1, *image.shape)[-3:], (pixel, pixel, apart))
    return Volume(image, affine, files=(path, *series(path, kind)))


_Contents = tuple[Any, Array | None, Mapping[str, Any]]


def _check_npy(file: IO[bytes], path: Path, size: int) -> None:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise FileFormatError(f"{path} holds Python objects, which are not loaded; save numbers.")
    require_bytes(path, math.prod(shape) * dtype.itemsize, size - file.tell())


def _npy(path: Path) -> _Contents:
    with path.open("rb") as file:
        _check_npy(file, path, path.stat().st_size)
    return np.load(path, mmap_mode="r"), None, {}


def _npz(path: Path) -> _Contents:
    with zipfile.ZipFile(path) as archive:
        within_memory(str(path), sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_npy(file, path, member.file_size)
    with np.load(path) as arrays:
        named = [key for key in ("projections", "data", "attenuation") if key in arrays]
        images = named or [key for key in arrays if arrays[key].ndim > 1]
        if not named and len(images) != 1:
            raise FileFormatError(f"{path} holds {list(arrays)}; name the data 'projections'.")
        radians = next((arrays[key] for key in ("angles", "theta") if key in arrays), None)
        if radians is not None and np.ptp(radians) > 6 * np.pi:
            raise FileFormatError(f"{path} has angles that look like degrees; save radians.")
        degrees = None if radians is None else np.degrees(radians.astype(float))
        return arrays[images[0]], degrees, {key: arrays[key] for key in _GEOMETRY if key in arrays}


def _tiff(path: Path) -> _Contents:
    tifffile = require("tifffile", "TIFF")
    files = sorted(
        series(path, "tiff"), key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name)
    )
    images, geometry = [], {}
    for file in files:
        with logged_by("tifffile") as records, tifffile.TiffFile(file) as tiff:
            stacks = tiff.series
            within_memory(str(path), 2 * len(files) * sum(stack.nbytes for stack in stacks))
            if tiff.pages.first.compression == 1:
                require_bytes(file, sum(stack.nbytes for stack in stacks), file.stat().st_size)
            images += [stack.asarray() for stack in stacks]
            unit = _MM_PER_UNIT.get((tiff.imagej_metadata or {}).get("unit", ""))
            if unit:
                geometry["pixel_size"] = unit / tiff.pages.first.resolution[0] / MM_PER_CM
                if "spacing" in tiff.imagej_metadata:
                    geometry["slice_spacing"] = unit * tiff.imagej_metadata["spacing"] / MM_PER_CM
        if any(record.levelno >= logging.ERROR for record in records):  # it drops pages and goes on
            raise FileFormatError(f"{file} is damaged or cut short; copy it again.")
    if len({image.shape for image in images}) != 1:
        raise FileFormatError(f"{path} holds images of different sizes; keep one stack.")
    return images[0] if len(images) == 1 else np.stack(images), None, geometry


def _hdf5(path: Path) -> _Contents:
    h5py = require("h5py", "HDF5")
    with h5py.File(path, "r") as file:
        data, degrees, geometry = _data_exchange(file, path)
        if data.size and not data.is_virtual and data.id.get_storage_size() == 0:
            require_bytes(path, data.nbytes, 0)
        return Hdf5Array.of(data), degrees, geometry


def _zarr(path: Path) -> _Contents:
    store = require("zarr", "Zarr").open(str(path), mode="r")
    return (store, None, {}) if hasattr(store, "shape") else _data_exchange(store, path)


def _data_exchange(root: Any, path: Path) -> _Contents:
    if "exchange/data" not in root:
        raise FileFormatError(f"{path} has no /exchange/data; save it in the Data Exchange layout.")
    if "exchange/data_white" in root:
        warn(f"{path} has flat fields, which are not applied: the data are taken as emission.")
    data, degrees = root["exchange/data"], None
    axes = _attribute(data, "axes")
    if "theta" in axes and not axes.startswith("theta"):
        raise FileFormatError(f"{path} has the axes {axes!r:.40}; save it as theta:y:x.")
    if "exchange/theta" in root:
        theta = root["exchange/theta"]
        within_memory(f"theta in {path}", 1000 * math.prod(theta.shape))
        degrees, units = np.array(theta[...], float), _attribute(theta, "units")
        if not units and degrees.size > 8 and np.ptp(degrees) <= 2 * np.pi + 0.01:
            warn(f"theta in {path} has no units and spans under 6.3, so it is read as radians.")
            units = "radians"
        degrees = np.degrees(degrees) if units.startswith("rad") else degrees
    return (
        data,
        degrees,
        {key: np.array(data.attrs[key], float) for key in _GEOMETRY if key in data.attrs},
    )


def _attribute(array: Any, name: str) -> str:
    value = array.attrs.get(name, "")
    return (value.decode() if isinstance(value, bytes) else str(value)).lower()


def _nifti(path: Path) -> Volume:
    nibabel = require("nibabel", "NIfTI")
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        kind = nibabel.Nifti2Image if file.read(8)[4:] == b"n+2\0" else nibabel.Nifti1Image
        file.seek(0)
        image = kind.from_stream(file)
        if math.prod(image.shape[3:]) != 1:
            raise FileFormatError(f"{path} has shape {image.shape}; pass one 3-D image.")
        declared = math.prod(image.shape) * image.get_data_dtype().itemsize
        within_memory(str(path), 2 * declared)
        require_bytes(path, declared, file.seek(0, 2) - image.dataobj.offset)
        values = image.get_fdata(dtype=np.float32).reshape((*image.shape, 1)[:3]).T
    header = image.header
    unit = _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1)
    if not (header["sform_code"] or header["qform_code"]):
        warn(f"{path} gives no orientation; its axes are taken as columns, rows and slices.")
        spacing = unit * header["pixdim"][1:4]
        return Volume(values, centred_affine(values.shape, tuple(spacing)), files=(path,))
    return Volume(
        values, np.diag([unit, unit, unit, 1]) @ RAS_FROM_LPS @ image.affine, True, None, (path,)
    )


_PROJECTION_READERS = {"npy": _npy, "npz": _npz, "tiff": _tiff, "hdf5": _hdf5, "zarr": _zarr}
