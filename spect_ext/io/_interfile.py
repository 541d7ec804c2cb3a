"""Reads Interfile 3.3 projections and images, as STIR, SIMIND and XMedCon write them."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.messages import warn
from ._files import parsing, require_bytes
from ._interfile_text import Keys
from ._model import MM_PER_CM, Header, Run, Volume, Window, centred_affine

_BLOCK = 2048
_MOST_HEADS = _MOST_WINDOWS = 64
_KINDS = {
    "float": "f",
    "short float": "f",
    "long float": "f",
    "signed integer": "i",
    "unsigned integer": "u",
}
_SIMIND_REMARKS = (
    "energy window lower level",
    "energy window upper level",
    "non-uniform orbit file",
    "radius",
    "collimator",
    "collimator hole diameter",
    "collimator thickness",
    "intrinsic FWHM for the camera",
)
_OTHER_COLLIMATORS = re.compile(r"pin-?hole|fan[- ]?beam|cone[- ]?beam|converging|diverging|slant")
# Their headers have no key for the collimator.
_PINHOLE_SYSTEMS = re.compile(r"cubresa|milabs|u-spect|nanospect")


def read_header(path: Path) -> Header:
    keys = Keys(path)
    simind = "simind" in keys.text("originating system", 0).lower()
    if simind:
        keys.trust_remarks(*_SIMIND_REMARKS)
    _require_projections(keys)
    bins, rows = keys.count("matrix size [1]"), keys.count("matrix size [2]")
    per_head, heads = keys.count("number of projections"), keys.count("number of detector heads", 1)
    windows = keys.count("number of energy windows", 1, least=0) or 1
    if heads > _MOST_HEADS or windows > _MOST_WINDOWS:
        raise keys.error(f"it declares {heads} heads and {windows} windows; correct those keys.")
    if len(keys.every("start angle")) < 2 and _counts_all_heads(keys, per_head, windows):
        heads = 1
    views = per_head * heads
    data_file, read = _data(keys, (windows, views, rows, bins))
    within_limits(str(path), views=views, slices=rows, bins=bins)
    stated = keys.count("total number of images", windows * views, least=0)
    if stated != windows * views:
        warn(
            f"{path} declares {stated} images in all, but its views and windows make "
            f"{windows * views}."
        )

    runs = [_run(keys, head, per_head) for head in range(heads)]
    zero, sense = _convention(keys, simind, runs[0])
    files = [path, data_file]
    if keys.text("non-uniform orbit file") and runs[0].radii is None:
        files += _add_orbit_file(keys, runs)
    return Header(
        "Interfile",
        tuple(files),
        (views, rows, bins),
        runs,
        read,
        zero=zero,
        sense=sense,
        pixel_mm=keys.number("scaling factor (mm/pixel) [1]"),
        row_mm=keys.number("scaling factor (mm/pixel) [2]"),
        windows=[_window(keys, number) for number in range(1, windows + 1)],
        holes_cm=_holes(keys),
    )


def _is_image(keys: Keys) -> bool:
    return keys.text("process status", 0).lower() == "reconstructed" or (
        not keys.text("number of projections", 0)
        and bool(keys.text("matrix size [3]", 0) or keys.text("number of slices", 0))
    )


def _require_projections(keys: Keys) -> None:
    if _is_image(keys):
        raise keys.error(
            "it holds a reconstructed volume, not projections; pass the acquired data."
        )
    kind = keys.text("type of data").lower()
    if kind not in ("", "tomographic"):
        raise keys.error(f"its type of data is {kind!r:.40}; only Tomographic is supported.")
    named = _OTHER_COLLIMATORS.search(" ".join(keys.containing("collimator")).lower())
    if named or _PINHOLE_SYSTEMS.search(keys.text("originating system", 0).lower()):
        raise keys.error(
            f"it comes from a {named[0] if named else 'pinhole'} collimator, and only parallel "
            "holes are supported."
        )
    if keys.count("number of time frames", 1) > 1:
        raise keys.error("it has several time frames; split it into one file for each.")


def _counts_all_heads(keys: Keys, projections: int, windows: int) -> bool:
    """Some writers merge the heads into one run and still declare them."""
    total = keys.count("total number of images", 0, least=0)
    return projections in (keys.count("number of images/energy window", 0, 0), total / windows)


def _data(keys: Keys, shape: tuple[int, ...]) -> tuple[Path, "_Reader"]:
    """The data file, and a reader of each entry along the first axis of `shape`."""
    for key in ("data compression", "data encode"):
        if keys.text(key).lower() not in ("", "none"):
            raise keys.error(f"'{key}' is set; save the data uncompressed.")
    dtype = _dtype(keys)
    offset = _BLOCK * keys.count("data starting block", 0, least=0)
    for key in ("data offset in bytes [1]", "data offset in bytes"):
        offset = keys.count(key, offset, least=0)
    file, count = keys.file("name of data file"), math.prod(shape[1:])
    declared, present = shape[0] * count * dtype.itemsize, file.stat().st_size - offset
    require_bytes(file, declared, present)
    within_memory(str(file), count * (dtype.itemsize + 4))
    if present >= declared + shape[-1] * shape[-2] * dtype.itemsize:
        warn(f"{file} holds {present:,} bytes, but its header accounts for only {declared:,}.")
    scales = (keys.number(key, 0) for key in ("NUD/rescale slope", "image scaling factor [1]"))
    slope = next((scale for scale in scales if scale), 1.0)
    intercept = keys.number("NUD/rescale intercept", 0) or 0.0
    return file, _Reader(file, dtype, offset, shape[1:], slope, intercept)


@dataclass(frozen=True)
class _Reader:
    file: Path
    dtype: np.dtype[np.generic]
    offset: int
    shape: tuple[int, ...]
    slope: float
    intercept: float

    def __call__(self, entry: int, gate: int | None = None) -> Array:
        count = math.prod(self.shape)
        start = self.offset + entry * count * self.dtype.itemsize
        values = np.fromfile(self.file, self.dtype, count, offset=start).reshape(self.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.float32) * np.float32(self.slope) + np.float32(self.intercept)


def _dtype(keys: Keys) -> np.dtype[np.generic]:
    name = " ".join(keys.text("number format").lower().split()) or "unsigned integer"
    if name not in _KINDS:
        raise keys.error(f"'number format' is {name!r:.40}; use one of {', '.join(_KINDS)}.")
    usual = {"float": 4, "short float": 4, "long float": 8}.get(name)
    size = keys.count("number of bytes per pixel", usual)
    if size not in ((4, 8) if usual else (1, 2, 4, 8)):
        raise keys.error(f"'number of bytes per pixel' is {size}, which no {name} has; correct it.")
    order = re.sub(r"[\s_-]", "", keys.text("imagedata byte order").lower())
    if order not in ("", "bigendian", "littleendian"):
        raise keys.error(f"'imagedata byte order' is {order!r:.40}; use BIGENDIAN or LITTLEENDIAN.")
    if not order and size > 1:
        warn(
            f"{keys.path} gives no 'imagedata byte order'; taking Interfile's default, big-endian."
        )
    return np.dtype(f"{'<' if order == 'littleendian' else '>'}{_KINDS[name]}{size}")


def _run(keys: Keys, head: int, views: int) -> Run:
    def block(key: str) -> int:
        """Later heads turn as the first does unless they say otherwise."""
        return head if keys.text(key, head) else 0

    direction = keys.text("direction of rotation", block("direction of rotation")).upper()
    extent = keys.number("extent of rotation", block("extent of rotation"))
    radius_key = "radii" if keys.text("radii", 0) else "radius"
    radii = keys.numbers(radius_key, block(radius_key), views)
    corrected = keys.text("centre_of_rotation", head).lower() == "corrected"
    return Run(
        views,
        keys.number("start angle", head),
        extent * np.arange(views) / views if extent else None,
        {"CW": True, "CC": False, "CCW": False}.get(direction),
        np.array(radii) if radii else None,
        0.0 if corrected else keys.number("X_offset", head) or 0.0,
    )


def _convention(keys: Keys, simind: bool, first: Run) -> tuple[float, int]:
    """`Header.zero` and `Header.sense` for whichever program wrote the header."""
    check = "run spect-ext check if there is a map, and correct it with --start-angle"
    if simind and keys.only_in_remarks("program version"):
        warn(
            f"{keys.path} is a SIMIND header rewritten for STIR, so its start angle is read "
            f"as STIR's; {check}."
        )
    elif simind:
        if first.clockwise is False and first.start:
            warn(f"programs disagree on SIMIND's CCW scans that do not start at 0; {check}.")
        return 0, 1
    elif "medcon" in keys.text("conversion program", 0).lower():
        # From another Interfile header XMedCon copies the angle; it then names itself as the
        # system and fills in a posture.
        system, posture = (
            keys.text(k, 0).lower() for k in ("originating system", "patient orientation")
        )
        if "medcon" not in system or posture == "unknown":
            return 0, -1
        warn(
            f"{keys.path} does not say where its start angle came from, so it is read as STIR's; "
            f"{check}."
        )
    return -180, 1


def _add_orbit_file(keys: Keys, runs: list[Run]) -> list[Path]:
    try:
        file = keys.file("non-uniform orbit file")
    except FileNotFoundError as missing:
        warn(f"{missing} Only a collimator model needs it.")
        return []
    with parsing(file, "a SIMIND orbit"), file.open(encoding="utf-8-sig") as text:
        rows = [line.split() for line in text.read(2**22).splitlines()]
        radii = MM_PER_CM * np.array([float(row[0].replace(",", ".")) for row in rows if row])
    runs[:] = [replace(run, radii=radii) for run in runs]
    return [file]


def _window(keys: Keys, number: int) -> Window:
    def level(side: str) -> float | None:
        key = f"energy window {side} level"
        return keys.number(f"{key} [{number}]", 0) or keys.number(key, number - 1)

    low, high = level("lower"), level("upper")
    return ((low, high),) if low and high and 0 < low < high else ()


def _holes(keys: Keys) -> tuple[float, float, float] | None:
    diameter, length, intrinsic = (keys.number(key, 0) for key in _SIMIND_REMARKS[-3:])
    if not (diameter and length):
        return None
    return diameter / MM_PER_CM, length / MM_PER_CM, (intrinsic or 0) / MM_PER_CM


def read_volume(path: Path) -> Volume:
    keys = Keys(path)
    if keys.text("process status", 0).lower() == "acquired" and not _is_image(keys):
        raise keys.error("it holds projections, not an image; pass a reconstructed map.")
    simind = "simind" in keys.text("originating system", 0).lower()
    if (simind or path.suffix.lower() == ".hct") and _dtype(keys).kind != "f":
        raise keys.error("it holds SIMIND's density times 1000; have SIMIND save attenuation.")
    slice_keys = ("matrix size [3]", "number of slices", "total number of images")
    slices = keys.count(next((key for key in slice_keys if keys.text(key)), slice_keys[0]), 1)
    shape = (slices, keys.count("matrix size [2]"), keys.count("matrix size [1]"))
    data_file, read = _data(keys, (1, *shape))
    if keys.text("version of keys", 0).lower().startswith("stir"):
        warn(f"{path} is STIR's, and maps for STIR are often mirrored; try spect-ext check.")

    across, down, apart = (keys.number(f"scaling factor (mm/pixel) [{i}]") for i in (1, 2, 3))
    affine = None
    if across:
        pixels = keys.number("centre-centre slice separation (pixels)")
        pixels = pixels or keys.number("slice thickness (pixels)") or 1
        affine = centred_affine(shape, (across, down or across, apart or abs(pixels) * across))
    return Volume(read(0), affine, files=(path, data_file))
