"""From a DICOM file's stored pixels to the values that they stand for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from .._base.optional import require
from . import _dicom_values as values

_AIR = -1000.0
_MAPPINGS = "RealWorldValueMappingSequence"


def is_ct(dataset: Any) -> bool:
    return values.words(dataset, "Modality") == ["CT"]


def frames(dataset: Any, indices: Array, divisor: float | None = None) -> Iterator[Array]:
    """The values of those frames, one at a time. A `divisor` replaces the file's own scaling."""
    pixels = require("pydicom.pixels", "DICOM")
    decoder = pixels.get_decoder(dataset.file_meta.TransferSyntaxUID)
    if not decoder.is_available:
        raise ImportError(
            f"these DICOM pixels are compressed as {decoder.UID.name}; install a decoder with: "
            "pip install pylibjpeg pylibjpeg-libjpeg pylibjpeg-openjpeg"
        )
    decoded = pixels.iter_pixels(dataset, indices=indices.tolist(), raw=True)
    for frame, stored in zip(indices.tolist(), decoded, strict=True):
        with np.errstate(over="ignore"):
            scaled = stored / divisor if divisor else _scaled(dataset, frame, stored)
            scaled = scaled.astype(np.float32)
        _blank_padding(dataset, stored, scaled)
        yield scaled


def report_scaling(dataset: Any) -> None:
    if values.text(dataset, "LossyImageCompression") == "01" and not is_ct(dataset):
        warn("the DICOM pixels went through lossy compression, so they are not the counts.")
    scale = values.private(dataset, 0x0011, "GEMS_GENIE_1", 0x3B)
    if isinstance(scale, float) and scale not in (0, 1) and not _mappings(dataset, 0):
        warn(f"GE's private Pixel Scale of {scale:g} is not applied; check the values' scale.")


def units(dataset: Any) -> str:
    """The UCUM code of what `frames` gives, in lower case; empty if the file has none."""
    mappings = _mappings(dataset, 0)
    return _units_of(mappings[0]) if mappings else ""


def _units_of(mapping: Any) -> str:
    return values.text(values.entry(mapping, "MeasurementUnitsCodeSequence"), "CodeValue").lower()


def _mappings(dataset: Any, frame: int) -> list[Any]:
    """The parts of the first mapping; later ones give the same pixels in other units."""
    if is_ct(dataset) and "RescaleSlope" in _rescaling(dataset, frame):
        return []
    holders = (
        values.entry(dataset, "PerFrameFunctionalGroupsSequence", frame),
        values.entry(dataset, "SharedFunctionalGroupsSequence"),
        dataset,
    )
    usable = [
        item
        for item in next((holder[_MAPPINGS] for holder in holders if holder.get(_MAPPINGS)), [])
        if values.number(item, "RealWorldValueSlope") or "RealWorldValueLUTData" in item
    ]
    return [item for item in usable if _units_of(item) == _units_of(usable[0])]


def _rescaling(dataset: Any, frame: int) -> Any:
    return values.of_frame(dataset, frame, "PixelValueTransformationSequence")


def _scaled(dataset: Any, frame: int, stored: Array) -> Array:
    if mappings := _mappings(dataset, frame):
        scaled = _mapped(mappings[0], stored)
        for mapping in mappings[1:]:
            inside = _is_mapped(mapping, stored) & ~_is_mapped(mappings[0], stored)
            scaled = np.where(inside, _mapped(mapping, stored), scaled)
        return scaled
    if dataset.get("ModalityLUTSequence"):
        return require("pydicom.pixels", "DICOM").apply_modality_lut(stored, dataset)
    item = _rescaling(dataset, frame)
    slope = values.number(item, "RescaleSlope") or 1.0
    return stored * slope + (values.number(item, "RescaleIntercept") or 0.0)


def _is_mapped(mapping: Any, stored: Array) -> Array:
    first, last = (
        values.number(mapping, f"RealWorldValue{end}ValueMapped") for end in ("First", "Last")
    )
    low, high = -np.inf if first is None else first, np.inf if last is None else last
    return (stored >= low) & (stored <= high)


def _mapped(mapping: Any, stored: Array) -> Array:
    table = values.numbers(mapping, "RealWorldValueLUTData")
    if table is None:
        slope = values.number(mapping, "RealWorldValueSlope") or 1.0
        return stored * slope + (values.number(mapping, "RealWorldValueIntercept") or 0.0)
    first = int(values.number(mapping, "RealWorldValueFirstValueMapped") or 0)
    return table.take(stored.astype(int) - first, mode="clip")


def _blank_padding(dataset: Any, stored: Array, scaled: Array) -> None:
    """Pixels outside the field of view become air, or no counts."""
    if values.text(dataset, "PixelPaddingValue") == "":
        return
    given = [dataset.get(f"PixelPadding{end}") for end in ("Value", "RangeLimit")]
    whole = [int.from_bytes(v, "little") if isinstance(v, bytes) else v for v in given]
    # Writers mix up signed and unsigned here, and the cast undoes that.
    ends = np.array([end for end in whole if end is not None], int).astype(stored.dtype)
    padded, blank = (stored >= ends.min()) & (stored <= ends.max()), _AIR * is_ct(dataset)
    if (scaled[padded] > blank).any():  # tissue may share the value, but padding reaches the edge
        from scipy import ndimage  # slow to import

        parts = ndimage.label(np.pad(padded, 1, constant_values=True), np.ones((3, 3)))[0]
        padded = parts[1:-1, 1:-1] == parts[0, 0]
    scaled[padded] = blank
