"""Reconstruct a study in Bq/mL, measure its regions, and write a report."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from .. import io
from .._base.messages import overhearing
from ..io._region_names import read_region_names
from ..io._results import REPORT, check_folder
from ..pipeline.quantification import quantify
from . import _study
from ._console import say
from ._progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    add(
        "--sensitivity",
        type=float,
        required=True,
        metavar="CPS_PER_MBQ",
        help="in air, for one head; see calibrate",
    )
    add("--regions", type=Path, metavar="LABELS", help="an image of labels, on any grid")
    add("--region-names", type=Path, metavar="FILE", help="text with lines like: 3 liver")
    add(
        "--decay-to",
        choices=("start", "injection"),
        default="start",
        help="by default the start of the earliest scan",
    )
    add("--overwrite", action="store_true", help="replace results that exist")
    _study.add_arguments(parser, needs_a_map=True)


def run(args: argparse.Namespace) -> None:
    started = time.perf_counter()
    inputs = [
        *args.input,
        *filter(None, (args.regions, args.region_names, args.attenuation, args.ct)),
    ]
    check_folder(args.output, args.overwrite, inputs)
    with progress("quantifying", args.quiet), overhearing() as (notes, said):
        result = quantify(
            sensitivity=args.sensitivity,
            regions=args.regions and io.read_volume(args.regions),
            region_names=args.region_names and read_region_names(args.region_names),
            decay_to=args.decay_to,
            **_study.arguments_from(args),
        )
    # Reading the files may have given some before `quantify` began.
    result = replace(result, notes=tuple(notes), warnings=tuple(said))
    io.write_quantification(args.output, result, overwrite=args.overwrite)
    if not args.quiet:
        say(f"wrote {args.output / REPORT} and the images in {time.perf_counter() - started:.1f} s")
