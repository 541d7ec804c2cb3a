"""The flags of a quantitative study, which `quantify` and `calibrate` share."""

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._base.validation import number
from ..io._model import MM_PER_CM, adopting
from ..methods.table import METHODS
from ..pipeline.beds import beds_of
from ..pipeline.photopeak import Photopeak
from ..pipeline.timing import Facts
from . import _collimator, _inputs, _map, _options, _scatter


def add_arguments(parser: argparse.ArgumentParser, needs_a_map: bool) -> None:
    add = parser.add_argument
    correcting = [name for name, method in METHODS.items() if "attenuation" in method.options]
    add("--method", choices=correcting, default="pml", help="pml by default")
    add("--workers", type=int, metavar="N", help="threads; by default all cores")
    add("-q", "--quiet", action="store_true", help="only warnings and errors")
    add = parser.add_argument_group(
        "the study", "Each flag overrides the files' headers."
    ).add_argument
    add("--nuclide", metavar="NAME", help="such as Tc-99m, Lu-177, I-123, I-131 or In-111")
    add("--half-life", type=float, metavar="HOURS", help="by default the nuclide's")
    add("--seconds-per-view", type=float, metavar="S", help="how long each view took")
    add("--scan-start", nargs="+", metavar="TIME", help="of each bed, like 2026-03-01T14:30")
    add("--injection-time", metavar="TIME", help="like that, or like 12:30 on the scan's day")
    add("--dose", type=float, metavar="MBQ", help="at the injection")
    add("--weight", type=float, metavar="KG", help="the patient's")
    add("--bed-positions", type=float, nargs="+", metavar="CM", help="z of each bed's first row")
    _inputs.add_scan_arguments(parser, several=True)
    _map.add_arguments(parser, required=needs_a_map)
    _collimator.add_arguments(parser)
    _scatter.add_arguments(parser)
    _options.add_arguments(parser)


def arguments_from(args: argparse.Namespace) -> dict[str, Any]:
    """Those of `quantify` that describe the study."""
    has_map = _map.is_given(args, needs_energy=True)
    _options.refuse_foreign(args, [METHODS[args.method]])
    if len(args.input) > 1 and args.bed_positions is None:
        reason = "would put every scan in one place; add --bed-positions"
        _inputs.refuse_unused(args, ("position",), reason)
    facts = Facts(**{field.name: getattr(args, field.name) for field in fields(Facts)})
    peak = Photopeak(args.energy, args.window_limits, args.energy_resolution)
    reading = vars(_inputs.overrides_from(args)) | {"gate": args.gate}
    beds = _placed(
        beds_of(args.input, args.window, facts.nuclide_name, args.energy, **reading),
        args.bed_positions,
    )
    energy = peak.energy_of(facts.applied(beds)[0]) if args.ct or args.collimator_name else None
    header = beds[0]._header
    uses_its_holes = has_map and header is not None and header.holes_cm is not None
    given = {
        "collimator": _collimator.collimator_from(
            args, beds[0], replace(peak, energy=energy), has_default=uses_its_holes
        ),
        "method": args.method,
        **vars(facts),
        **vars(peak),
        **vars(_map.changes_from(args)),
        **_scatter.request_from(args).given,
        **_options.options_from(args),
    }
    if args.collimator_name and args.intrinsic_fwhm is None:
        given["collimator"] = args.collimator_name  # so that it is recorded
    if args.scatter == Path("none"):
        given["scatter"] = "none"
    given = {name: value for name, value in given.items() if value is not None}
    return given | {"scans": beds, "attenuation": _map.attenuation_from(args, beds[0], energy)}


def _placed(beds: list[io.Acquisition], places: list[float] | None) -> list[io.Acquisition]:
    if places is None:
        return beds
    if len(places) != len(beds):
        raise ValueError(
            f"--bed-positions has {len(places)} values for {len(beds)} beds; pass one each."
        )
    across = [(0, 0) if bed.position is None else bed.position[:2] for bed in beds]
    return [
        adopting(bed, position=np.array([*xy, MM_PER_CM * number("--bed-positions", z)]))
        for bed, xy, z in zip(beds, across, places, strict=True)
    ]
