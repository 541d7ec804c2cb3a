"""Reads Interfile images."""

import re
from pathlib import Path

from .._base.messages import warn
from . import _annex
from . import _interfile_dialects as dialects
from ._files import WrongContentError, parsing
from ._interfile_data import data_of, dtype_of
from ._interfile_text import Keys
from ._model import MM_PER_CM, Volume, centred_affine


def read_volume(path: Path) -> Volume:
    keys = Keys(path)
    _require_axial_image(keys)
    slices = keys.count(
        keys.among("matrix size [3]", "number of slices", "total number of images"), 1
    )
    shape = (slices, keys.count("matrix size [2]"), keys.count("matrix size [1]"))
    data = data_of(keys, 1, shape, slice_axis=0)
    if dialects.is_stirs(keys):
        warn(f"{path} is STIR's, and maps for STIR are often mirrored; try spect-ext check.")
    for doubt in dialects.posture_doubts(keys):
        warn(doubt.message)

    across, down, apart = (keys.number(f"scaling factor [{i}]", "mm") for i in (1, 2, 3))
    affine = None
    if across:
        down = down or across
        apart = apart or _slice_spacing(keys, across, down, slices)
        affine = centred_affine(shape, (across, down, apart))
        _report_offset(keys, shape, (across, down))
    annex, record = dialects.annex(keys), keys.remark(dialects.MAKER)
    # Our files without an annex, as of release 0.1, have their slices in the order of the rows.
    volume = Volume(data(0), affine, files=(path, data.file), _by_rows=bool(record and not annex))
    with parsing(path, "Interfile"):
        return _annex.restored_volume(volume, annex, record)


def _require_axial_image(keys: Keys) -> None:
    if keys.text("process status").lower() == "acquired" and not dialects.is_image(keys):
        raise WrongContentError(
            f"{keys.path} holds projections, not an image; pass a reconstructed map."
        )
    if (dialects.is_simind(keys) or keys.path.suffix.lower() == ".hct") and (
        dtype_of(keys).kind != "f"
    ):
        raise keys.error("it holds SIMIND's density times 1000; have SIMIND save attenuation.")
    allowed = {f"matrix axis label [{i}]": axis for i, axis in enumerate("xyz", 1)}
    allowed |= {"slice orientation": "trans|axial|unknown", "oblique reconstruction": "n"}
    for key, pattern in allowed.items():
        if (value := keys.text(key)) and not re.match(pattern, value.lower()):
            raise keys.error(f"'{key}' is {value!r:.40}; save transverse slices.", key)


def _slice_spacing(keys: Keys, across: float, down: float, slices: int) -> float:
    for key in ("centre-centre slice separation", "slice thickness"):
        if pixels := keys.number(f"{key} (pixels)"):
            return abs(pixels) * ((across + down) / 2 if dialects.is_converted(keys) else across)
        if mm := keys.number(key, "mm"):
            return abs(mm)
    if slices > 1:
        warn(f"{keys.path} gives no spacing between its slices, so its voxels are taken as cubes.")
    return across


def _report_offset(keys: Keys, shape: tuple[int, int, int], spacing: tuple[float, float]) -> None:
    """STIR's origin is the scanner's and not the patient's, so only a sideways shift tells."""
    shifts = []
    for axis, (size, mm) in enumerate(zip(shape[:0:-1], spacing, strict=True), 1):
        first = keys.number(f"first pixel offset [{axis}]", "mm")
        shift = first + mm * (size - 1) / 2 if first else 0.0
        shifts.append(shift / MM_PER_CM if abs(shift) > mm else 0.0)
    if any(shifts):
        warn(
            f"the 'first pixel offset' of {keys.path} puts it off the axis, but it is matched by "
            f"its middle; to move a map there, pass --shift-map {shifts[0]:.3g} {shifts[1]:.3g} 0."
        )
