"""Describe a scan, a map or an image as it is understood."""

from __future__ import annotations

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._base.arrays import Array
from ..geometry.orbit import orbit_of
from ..io._files import WrongContentError, format_of
from ..io._model import MM_PER_CM, Acquisition, Header, Overrides, Run, Volume
from ..io._projections import acquire, describe_window, read_header, resolved_runs
from ..io._study import Study
from . import _info_image, _inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_scan_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print it as JSON, with every angle")
    parser.epilog = (
        "The input may also be a map, an image or a CT's folder. An array with no angles is taken "
        "as an image, unless a flag for a scan is given."
    )


def run(args: argparse.Namespace) -> None:

    overrides = _inputs.overrides_from(args)
    scan_flags = ("window", "gate", *(field.name for field in dataclasses.fields(overrides)))
    contents = _opened(args.input, any(getattr(args, name) is not None for name in scan_flags))
    if isinstance(contents, Volume):
        reason = f"describes a scan, but {args.input} holds an image; drop it"
        _inputs.refuse_unused(args, scan_flags, reason)
        facts = _info_image.facts(contents, args.input)
        rows = _info_image.rows(facts)
    else:
        window = 1 if args.window is None else args.window
        scan = acquire(contents, overrides, window, args.gate, lazy=True, converging=True)
        facts = _facts(contents, overrides, scan)
        rows = _rows(facts)
    text = "\n".join(f"{name:<15}{value}" for name, value in rows)
    print(json.dumps(facts, indent=1) if args.json else text)


def _opened(path: Path, has_scan_flags: bool) -> Header | Volume:
    """A scan's header, or an image. A faulty scan gives its own error, and is never an image."""

    kind = format_of(path)
    try:
        header = read_header(path)
    except io.FileFormatError as refusal:
        if kind != "dicom" and not isinstance(refusal, WrongContentError):
            raise
        try:
            return io.read_volume(path)
        except io.FileFormatError as other:
            raise refusal if isinstance(other, WrongContentError) else other from None
    is_bare = kind not in ("dicom", "interfile") and header.runs[0].travel is None
    return io.read_volume(path) if is_bare and not has_scan_flags else header


def _facts(header: Header, overrides: Overrides, acquisition: Acquisition) -> dict[str, Any]:

    def listed(values: Any, factor: float = 1) -> Any:
        return None if values is None else np.round(np.multiply(values, factor), 6).tolist()

    orbit, holes, sized = orbit_of(acquisition.angles), acquisition._converging, acquisition._sized
    heads = [_head(run) for run in resolved_runs(header, overrides)]
    return {
        "kind": "scan",
        "format": header.format,
        **dict(zip(("views", "slices", "bins"), header.shape, strict=True)),
        "pixel_size_cm": listed(acquisition.pixel_size) if sized else None,
        "slice_spacing_cm": listed(acquisition.slice_spacing) if sized else None,
        "center_bins": listed(acquisition.center),
        "heads": heads if overrides.angles is None else [],
        "coverage_degrees": listed(np.degrees(orbit.span)),
        "angles_degrees": listed(np.degrees(acquisition.angles)),
        "radii_cm": listed(acquisition.radii),
        "energy_windows_kev": header.windows,
        "gates": header.gates,
        "already_corrected": [
            code for code in header.corrected if code.isalpha() and len(code) <= 4
        ],
        "holes_cm": listed(header.holes_cm),
        "converging": holes
        and {
            "kind": holes.kind,
            "focal_length_cm": listed(holes.focal_length),
            "diameter_cm": listed(holes.diameter),
            "focus_offset_cm": listed(holes.focus),
            "radii_reach_crystal": holes.radii_reach_crystal,
        },
        "position_cm": listed(acquisition.position, 1 / MM_PER_CM),
        **_study_facts(acquisition._study),
    }


def _study_facts(study: Study) -> dict[str, Any]:
    """What `quantify` reads."""
    return {
        "nuclide": study.nuclide,
        "half_life_hours": study.half_life_s and study.half_life_s / 3600,
        "seconds_per_view": study.mean_seconds,
        "scan_start": study.start and study.start.isoformat(timespec="seconds"),
        "injection_time": study.injection and study.injection.isoformat(timespec="seconds"),
        "injection_day_assumed": study.injection_day_assumed,
        "dose_mbq": study.dose_mbq,
        "weight_kg": study.weight_kg,
    }


def _study_rows(facts: dict[str, Any]) -> dict[str, str]:
    """A fact that the file lacks is empty."""

    def shown(name: str, layout: str) -> str:
        return "" if facts[name] is None else layout.format(facts[name])

    name = "".join(filter(str.isprintable, shown("nuclide", "{}")))
    assumed = ", on a day that the file does not give" * facts["injection_day_assumed"]
    return {
        "nuclide": ", ".join(
            filter(None, (name, shown("half_life_hours", "half-life {:g} hours")))
        ),
        "time per view": shown("seconds_per_view", "{:g} s"),
        "scan start": shown("scan_start", "{}").replace("T", " "),
        "injection": shown("injection_time", "{}" + assumed).replace("T", " "),
        "dose": shown("dose_mbq", "{:g} MBq"),
        "weight": shown("weight_kg", "{:g} kg"),
    }


def _head(run: Run) -> dict[str, Any]:
    return {
        "views": run.views,
        "start_angle": run.start,
        "step": None if run.travel is None or run.views < 2 else _median(np.diff(run.travel)),
        "direction": None if run.clockwise is None else "cw" if run.clockwise else "ccw",
    }


def _median(values: Array) -> float:
    """NumPy's own imports its masked arrays, which takes longer than reading the scan."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _converging(holes: dict[str, Any]) -> str:
    lengths = {"focal length": holes["focal_length_cm"]}
    if holes["kind"] == "pinhole":
        lengths["diameter"] = holes["diameter_cm"]
    parts = [f"{name} {cm:g} cm" if cm else f"{name} not given" for name, cm in lengths.items()]
    if any(holes["focus_offset_cm"]):
        parts.append("focus {:g} {:g} cm off the middle".format(*holes["focus_offset_cm"]))
    if holes["radii_reach_crystal"]:
        parts.append("the radius reaches the crystal")
    return ", ".join([holes["kind"], *parts])


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:

    def span(values: Any, unit: str) -> str:
        if values is None:
            return "not given"
        low, high = np.min(values), np.max(values)
        return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"

    rows = [
        ("format", facts["format"]),
        ("projections", "{views} views of {slices} slices by {bins} bins".format(**facts)),
        ("pixel size", span(facts["pixel_size_cm"], "cm")),
        ("slice spacing", span(facts["slice_spacing_cm"], "cm")),
        ("center", span(facts["center_bins"], "bins from the edge")),
    ]
    for number, head in enumerate(facts["heads"], 1):
        turning = (
            f"from {head['start_angle']:g} deg, {head['direction']}, step {head['step'] or 0:g} deg"
        )
        rows.append((f"head {number}", f"{head['views']} views {turning}, in the header's terms"))
    rows += [
        ("first view", f"{facts['angles_degrees'][0]:g} deg counter-clockwise from row 0's side"),
        ("coverage", span(facts["coverage_degrees"], "deg")),
        ("radius", span(facts["radii_cm"], "cm")),
        *(
            (f"window {i}", describe_window(w))
            for i, w in enumerate(facts["energy_windows_kev"], 1)
        ),
    ]
    optional = {
        "gates": facts["gates"] > 1 and str(facts["gates"]),
        "corrected for": ", ".join(facts["already_corrected"]),
        "converging": facts["converging"] and _converging(facts["converging"]),
        "collimator": facts["holes_cm"] and "--holes {:g} {:g} {:g}".format(*facts["holes_cm"]),
        "position": facts["position_cm"] and "{:g} {:g} {:g} cm".format(*facts["position_cm"]),
        **_study_rows(facts),
    }
    return rows + [(name, value) for name, value in optional.items() if value]
