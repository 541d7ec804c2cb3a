"""What the programs that write Interfile mean by the same keys."""

import json
import re
from typing import Any

from .._base.messages import warn
from . import _annex
from ._files import parsing
from ._interfile_text import Keys
from ._model import Doubt, Run

MAKER = "spect-ext"
HOLE_KEYS = ("collimator hole diameter", "collimator thickness", "intrinsic FWHM for the camera")
_SIMIND_REMARKS = (
    "energy window lower level",
    "energy window upper level",
    "non-uniform orbit file",
    "radius",
    "radionuclide",
    "collimator",
    *HOLE_KEYS,
)
# Interfile 3.3 has these, and STIR writes none of them.
_STANDARD_KEYS = (
    "total number of images",
    "number of images/energy window",
    "first projection angle in data set",
)
# `Header.zero` and `Header.sense`.
_STIR, _SIMIND, _STANDARD = (-180.0, 1), (0.0, 1), (0.0, -1)
_ANGLES = ("start_angle", "angles")


def opened(keys: Keys) -> Keys:
    if is_simind(keys):
        keys.trust_remarks(*_SIMIND_REMARKS)
    return keys


def system(keys: Keys) -> str:
    named = keys.first("originating system").lower()
    return "" if named in ("unknown", "userdefined", "user_defined_scanner") else named


def is_simind(keys: Keys) -> bool:
    return "simind" in system(keys)


def is_converted(keys: Keys) -> bool:
    return "medcon" in keys.first("conversion program").lower()


def is_stirs(keys: Keys) -> bool:
    return keys.first("version of keys").lower().startswith("stir")


def is_image(keys: Keys) -> bool:
    return keys.text("process status").lower() == "reconstructed" or not (
        keys.first("number of projections") or not keys.first("matrix size [3]", "number of slices")
    )


def annex(keys: Keys) -> dict[str, Any]:
    with parsing(keys.path, "Interfile"):
        return dict(json.loads(keys.remark(_annex.NAME) or "{}"))


def simind_unit(keys: Keys) -> str:
    """Of its radius and its collimator: cm before version 8, and mm since."""
    stated = keys.first("program version") or keys.remark("program version")
    if version := re.search(r"\d{1,3}", stated):
        return "cm" if int(version[0]) < 8 else "mm"
    # No hole is under 10 mm long, and no clinical orbit under 60 mm.
    sizes = ((keys.numbers(key, 1, "mm"), mm) for key, mm in ((HOLE_KEYS[1], 10), ("radius", 60)))
    unit = next(("cm" if found[0] < least else "mm" for found, least in sizes if found), "")
    if unit:
        warn(f"{keys.path} gives no version of SIMIND, so by their size its lengths are in {unit}.")
    return unit or "mm"


def is_rewritten(keys: Keys) -> bool:
    """Whether a SIMIND header was edited for STIR, which comments out the keys it does not know."""
    return bool(keys.remark("program version")) and not keys.first("program version")


def convention(keys: Keys, first: Run) -> tuple[tuple[float, int], list[Doubt]]:
    """`Header.zero` and `Header.sense` for whichever program wrote the header."""

    def unsure(reason: str) -> list[Doubt]:
        check = "run spect-ext check if there is a map, and correct it with --start-angle"
        return [Doubt(f"{reason}; {check}.", _ANGLES)]

    path, named = keys.path, system(keys)
    as_stirs = f"{path} does not say where its start angle came from, so it is read as STIR's"
    if is_simind(keys) and is_rewritten(keys):
        return _STIR, unsure(
            f"{path} is a SIMIND header rewritten for STIR, so its start angle is read as STIR's"
        )
    if is_simind(keys):
        disputed = first.clockwise is False and first.start
        reason = "programs disagree on SIMIND's CCW scans that do not start at 0"
        return _SIMIND, unsure(reason) if disputed else []
    if is_converted(keys):
        # From another Interfile header XMedCon copies the angle; it then names itself as the
        # system and fills in a posture.
        copied = "medcon" in named and keys.first("patient orientation").lower() != "unknown"
        return (_STIR, unsure(as_stirs)) if copied else (_STANDARD, [])
    if named == MAKER and not is_stirs(keys):  # only our .h33 names its system
        return _STANDARD, []
    if is_stirs(keys) or keys.remark(MAKER):
        return _STIR, []
    number_format = " ".join(keys.text("number format").lower().split())
    standard = number_format == "short float" or any(map(keys.every, _STANDARD_KEYS))
    if not standard and not named:
        return _STIR, []
    if number_format == "float" and not (standard and named):  # a format that 3.3 lacks
        return _STIR, unsure(as_stirs)
    return _STANDARD, unsure(
        f"the start angle of {path} is read as Interfile 3.3 has it, from the top of the gantry, "
        "while STIR's is from the patient's back"
    )


def posture_doubts(keys: Keys) -> list[Doubt]:
    """Interfile's axes are the gantry's, but converters often copy the patient's."""
    said = (keys.first(f"patient {key}").lower() for key in ("orientation", "rotation"))
    odd = [word for word in said if word and not re.match("head|supine|unknown", word)]
    message = (
        f"{keys.path} has the posture {' '.join(odd)!r:.40}, but is read as head-first supine, "
        "since writers differ there; check front and back, and left and right."
    )
    return [Doubt(message)] if odd else []
