"""The flags for scatter."""

import argparse
from dataclasses import fields
from pathlib import Path

from ..pipeline.scatter import ScatterRequest


def _number_or_file(text: str) -> int | Path:
    return int(text) if text.isdecimal() else Path(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "scatter", "mlem and osem add it to their model; the analytic methods subtract it."
    ).add_argument
    add(
        "--lower-window",
        type=_number_or_file,
        metavar="N_OR_FILE",
        help="the window below the photopeak: dual-window estimate",
    )
    add(
        "--upper-window",
        type=_number_or_file,
        metavar="N_OR_FILE",
        help="and the one above: triple-window estimate",
    )
    add(
        "--scatter-k",
        type=float,
        metavar="K",
        help="dual window: S = K * counts * peak width / width; 0.5 by default",
    )
    add(
        "--window-widths",
        type=float,
        nargs="+",
        metavar="KEV",
        help="of the peak, lower and upper windows, if the headers lack them",
    )
    add(
        "--scatter",
        type=_number_or_file,
        metavar="FILE",
        help="or an estimate made elsewhere, shaped like the projections",
    )


def request_from(args: argparse.Namespace) -> ScatterRequest:
    return ScatterRequest(*(getattr(args, field.name) for field in fields(ScatterRequest)))
