"""The collimator that a scan was taken with, from its header and from what the user adds."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, tell, warn
from ..geometry.camera import camera_of
from ..io._detector import radii_of
from ..io._model import Acquisition, Converging
from ..physics.fan import FanBeam
from ..physics.optics import Collimator
from ..physics.pinhole import Pinhole

_CLASSES = {"fan-beam": FanBeam, "pinhole": Pinhole}


def collimator_for(scan: Acquisition, given: Collimator | None) -> Collimator | None:
    """`given` once it suits the scan, or else what the header describes."""
    camera_of(given)
    stated = scan._converging
    if stated is not None:
        kind = kind_of(scan, next((k for k, c in _CLASSES.items() if isinstance(given, c)), None))
        if given is None:
            return fan_beam_of(scan) if kind == "fan-beam" else pinhole_of(scan)
        if not isinstance(given, FanBeam | Pinhole):
            raise ValueError(
                f"collimator is a {type(given).__name__}, whose holes are parallel, but the scan "
                f"comes from a {kind} collimator; pass a {_CLASSES[kind].__name__}."
            )
        if _is_off_centre(stated, kind):
            warn(f"{_focus_of(scan)}, but it is modelled in the middle; check {named('center')}.")
    if isinstance(given, FanBeam | Pinhole):
        _require_same_bins(scan, given)
    return given


def kind_of(scan: Acquisition, asked: str | None) -> str:
    """Of converging holes: "fan-beam" or "pinhole", by the header or by the user's word."""
    stated = scan._converging.kind if scan._converging else "converging"
    if stated == "converging" and asked is None:
        raise ValueError(
            f"{_name(scan)} comes from a converging collimator, and does not say of which kind; "
            f"pass {named('fan_beam')} or {named('pinhole')} as its collimator."
        )
    if stated not in (*_CLASSES, "converging"):
        raise ValueError(
            f"{_name(scan)} comes from a {stated} collimator, which cannot be modelled; "
            "only parallel holes, fan beams and pinholes can."
        )
    if stated != "converging" and asked not in (None, stated):
        raise ValueError(
            f"{_name(scan)} comes from a {stated} collimator, but a {asked} was given; "
            f"describe the {stated}, or correct the header."
        )
    return asked or stated


def fan_beam_of(scan: Acquisition, focal_length: float | None = None, **blur: float) -> FanBeam:
    """The header gives what the arguments leave out."""
    focal = _focal_length(scan, "fan-beam", focal_length)
    known = _complete(scan, "fan-beam", focal_length=focal, radius=scan.radii)
    return FanBeam(**known, bin_size=scan.pixel_size, **blur)


def pinhole_of(
    scan: Acquisition,
    diameter: float | None = None,
    focal_length: float | None = None,
    **more: Any,
) -> Pinhole:
    """The header gives what the arguments leave out."""
    stated = scan._converging or Converging("pinhole")
    focal, radii = _focal_length(scan, "pinhole", focal_length), scan.radii
    crystal, derived = _radii_to_crystal(scan), None
    if stated.radii_reach_crystal:
        radii, derived = None if crystal is None or focal is None else crystal - focal, "radius"
    elif focal is None and crystal is not None and radii is not None:
        focal, derived = float(np.mean(crystal - radii)), "focal_length"
    diameter = stated.diameter if diameter is None else diameter
    known = _complete(scan, "pinhole", pinhole=diameter, focal_length=focal, radius=radii)
    if derived:
        warn(
            f"{named(derived)} is taken as {np.mean(known[derived]):g} cm, from the header's "
            "distance to the crystal's front. Photons stop deeper, so the image may be a few "
            f"percent off in size; give both {named('radius')} and {named('focal_length')}."
        )
    return Pinhole(known.pop("pinhole"), **known, bin_size=scan.pixel_size, **more)


def _name(scan: Acquisition) -> str:
    return str(scan.files[0]) if scan.files else "the scan"


def _is_off_centre(stated: Converging, kind: str) -> bool:
    """A fan's focus is a line down the columns."""
    return any(stated.focus[: 1 if kind == "fan-beam" else 2])


def _focus_of(scan: Acquisition) -> str:
    x, y = scan._converging.focus if scan._converging else (0, 0)
    return f"{_name(scan)} puts the focus ({x:g}, {y:g}) cm off the detector's middle"


def _focal_length(scan: Acquisition, kind: str, given: float | None) -> float | None:
    stated = scan._converging
    if given is not None or stated is None:
        return given
    if _is_off_centre(stated, kind):
        raise ValueError(
            f"{_focus_of(scan)}, which cannot be modelled; if that is wrong, "
            f"pass {named('focal_length')}."
        )
    return stated.focal_length


def _radii_to_crystal(scan: Acquisition) -> Array | None:
    header = scan._header
    if header is None or header.converging is None or not header.converging.radii_reach_crystal:
        return None
    return radii_of(header.runs, None)


def _complete(scan: Acquisition, kind: str, **lengths: Any) -> dict[str, Any]:
    """`lengths`, which are named as their flags, once none is missing."""
    missing = [name for name, value in lengths.items() if value is None]
    if missing := missing + ["pixel_size"] * (not scan._sized):
        needed = [named(name) + " (its diameter)" * (name == "pinhole") for name in missing]
        in_python = named("radius") == "radius"
        raise ValueError(
            f"{_name(scan)} does not describe its {kind} collimator in full; give "
            f"{', '.join(needed)}"
            + f" in collimator={_CLASSES[kind].__name__}(...)" * in_python
            + "."
        )
    words = {"pinhole": "diameter", "focal_length": "focal length", "radius": "mean radius"}
    sizes = ", ".join(f"{words[name]} {np.mean(value):g} cm" for name, value in lengths.items())
    tell(f"the scan is modelled with a {kind} collimator: {sizes}")
    return lengths


def _require_same_bins(scan: Acquisition, collimator: FanBeam | Pinhole) -> None:
    kind = type(collimator).__name__
    if not math.isclose(collimator.bin_size, scan.pixel_size, rel_tol=1e-3):
        raise ValueError(
            f"collimator is a {kind} with a bin_size of {collimator.bin_size:g}, but the scan's "
            f"pixel_size is {scan.pixel_size:g} cm; match them, and set the image's as voxel_size."
        )
    square = math.isclose(scan.slice_spacing, scan.pixel_size, rel_tol=1e-3)
    if isinstance(collimator, Pinhole) and not square:
        raise ValueError(
            f"the scan's rows are {scan.slice_spacing:g} cm high and its bins {scan.pixel_size:g} "
            f"cm wide, but a pinhole needs square ones; check {named('slice_spacing')}."
        )
