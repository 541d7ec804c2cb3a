"""Checked access to the values and pixels of a DICOM file."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.optional import require
from ._files import FileFormatError, logged_by, parsing, require_bytes

_LONGEST_SIDE = 4096  # of a compressed frame, whose size the file's own does not bound
_QUIET = ("ignore", None, Warning, re.compile(r"pydicom\b"), 0)
MAKER = "spect-ext"
# Our model name. Files without it give a volume's corner as the position of their projections,
# and a made-up frame duration.
LAYOUT = "spect-ext layout 2"
ANNEX_GROUP, ANNEX_ELEMENT = 0x0071, 0x01


@contextlib.contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """pydicom's complaints about invalid values quote them, and they may be a patient's."""
    # catch_warnings would swap the process's whole list, which is not safe among threads.
    filters: Any = warnings.filters
    filters.insert(0, _QUIET)
    try:
        with parsing(path, "DICOM"), logged_by("pydicom"):
            yield
    finally:
        with contextlib.suppress(ValueError):  # the program has reset its filters
            filters.remove(_QUIET)


def load(path: Path) -> Any:
    pydicom = require("pydicom", "DICOM")
    within_memory(str(path), 2 * path.stat().st_size)
    # From memory, a length that runs past the end costs nothing.
    dataset = pydicom.dcmread(io.BytesIO(path.read_bytes()), force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        uids, implicit = pydicom.uid, dataset.original_encoding[0]
        syntax = uids.ImplicitVRLittleEndian if implicit else uids.ExplicitVRLittleEndian
        dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def numbers(item: Any, keyword: str) -> Array | None:
    try:
        value = item.get(keyword)
        if value is None or value == "":
            return None
        array = np.array(value, float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if not (np.abs(array) < 1e15).all():
        raise FileFormatError(f"the DICOM attribute {keyword} is no usable number; correct it.")
    return array if array.size else None


def number(item: Any, keyword: str) -> float | None:
    values = numbers(item, keyword)
    return None if values is None else float(values[0])


def words(item: Any, keyword: str) -> list[str]:
    value = item.get(keyword) or []
    return [str(word).strip().upper() for word in ([value] if isinstance(value, str) else value)]


def text(item: Any, keyword: str) -> str:
    value = item.get(keyword)
    return "" if value is None else str(value).strip()


def private(dataset: Any, group: int, creator: str, element: int) -> Any:
    """None if it is absent. An implicit transfer syntax leaves the value as bytes."""
    try:
        return dataset.private_block(group, creator)[element].value
    except KeyError:
        return None


def is_ours(dataset: Any) -> bool:
    return text(dataset, "Manufacturer") == MAKER


def has_first_layout(dataset: Any) -> bool:
    return is_ours(dataset) and text(dataset, "ManufacturerModelName") != LAYOUT


def annex(dataset: Any) -> dict[str, Any]:
    return dict(json.loads(private(dataset, ANNEX_GROUP, MAKER, ANNEX_ELEMENT) or "{}"))


def of_frame(dataset: Any, frame: int, group: str) -> Any:
    """The item of a functional group that holds for a frame; in a classic file, the file."""
    own = entry(dataset, "PerFrameFunctionalGroupsSequence", frame)
    shared = entry(dataset, "SharedFunctionalGroupsSequence")
    return entry(own, group) or entry(shared, group) or dataset


def entry(dataset: Any, keyword: str, index: int = 0) -> Any:
    """An item of a sequence, or an empty stand-in."""
    items = dataset.get(keyword) or []
    return items[index] if index < len(items) else {}


def pixel_shape(dataset: Any, path: Path) -> tuple[int, int, int]:
    """(frames, rows, columns), once the file is known to hold that much."""
    if "PixelData" not in dataset:
        raise FileFormatError(f"{path} is cut short or holds no image; export or copy it again.")
    frames = int(number(dataset, "NumberOfFrames") or 1)
    rows, columns = (int(number(dataset, key) or 0) for key in ("Rows", "Columns"))
    if min(frames, rows, columns) < 1 or (number(dataset, "SamplesPerPixel") or 1) != 1:
        raise FileFormatError(f"{path} declares no grey-scale frames; export it again.")
    present = len(dataset.PixelData or b"")
    if dataset.file_meta.TransferSyntaxUID.is_compressed:
        require_bytes(path, 8 * frames, present)
        if max(rows, columns) > _LONGEST_SIDE:
            raise FileFormatError(f"{path} declares compressed frames of {rows} by {columns}.")
    else:
        bits = int(number(dataset, "BitsAllocated") or 16)
        require_bytes(path, frames * rows * columns * bits // 8, present)
    within_memory(str(path), 8 * frames * rows * columns)
    return frames, rows, columns


def orientation(item: Any) -> Array | None:
    """The unit vectors along a row and down a column, if the file has sound ones."""
    values = numbers(item, "ImageOrientationPatient")
    if values is None or values.size != 6:
        return None
    axes = values.reshape(2, 3)
    return axes if np.allclose(axes @ axes.T, np.eye(2), atol=1e-2) else None


def position(item: Any) -> Array | None:
    values = numbers(item, "ImagePositionPatient")
    return values if values is not None and values.size == 3 else None
