"""Reads DICOM NM files of image type TOMO (PS3.3 C.8.4)."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits
from .._base.messages import warn
from . import _annex, _dicom_pixels
from . import _dicom_values as values
from ._dicom_heads import Head, converging_of, doubts_of, heads_of
from ._dicom_position import locator
from ._dicom_study import study_of
from ._files import FileFormatError, WrongContentError
from ._model import Header, Run, Window

_VECTORS = ("EnergyWindow", "Rotation", "Detector", "AngularView", "RRInterval", "TimeSlot")
_WINDOW, _ROTATION, _HEAD, _VIEW, _INTERVAL, _SLOT = range(6)
_SAME_PLACE = 1.0  # mm


@dataclass(frozen=True, eq=False)
class Bed:
    """The rotations at one position of the couch, which is in the maker's own terms and mm."""

    header: Header
    traverse: float
    height: float


def read_header(path: Path) -> Header:
    beds = read_beds(path)
    if len(beds) > 1:
        raise FileFormatError(
            f"the couch moves between the rotations of {path}; export each one alone."
        )
    return beds[0].header


def read_beds(path: Path) -> list[Bed]:
    if path.is_dir():
        raise FileFormatError(f"{path} is a folder, but DICOM projections are one file; name it.")
    with values.reading(path):
        dataset = values.load(path)
        _require_projections(dataset, path)
        index = _frame_index(dataset, path, values.pixel_shape(dataset, path)[0])
        heads = heads_of(dataset, np.unique(index[:, _HEAD]).tolist())
        _report_contradictions(dataset, index)
        _dicom_pixels.report_scaling(dataset)
        beds = [
            Bed(_header(dataset, path, index, heads, rotations), *place)
            for place, rotations in _couch_positions(dataset, index).items()
        ]
    for bed in beds:
        views, rows, bins = bed.header.shape
        within_limits(str(path), views=views, slices=rows, bins=bins)
    return beds


def _couch_positions(dataset: Any, index: Array) -> dict[tuple[float, float], list[int]]:
    places: dict[tuple[float, float], list[int]] = {}
    for rotation in np.unique(index[:, _ROTATION]).tolist():
        item = values.entry(dataset, "RotationInformationSequence", rotation)
        own = (values.number(item, "TableTraverse") or 0, values.number(item, "TableHeight") or 0)
        near = (place for place in places if np.abs(np.subtract(place, own)).max() < _SAME_PLACE)
        places.setdefault(next(near, own), []).append(rotation)
    return places


def _header(
    dataset: Any, path: Path, index: Array, heads: dict[int, Head], rotations: list[int]
) -> Header:
    every_view, view_of = np.unique(index[:, _ROTATION : _VIEW + 1], axis=0, return_inverse=True)
    windows, gates = (int(index[:, column].max()) + 1 for column in (_WINDOW, _SLOT))
    if len(index) != len(every_view) * windows * len(np.unique(index[:, _INTERVAL:], axis=0)):
        raise FileFormatError(f"{path} lacks frames for some views, windows or gates.")
    wanted = np.isin(every_view[:, 0], rotations)
    views, view_of = every_view[wanted], np.where(wanted, wanted.cumsum() - 1, -1)[view_of.ravel()]
    corrected = tuple(word for word in values.words(dataset, "CorrectedImage") if word)
    runs = []
    for rotation, head in np.unique(views[:, :2], axis=0).tolist():
        steps = views[(views[:, :2] == (rotation, head)).all(axis=1), 2]
        runs.append(_run(dataset, rotation, head, heads[head], steps, corrected))
    items = [values.entry(dataset, "RotationInformationSequence", i) for i in rotations]
    if len({values.number(item, "ActualFrameDuration") for item in items}) > 1:
        warn("the rotations have different frame durations, which are not corrected for.")
    spacing, rising = values.numbers(dataset, "PixelSpacing"), heads[min(heads)].rising
    strides = {
        number: (1 if head.rising == rising else -1, -1 if head.mirrored else 1)
        for number, head in heads.items()
    }
    header = Header(
        "DICOM",
        (path,),
        (len(views), *values.pixel_shape(dataset, path)[1:]),
        runs,
        functools.partial(_counts, dataset, path, index, view_of, strides),
        zero=-180,
        pixel_mm=None if spacing is None else float(spacing[-1]),
        row_mm=None if spacing is None else float(spacing[0]),
        windows=[_window(dataset, number) for number in range(windows)],
        gates=gates,
        field_of_view_mm=_field_of_view(dataset),
        corrected=corrected,
        locate=locator(dataset, list(heads.values())),
        rising=rising,
        frame_of_reference=values.text(dataset, "FrameOfReferenceUID") or None,
        study=study_of(dataset, every_view, wanted),
        converging=converging_of(dataset, path),
        doubts=doubts_of(heads),
        dicom=dataset,
    )
    return _annex.restored_header(header, values.annex(dataset))


def _counts(
    dataset: Any,
    path: Path,
    index: Array,
    view_of: Array,
    strides: dict[int, tuple[int, int]],
    window: int,
    gate: int | None,
) -> Array:
    wanted = (index[:, _WINDOW] == window) & (view_of >= 0)
    if gate is not None:
        wanted &= (index[:, _SLOT] == gate) & (index[:, _INTERVAL] == index[:, _INTERVAL].min())
    if not wanted.any():
        raise FileFormatError(f"{path} holds no frames of that window and gate; choose another.")
    with values.reading(path):
        data = np.zeros((view_of.max() + 1, *values.pixel_shape(dataset, path)[1:]), np.float32)
        chosen = np.flatnonzero(wanted)
        for number, frame in zip(chosen, _dicom_pixels.frames(dataset, chosen), strict=True):
            down, across = strides[index[number, _HEAD]]
            data[view_of[number]] += frame[::down, ::across]
    return data


def _require_projections(dataset: Any, path: Path) -> None:
    kinds = values.words(dataset, "ImageType")
    if any(kind.startswith("RECON") for kind in kinds):
        raise WrongContentError(
            f"{path} is a reconstructed volume (RECON TOMO), not projections; pass the TOMO file."
        )
    if "PixelData" in dataset and not {"TOMO", "GATED TOMO"}.intersection(kinds):
        described = " ".join([*values.words(dataset, "Modality"), *kinds[2:3]])
        raise FileFormatError(f"{path} is {described!r:.40}, not NM TOMO; pass a SPECT scan.")
    if "TRANSMISSION" in kinds:
        raise FileFormatError(f"{path} is a TRANSMISSION scan; pass the emission scan.")
    if values.text(dataset, "Manufacturer").startswith("GE") and (0x0099, 0x1053) in dataset:
        raise FileFormatError(
            f"{path} is from a StarGuide, whose detectors swivel; only cameras that turn about "
            "one axis are supported."
        )


def _frame_index(dataset: Any, path: Path, count: int) -> Array:
    """For each frame, its place in each of `_VECTORS`, counted from 0."""
    index = np.zeros((count, len(_VECTORS)), int)
    for column, name in enumerate(_VECTORS):
        vector = values.numbers(dataset, f"{name}Vector")
        if vector is None and (column != _VIEW or count == 1):
            continue
        if vector is None or vector.size != count or vector.min() < 1 or vector.max() > 65535:
            raise FileFormatError(
                f"{path} needs a {name}Vector with a number from 1 up for each of its {count} "
                "frames; export it again."
            )
        index[:, column] = vector - 1
    if len(np.unique(index, axis=0)) < count:
        raise FileFormatError(f"{path} gives several frames the same view, head and window.")
    return index


def _run(
    dataset: Any, rotation: int, number: int, head: Head, views: Array, corrected: tuple[str, ...]
) -> Run:
    turning = values.entry(dataset, "RotationInformationSequence", rotation)
    first_start = values.number(values.entry(dataset, "RotationInformationSequence"), "StartAngle")
    gantry, start = values.number(turning, "StartAngle"), head.start
    if rotation and start is not None and gantry is not None and first_start is not None:
        start += gantry - first_start  # each head keeps the lead that it had in the first rotation
    elif rotation:
        start = None if number else gantry

    count = int(views.max()) + 1
    step, arc = (abs(values.number(turning, key) or 0) for key in ("AngularStep", "ScanArc"))
    if number == 0 and step and arc and abs(arc / step - count + 0.5) > 0.6 + 0.01 * count:
        warn(f"{count} steps of {step:g}° do not make the scan arc of {arc:g}°; using the step.")
    radii = values.numbers(head.item, "RadialPosition")
    radii = values.numbers(turning, "RadialPosition") if radii is None else radii
    offset = 0.0 if "COR" in corrected else values.number(head.item, "CenterOfRotationOffset") or 0
    return Run(
        len(views),
        start,
        views * (step or arc / count) if step or arc else None,
        {"CW": True, "CC": False, "CCW": False}.get(
            "".join(values.words(turning, "RotationDirection"))
        ),
        radii[views] if radii is not None and radii.size == count else radii,
        -offset if head.mirrored else offset,
    )


def _report_contradictions(dataset: Any, index: Array) -> None:
    heads, declared = len(np.unique(index[:, _HEAD])), values.number(dataset, "NumberOfDetectors")
    if declared and declared != heads:
        warn(
            f"the header declares {declared:g} heads, but its frames come from {heads}; "
            "if one run holds several heads, split it with --heads and --start-angle."
        )
    if (intervals := len(np.unique(index[:, _INTERVAL]))) > 1:
        warn(
            f"the heartbeats are sorted into {intervals} R-R intervals; a gate takes only the "
            "first, which holds the accepted beats, and the sum of the gates takes all."
        )


def _window(dataset: Any, number: int) -> Window:
    window = values.entry(dataset, "EnergyWindowInformationSequence", number)
    limits = [
        (
            values.number(part, "EnergyWindowLowerLimit"),
            values.number(part, "EnergyWindowUpperLimit"),
        )
        for part in window.get("EnergyWindowRangeSequence") or []
    ]
    return tuple((low, high) for low, high in limits if low is not None and high and low < high)


def _field_of_view(dataset: Any) -> float | None:
    """The least width that the matrix should span."""
    detector = values.entry(dataset, "DetectorInformationSequence")
    sides = values.numbers(detector, "FieldOfViewDimensions")
    return (
        None if sides is None else float(sides.min()) / (values.number(detector, "ZoomFactor") or 1)
    )
