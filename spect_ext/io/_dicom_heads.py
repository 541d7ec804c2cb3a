"""Where each head of a DICOM scan starts, how its frames are stored, and what collimator it has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from . import _dicom_values as values
from ._files import FileFormatError
from ._model import MM_PER_CM, Converging, Doubt

_ALIGNED = np.cos(np.radians(10))
_CONVERGING = {"PINH": "pinhole", "FANB": "fan-beam", "CONE": "cone-beam"}
_UNSUPPORTED = {"SLNT": "slant-hole", "ASTG": "astigmatic", "DIVG": "diverging", "NONE": "missing"}
_AS_GOOD_AS_PARALLEL = 9999  # mm; some writers put a large number for infinity


@dataclass(frozen=True, eq=False)
class Head:
    item: Any  # of the Detector Information Sequence
    start: float | None  # in the first rotation
    oriented: bool  # its Image Orientation fits that angle
    mirrored: bool  # its bins are stored against `along`
    rising: bool  # its rows are stored from the feet to the head

    @property
    def row(self) -> Array:
        """The direction of its first frame's stored rows."""
        return along(self.start or 0) * (-1 if self.mirrored else 1)


def along(degrees: float) -> Array:
    """The way that the bins of a camera at DICOM's angle run in the patient, seen head up."""
    return np.array([-np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def heads_of(dataset: Any, numbers: list[int]) -> dict[int, Head]:
    heads: dict[int, Head] = {}
    for number in numbers:
        heads[number] = _head(dataset, number, next(iter(heads.values()), None))
    unoriented = any(values.orientation(head.item) is None for head in heads.values())
    if unoriented and set(postures(dataset)) - {"HFS", "HEADFIRST", "SUPINE"}:
        warn(
            "the patient is not head-first supine and the frames have no orientation, so they are "
            "taken as seen from the camera, head up; check left and right."
        )
    return heads


def _head(dataset: Any, number: int, first: Head | None) -> Head:
    item = values.entry(dataset, "DetectorInformationSequence", number)
    axes = values.orientation(item)
    if axes is not None and abs(axes[0, 2]) > _ALIGNED:
        raise FileFormatError(
            f"the Image Orientation of head {number + 1} has its rows along the axis of rotation; "
            "export the frames upright."
        )
    upright = axes is not None and abs(axes[1, 2]) > _ALIGNED
    start = _start(dataset, number, item, axes if upright else None, first)
    mirrored, rising = (first.mirrored, first.rising) if first else (False, False)
    if axes is None:
        return Head(item, start, False, mirrored, rising)
    rising = bool(axes[1, 2] > 0) if upright else rising
    if start is None:
        return Head(item, start, False, mirrored, rising)
    agreement = float(axes[0] @ along(start))
    if upright and abs(agreement) > _ALIGNED:
        return Head(item, start, True, agreement < 0, rising)
    warn(
        f"the Image Orientation of head {number + 1} contradicts its start angle of {start:g}°; "
        "using the angle, so check left and right."
    )
    return Head(item, start, False, mirrored, rising)


def _start(
    dataset: Any, number: int, item: Any, axes: Array | None, first: Head | None
) -> float | None:
    own = values.number(item, "StartAngle")
    gantry = values.number(values.entry(dataset, "RotationInformationSequence"), "StartAngle")
    if number == 0 and own is not None and gantry is not None and _apart(own, gantry) > 1:
        warn(f"head 1 starts at {own:g}° but its rotation at {gantry:g}°; using the head's.")
    stated = gantry if own is None and number == 0 else own
    if stated is not None or axes is None:
        return stated
    row = -axes[0] if first and first.mirrored else axes[0]
    seen = round(float(np.degrees(np.arctan2(row[1], -row[0]))), 3) % 360
    if first is None:
        return seen
    # A writer that gives every head the same orientation tells nothing by it.
    return seen if first.oriented and _apart(seen, first.start or 0) > 10 else None


def _apart(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)


def postures(dataset: Any) -> list[str]:
    """Whatever the file says of how the patient lies, in capitals and without hyphens."""
    lying = values.entry(dataset, "PatientOrientationCodeSequence")
    coded = (
        values.entry(dataset, "PatientGantryRelationshipCodeSequence"),
        values.entry(lying, "PatientOrientationModifierCodeSequence"),
    )
    said = [values.text(dataset, "PatientPosition")]
    said += [values.text(item, "CodeMeaning") for item in coded]
    return ["".join(filter(str.isalpha, text.upper())) for text in said if text]


def converging_of(dataset: Any, path: Path) -> Converging | None:
    found = None
    for item in dataset.get("DetectorInformationSequence") or []:
        code = "".join(values.words(item, "CollimatorType"))
        focal = values.number(item, "FocalDistance") or 0.0
        focal = focal if abs(focal) < _AS_GOOD_AS_PARALLEL else 0.0
        if code in ("", "UNKN") and focal < 0:
            code = "DIVG"
        if code not in ("", "UNKN", "PARA", *_CONVERGING):
            raise FileFormatError(
                f"{path} has a {_UNSUPPORTED.get(code, 'special')} collimator ({code!r:.20}); "
                "only parallel holes (PARA), fan beams (FANB) and pinholes (PINH) are supported."
            )
        if code == "PARA" and focal:
            warn(
                f"{path} gives parallel holes a focal distance of {focal:g} mm; they are taken as "
                "parallel, so check the collimator."
            )
        elif found is None and (code in _CONVERGING or focal):
            x, y = ((values.number(item, f"{a}FocusCenter") or 0.0) / MM_PER_CM for a in "XY")
            kind = _CONVERGING.get(code, "converging")
            found = Converging(kind, abs(focal) / MM_PER_CM or None, (x, y))
    return found


def collimator_code(converging: Converging | None) -> str:
    codes = {kind: code for code, kind in _CONVERGING.items()}
    return "PARA" if converging is None else codes.get(converging.kind, "UNKN")


def doubts_of(heads: dict[int, Head]) -> tuple[Doubt, ...]:
    doubts = []
    for number, head in heads.items():
        zoom = values.numbers(head.item, "ZoomCenter")
        if zoom is not None and np.abs(zoom).max() > 0.01:
            # Writers disagree on the order of the pair, and on whether the axis moves with it.
            offsets = " and ".join(f"{mm:g}" for mm in zoom[:2])
            message = (
                f"head {number + 1} has a Zoom Center {offsets} mm off its middle, which is not "
                "applied; if the axis is off the frames' middle, give it with --center."
            )
            doubts.append(Doubt(message, ("center",)))
        tilt = values.number(head.item, "GantryDetectorTilt") or 0.0
        if _apart(tilt, 0) > 0.5:
            message = f"head {number + 1} has a tilt of {tilt:g}°, which is not modelled"
            doubts.append(Doubt(f"{message}; slices blur into each other away from the axis."))
    return tuple(doubts)
