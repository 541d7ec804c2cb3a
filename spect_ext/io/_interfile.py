"""Reads Interfile 3.3 projections, as cameras, STIR, SIMIND and XMedCon write them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.limits import within_limits
from .._base.messages import warn
from . import _annex
from . import _interfile_dialects as dialects
from ._files import FileFormatError, WrongContentError, parsing
from ._interfile_data import data_of
from ._interfile_study import study_of
from ._interfile_text import Keys
from ._model import MM_PER_CM, Converging, Doubt, Header, Run, Window
from ._text import lines_of, quantity

_MOST_HEADS = _MOST_WINDOWS = 64
_COLLIMATORS = {
    "pinhole": r"pin[-_ ]?hole",
    "fan-beam": r"fan[-_ ]?beam",
    "cone-beam": r"cone[-_ ]?beam",
    "converging": "converging",
}
# Their headers have no key for the collimator.
_PINHOLE_SYSTEMS = re.compile(r"cubresa|milabs|u-spect|nanospect")
_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter", "DECY": "decay"}
_CLOCKWISE = {"cw": True, "clockwise": True} | dict.fromkeys(
    ("cc", "ccw", "counterclockwise", "anticlockwise"), False
)


def read_header(path: Path) -> Header:
    keys = dialects.opened(Keys(path))
    _require_projections(keys)
    converging = _converging(keys)
    bins, rows = keys.count("matrix size [1]"), keys.count("matrix size [2]")
    per_head, heads = keys.count("number of projections"), keys.count("number of detector heads", 1)
    windows = keys.count("number of energy windows", 1, least=0) or 1
    if heads > _MOST_HEADS or windows > _MOST_WINDOWS:
        raise keys.error(f"it declares {heads} heads and {windows} windows; correct those keys.")
    merged = len(keys.every("start angle")) < 2 and _counts_all_heads(keys, per_head, windows)
    count = 1 if merged else heads
    views = per_head * count
    try:
        data = data_of(keys, windows, (views, rows, bins), slice_axis=1)
    except FileNotFoundError as missing:
        if converging is None:
            raise
        raise keys.error(f"it comes from a {converging.kind} collimator; also, {missing}") from None
    within_limits(str(path), views=views, slices=rows, bins=bins)
    stated = keys.count("total number of images", windows * views, least=0)
    if stated != windows * views:
        warn(
            f"{path} declares {stated} images in all, but its views and windows make "
            f"{windows * views}."
        )

    unit = dialects.simind_unit(keys) if dialects.is_simind(keys) else "mm"
    orbit_unit = "mm" if dialects.is_rewritten(keys) and Keys(path).first("radius") else unit
    runs = [_run(keys, (head, count), per_head, orbit_unit) for head in range(count)]
    (zero, sense), doubts = dialects.convention(keys, runs[0])
    files = [path, data.file]
    if keys.text("non-uniform orbit file") and runs[0].radii is None:
        files += _add_orbit_file(keys, runs)
    heads = 1 if views % heads else heads
    header = Header(
        "Interfile",
        tuple(files),
        (views, rows, bins),
        runs,
        data,
        zero=zero,
        sense=sense,
        pixel_mm=keys.number("scaling factor [1]", "mm"),
        row_mm=keys.number("scaling factor [2]", "mm"),
        windows=[_window(keys, number, windows) for number in range(windows)],
        holes_cm=_holes(keys, unit),
        corrected=_corrected(keys),
        study=study_of(keys, views // heads, heads),
        converging=converging,
        doubts=(*doubts, *dialects.posture_doubts(keys), *_unused_geometry(keys, runs)),
    )
    with parsing(path, "Interfile"):
        return _annex.restored_header(header, dialects.annex(keys))


def _require_projections(keys: Keys) -> None:
    if dialects.is_image(keys):
        raise WrongContentError(
            f"{keys.path} holds a reconstructed volume, not projections; pass the acquired data."
        )
    kind = keys.text("type of data").lower()
    if kind not in ("", "tomographic"):
        problem = f"its type of data is {kind!r:.40}; only Tomographic is supported."
        raise keys.error(problem, "type of data")
    for key in ("PET data type", "exam type", "data description"):
        if keys.first(key).lower() == "transmission":
            raise keys.error("it is a transmission scan; pass the emission scan.", key)
    for axis, usual in ((1, "bin|x|tangential|column"), (2, "axial|y|z|row")):
        key = f"matrix axis label [{axis}]"
        if keys.text(key) and not re.match(usual, keys.text(key).lower()):
            order = "save the bins first, then the rows, then the views"
            raise keys.error(f"'{key}' is {keys.text(key)!r:.40}; {order}.", key)


def _converging(keys: Keys) -> Converging | None:
    said = " ".join(keys.containing("collimator")).lower()
    if other := re.search("diverging|slant", said):
        raise keys.error(
            f"it comes from a {other[0]} collimator; only parallel holes, fan beams and pinholes "
            "are supported."
        )
    kind = next((kind for kind, name in _COLLIMATORS.items() if re.search(name, said)), None)
    known_system = bool(_PINHOLE_SYSTEMS.search(dialects.system(keys)))
    names = ("focal length", "focal distance", "collimator focal length")
    focal = abs(keys.number(keys.among(*names), "mm") or 0) / MM_PER_CM
    if kind is None and not known_system and not 0 < focal < 999:
        return None
    kind = kind or ("pinhole" if known_system else "converging")
    hole = keys.number(keys.among("pinhole diameter", "collimator hole diameter"), "mm")
    return Converging(
        kind,
        focal or None,
        diameter=hole / MM_PER_CM if hole and kind == "pinhole" else None,
        radii_reach_crystal=kind == "pinhole" and dialects.is_stirs(keys),
    )


def _counts_all_heads(keys: Keys, projections: int, windows: int) -> bool:
    """Some writers merge the heads into one run and still declare them."""
    total = keys.count("total number of images", 0, least=0)
    return projections in (keys.count("number of images/energy window", 0, 0), total / windows)


def _run(keys: Keys, head: tuple[int, int], views: int, unit: str) -> Run:
    def block(key: str) -> tuple[int, int]:
        """Later heads turn as the first does unless they say otherwise."""
        return head if keys.text(key, head) else (0, head[1])

    direction = keys.text("direction of rotation", block("direction of rotation"))
    extent = keys.number("extent of rotation", "deg", block("extent of rotation"))
    radius_key, unit = ("radii", "mm") if keys.first("radii") else ("radius", unit)
    radii = keys.numbers(radius_key, views, unit, block(radius_key))
    start_key = keys.among("start angle", "first projection angle in data set")
    return Run(
        views,
        keys.number(start_key, "deg", head),
        extent * np.arange(views) / views if extent else None,
        _CLOCKWISE.get(re.sub(r"[\W_]", "", direction.lower())),
        np.array(radii) if radii else None,
        _offset(keys, head),
    )


def _offset(keys: Keys, head: tuple[int, int]) -> float:
    """A head whose axis is corrected has no offset, so the offsets are counted without it."""
    kinds = [keys.text("centre_of_rotation", (k, head[1])).lower() for k in range(head[1])]
    if "every" in kinds[head[0]]:
        problem = "it has a centre of rotation for every angle; correct the views for it first."
        raise keys.error(problem, "centre_of_rotation")
    if kinds[head[0]] == "corrected":
        return 0.0
    if len(keys.every("X_offset")) < head[1]:
        head = (head[0] - kinds[: head[0]].count("corrected"), head[1])
    return keys.number("X_offset", "mm", head) or 0.0


def _unused_geometry(keys: Keys, runs: list[Run]) -> list[Doubt]:
    doubts = []
    first = keys.number("first projection angle in data set", "deg", (0, len(runs)))
    start = runs[0].start
    if first is not None and start is not None and abs((first - start + 180) % 360 - 180) > 1:
        message = (
            f"{keys.path} has a start angle of {start:g}° but a first projection angle of "
            f"{first:g}°; using the start angle, which --start-angle corrects."
        )
        doubts.append(Doubt(message, ("start_angle", "angles")))
    if len({quantity(offset, "mm") or 0 for offset in keys.every("Y_offset")}) > 1:
        doubts.append(Doubt(f"the heads of {keys.path} differ in Y_offset, which is not applied."))
    return doubts


def _corrected(keys: Keys) -> tuple[str, ...]:
    applied = keys.first("applied corrections").lower()
    return tuple(
        code
        for code, name in _CORRECTIONS.items()
        if name in applied or keys.first(f"{name} corrected").lower() in ("y", "yes")
    )


def _add_orbit_file(keys: Keys, runs: list[Run]) -> list[Path]:
    try:
        file = keys.file("non-uniform orbit file")
    except FileNotFoundError as missing:
        warn(f"{missing} Only a collimator model needs it.")
        return []
    radii: list[float] = []
    for number, line in enumerate(lines_of(file), 1):
        cells = re.split(r"[\s;]+|,(?=\s)" + "|," * ("." in line), line.partition("#")[0].strip())
        radius = quantity(cells[0], "cm")
        if radius is None and cells[0] and radii:  # a title may come first
            raise FileFormatError(f"{file}, line {number}: {cells[0]!r:.40} is no radius; fix it.")
        radii += [] if radius is None else [radius]
    runs[:] = [replace(run, radii=np.array(radii)) for run in runs]
    return [file]


def _window(keys: Keys, number: int, count: int) -> Window:
    def level(key: str) -> float | None:
        indexed = keys.number(f"{key} [{number + 1}]", "kev")
        return indexed or keys.number(key, "kev", (number, count))

    ranges: list[tuple[float, float]] = []
    while len(ranges) < _MOST_WINDOWS:
        low, high = map(level, level_keys(len(ranges)))
        if not (low and high and 0 < low < high):
            break
        ranges.append((low, high))
    return tuple(ranges)


def level_keys(part: int) -> list[str]:
    """Of a window's range, counted from 0. Interfile has keys only for the first."""
    name = f"energy window range {part + 1}" if part else "energy window"
    return [f"{name} {side} level" for side in ("lower", "upper")]


def _holes(keys: Keys, unit: str) -> tuple[float, float, float] | None:
    diameter, length, intrinsic = (keys.number(key, unit) for key in dialects.HOLE_KEYS)
    if not (diameter and length):
        return None
    return diameter / MM_PER_CM, length / MM_PER_CM, (intrinsic or 0) / MM_PER_CM
