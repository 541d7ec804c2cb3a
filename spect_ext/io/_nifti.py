"""Reads NIfTI, as one file or a pair, and its ancestor Analyze. Writes NIfTI-1."""

import gzip
import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.limits import within_memory
from .._base.messages import warn
from .._base.optional import require
from .._base.version import __version__
from . import _annex
from ._files import FileFormatError, logged_by, parsing, partner, require_bytes
from ._model import Volume, centred_affine

# NIfTI's x and y point the other way from DICOM's.
_RAS_FROM_LPS = np.diag([-1.0, -1, 1, 1])
_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}


def _opened(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        zipped = file.read(3) == b"\x1f\x8b\x08"
    return gzip.open(path) if zipped else path.open("rb")


def read_volume(path: Path) -> Volume:
    nibabel = require("nibabel", "NIfTI")
    head = partner(path, ".img", ".hdr") or path
    with parsing(head, "NIfTI"), logged_by("nibabel.global"), _opened(head) as file:
        start = file.read(348)
        file.seek(0)
        kinds = {b"n+1": nibabel.Nifti1Header, b"ni1": nibabel.nifti1.Nifti1PairHeader}
        kinds |= {b"n+2": nibabel.Nifti2Header, b"ni2": nibabel.nifti2.Nifti2PairHeader}
        magic = start[4:7] if start[4:7] in kinds else start[344:347]
        header = kinds.get(magic, nibabel.Spm2AnalyzeHeader).from_fileobj(file)
    data = head if magic in (b"n+1", b"n+2") else partner(head, ".hdr", ".img")
    if data is None:
        raise FileNotFoundError(f"{head} is the header of a pair; put its .img file beside it.")
    with parsing(data, "NIfTI"):
        shape = header.get_data_shape()
        if math.prod(shape[3:]) != 1 or header.get_data_dtype().kind not in "iuf":
            raise FileFormatError(f"{path} has shape {shape}; pass one 3-D image of real numbers.")
        declared = math.prod(shape) * header.get_data_dtype().itemsize
        within_memory(str(path), 2 * declared)
        with _opened(data) as file:
            require_bytes(data, declared, file.seek(0, 2) - header.get_data_offset())
            values = np.array(header.data_from_fileobj(file), np.float32)
        files = tuple(dict.fromkeys((path, head, data)))
        return _placed(values.reshape((*shape, 1, 1)[:3]).T, header, magic in kinds, files)


def _placed(values: Any, header: Any, is_nifti: bool, files: tuple[Path, ...]) -> Volume:
    unit = _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1) if is_nifti else 1
    if not (is_nifti and (header["sform_code"] or header["qform_code"])):
        warn(f"{files[0]} gives no orientation; its axes are taken as columns, rows and slices.")
        spacing = unit * header["pixdim"][1:4]
        return Volume(values, centred_affine(values.shape, tuple(spacing)), files=files)
    affine = header.get_best_affine()
    if header["qform_code"] and np.linalg.det(affine) * np.linalg.det(header.get_qform()) < 0:
        warn(
            f"the qform of {files[0]} mirrors its sform; using the sform, so check left and right."
        )
    volume = Volume(values, np.diag([unit] * 3 + [1]) @ _RAS_FROM_LPS @ affine, True, None, files)
    comments = [one.get_content() for one in header.extensions if one.get_code() == 6]
    unplaced = header["sform_code"] == 2 and header["aux_file"].item() == b"no position"
    return _annex.restored_volume(volume, {"placed": not unplaced}, next(iter(comments), None))


def write_volume(path: Path, volume: Volume, record: Mapping[str, Any]) -> None:
    nibabel = require("nibabel", "NIfTI")
    affine = _RAS_FROM_LPS @ np.array(volume.affine)
    image = nibabel.Nifti1Image(volume.values.T, affine)
    space = "scanner" if volume.placed else "aligned"
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    square = np.allclose(axes.T @ axes, np.eye(3), atol=1e-4)  # a qform cannot shear
    image.set_qform(affine, space if square else "unknown")
    image.set_sform(affine, space)
    image.header.set_xyzt_units("mm")
    image.header["aux_file"] = b"" if volume.placed else b"no position"
    image.header["descrip"] = f"spect-ext {__version__} {record.get('method', '')}".encode()[:79]
    comment = nibabel.nifti1.Nifti1Extension("comment", json.dumps(record).encode())
    image.header.extensions.append(comment)
    zipped = path.name.lower().endswith(".gz")
    with gzip.GzipFile(path, "wb", 1, mtime=0) if zipped else path.open("wb") as file:
        image.to_stream(file)
