"""Print a camera's sensitivity, from a scan of a known activity."""

import argparse
import json

from ..pipeline.calibration import calibrate
from . import _study
from ._progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--activity", type=float, metavar="MBQ", help="in the phantom; by default the header's dose"
    )
    add(
        "--activity-time",
        metavar="TIME",
        help="when that was measured; by default the scan's start, or the injection",
    )
    add("--json", action="store_true", help="print it as JSON")
    _study.add_arguments(parser, needs_a_map=False)


def run(args: argparse.Namespace) -> None:
    with progress("calibrating", args.quiet):
        found = calibrate(
            activity=args.activity, activity_time=args.activity_time, **_study.arguments_from(args)
        )
    line = f"{found:.4g} counts a second for each MBq; pass --sensitivity {found:.4g}"
    print(json.dumps({"sensitivity_cps_per_mbq": found}) if args.json else line)
