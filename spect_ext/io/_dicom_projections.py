"""Reads DICOM NM files of image type TOMO (PS3.3 C.8.4)."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits
from .._base.messages import warn
from . import _dicom_values as values
from ._files import FileFormatError
from ._model import Header, Run, Window

_COLLIMATORS = {
    "PINH": "pinhole",
    "FANB": "fan-beam",
    "CONE": "cone-beam",
    "SLNT": "slant-hole",
    "ASTG": "astigmatic",
    "DIVG": "diverging",
    "NONE": "missing",
}
_VECTORS = ("EnergyWindow", "Rotation", "Detector", "AngularView", "RRInterval", "TimeSlot")
_WINDOW, _ROTATION, _HEAD, _VIEW, _INTERVAL, _SLOT = range(6)


def read_header(path: Path) -> Header:
    if path.is_dir():
        raise FileFormatError(f"{path} is a folder, but DICOM projections are one file; name it.")
    with values.reading(path):
        dataset = values.load(path)
        _require_projections(dataset, path)
        count, rows, bins = values.pixel_shape(dataset, path)
        index = _frame_index(dataset, path, count)
        views, view_of = np.unique(index[:, _ROTATION : _VIEW + 1], axis=0, return_inverse=True)
        view_of = view_of.ravel()
        windows, gates = (int(index[:, column].max()) + 1 for column in (_WINDOW, _SLOT))
        if count != len(views) * windows * len(np.unique(index[:, _INTERVAL:], axis=0)):
            raise FileFormatError(f"{path} lacks frames for some views, windows or gates.")
        corrected = tuple(word for word in values.words(dataset, "CorrectedImage") if word)
        runs = [
            _run(
                dataset,
                rotation,
                head,
                views[(views[:, :2] == (rotation, head)).all(axis=1), 2],
                corrected,
            )
            for rotation, head in np.unique(views[:, :2], axis=0).tolist()
        ]
        _report_contradictions(dataset, views)
        spacing = values.numbers(dataset, "PixelSpacing")
        dataset.get("FrameOfReferenceUID")  # parse it while warnings are off

        header = Header(
            "DICOM",
            (path,),
            (len(views), rows, bins),
            runs,
            functools.partial(_counts, dataset, path, index, view_of),
            zero=-180,
            pixel_mm=None if spacing is None else float(spacing[-1]),
            row_mm=None if spacing is None else float(spacing[0]),
            windows=[_window(dataset, number) for number in range(windows)],
            gates=gates,
            field_of_view_mm=_field_of_view(dataset),
            corrected=corrected,
            locate=_locator(dataset, bins, runs[0]),
            dicom=dataset,
        )
    within_limits(str(path), views=len(views), slices=rows, bins=bins)
    return header


def _counts(
    dataset: Any, path: Path, index: Array, view_of: Array, window: int, gate: int | None
) -> Array:
    wanted = (index[:, _WINDOW] == window) & (gate is None or index[:, _SLOT] == gate)
    with values.reading(path):
        data = np.zeros((view_of.max() + 1, *values.pixel_shape(dataset, path)[1:]), np.float32)
        slope, intercept = values.rescaling(dataset)
        chosen = np.flatnonzero(wanted)
        for view, frame in zip(view_of[chosen], values.frames(dataset, chosen), strict=True):
            data[view] += frame * slope + intercept
    return data


def _require_projections(dataset: Any, path: Path) -> None:
    kinds = values.words(dataset, "ImageType")
    if any(kind.startswith("RECON") for kind in kinds):
        raise FileFormatError(
            f"{path} is a reconstructed volume (RECON TOMO), not projections; pass the TOMO file."
        )
    if "PixelData" in dataset and not {"TOMO", "GATED TOMO"}.intersection(kinds):
        described = " ".join([*values.words(dataset, "Modality"), *kinds[2:3]])
        raise FileFormatError(f"{path} is {described!r:.40}, not NM TOMO; pass a SPECT scan.")
    for head in dataset.get("DetectorInformationSequence") or []:
        for code in set(values.words(head, "CollimatorType")) - {"PARA", "UNKN", ""}:
            raise FileFormatError(
                f"{path} has a {_COLLIMATORS.get(code, 'special')} collimator ({code!r:.20}), and "
                "only parallel holes (PARA) are supported."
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


def _run(dataset: Any, rotation: int, head: int, views: Array, corrected: tuple[str, ...]) -> Run:
    turning = values.entry(dataset, "RotationInformationSequence", rotation)
    detector = values.entry(dataset, "DetectorInformationSequence", head)
    first_start = values.number(values.entry(dataset, "RotationInformationSequence"), "StartAngle")
    start, own = values.number(turning, "StartAngle"), values.number(detector, "StartAngle")
    if own is not None and (rotation == 0 or None not in (start, first_start)):
        # A head's start angle belongs to the first rotation; in later ones it keeps its lead.
        if head == rotation == 0 and start is not None and abs((own - start + 180) % 360 - 180) > 1:
            warn(f"head 1 starts at {own:g}° but its rotation at {start:g}°; using the head's.")
        start = own + ((start or 0) - (first_start or 0))
    elif head:
        start = None

    count = int(views.max()) + 1
    step, arc = (abs(values.number(turning, key) or 0) for key in ("AngularStep", "ScanArc"))
    if head == 0 and step and arc and abs(arc / step - count + 0.5) > 0.6 + 0.01 * count:
        warn(f"{count} steps of {step:g}° do not make the scan arc of {arc:g}°; using the step.")
    radii = values.numbers(detector, "RadialPosition")
    radii = values.numbers(turning, "RadialPosition") if radii is None else radii
    return Run(
        len(views),
        start,
        views * (step or arc / count) if step or arc else None,
        {"CW": True, "CC": False, "CCW": False}.get(
            "".join(values.words(turning, "RotationDirection"))
        ),
        radii[views] if radii is not None and radii.size == count else radii,
        0.0 if "COR" in corrected else values.number(detector, "CenterOfRotationOffset") or 0.0,
    )


def _report_contradictions(dataset: Any, views: Array) -> None:
    heads, declared = len(np.unique(views[:, 1])), values.number(dataset, "NumberOfDetectors")
    if declared and declared != heads:
        warn(
            f"the header declares {declared:g} heads, but its frames come from {heads}; "
            "if one run holds several heads, split it with --heads and --start-angle."
        )
    rotations = [
        values.entry(dataset, "RotationInformationSequence", i) for i in np.unique(views[:, 0])
    ]
    if len({values.number(item, "TableTraverse") for item in rotations}) > 1:
        raise FileFormatError("the couch moves between the rotations; export each one alone.")
    if len({values.number(item, "ActualFrameDuration") for item in rotations}) > 1:
        warn("the rotations have different frame durations, which are not corrected for.")
    postures = values.words(dataset, "PatientPosition")
    postures += values.words(
        values.entry(dataset, "PatientGantryRelationshipCodeSequence"), "CodeMeaning"
    )
    lying = values.entry(dataset, "PatientOrientationCodeSequence")
    postures += values.words(
        values.entry(lying, "PatientOrientationModifierCodeSequence"), "CodeMeaning"
    )
    if set(postures) - {"", "HFS", "HEADFIRST", "HEAD FIRST", "HEAD-FIRST", "SUPINE"}:
        warn(
            "the patient is not head-first supine, and vendors differ there; check left and right."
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


def _locator(dataset: Any, bins: int, first: Run) -> Callable[[float], tuple[Array, bool]] | None:
    detector = values.entry(dataset, "DetectorInformationSequence")
    corner, axes = values.position(detector), values.orientation(detector)
    if corner is None or (axes is None and not corner.any()):
        return None
    if corner[1] == 0 and "".join(values.words(dataset, "Manufacturer")).startswith("GE"):
        turning = values.entry(dataset, "RotationInformationSequence")
        corner = corner - (0, values.number(turning, "TableHeight") or 0, 0)
    angle = np.radians(first.start or 0)
    along = np.array([-np.cos(angle), np.sin(angle), 0]) if axes is None else axes[0] * (1, 1, 0)
    outward = np.array([along[1], -along[0], 0]) * (0 if first.radii is None else first.radii[0])
    rising = axes is not None and bool(axes[1, 2] > 0.9)
    return functools.partial(_locate, corner, along, outward, bins, rising)


def _locate(
    corner: Array, along: Array, outward: Array, bins: int, rising: bool, pixel_mm: float
) -> tuple[Array, bool]:
    # Writers give the corner of the volume, the first frame's first pixel (in the plane of the
    # axis or of the collimator), or the axis itself. The axis is near the origin in them all.
    half = pixel_mm * (bins - 1) / 2
    middle = corner + half * along
    guesses = [corner + np.array([half, half, 0]), middle, corner, middle - outward]
    return min(guesses, key=lambda guess: float(np.hypot(*guess[:2]))), rising
