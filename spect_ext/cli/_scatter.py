"""The flags for scatter."""

import argparse
from dataclasses import fields
from pathlib import Path

from ..pipeline.monte_carlo import MONTE_CARLO
from ..pipeline.photopeak import Photopeak
from ..pipeline.scatter import ScatterRequest
from ._inputs import refuse_unused


def _number_or_file(text: str) -> int | str | Path:
    return int(text) if text.isdecimal() else text if text == MONTE_CARLO else Path(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "scatter", "The iterative methods add it to their model; the analytic methods subtract it."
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
        metavar=f"{MONTE_CARLO}|FILE",
        help="or simulate it from the counts and the map; or an estimate made elsewhere; "
        "for quantify, also none",
    )
    add(
        "--window-limits",
        type=float,
        nargs=2,
        metavar="KEV",
        help="of the photopeak, if the header lacks them",
    )
    add(
        "--energy-resolution",
        type=float,
        metavar="SHARE",
        help="the FWHM at 140 keV, for simulated scatter; 0.095 by default",
    )


def request_from(args: argparse.Namespace) -> ScatterRequest:
    return ScatterRequest(*(getattr(args, field.name) for field in fields(ScatterRequest)))


def photopeak_from(args: argparse.Namespace) -> Photopeak:
    if args.scatter == MONTE_CARLO:
        return Photopeak(args.energy, args.window_limits, args.energy_resolution)
    refuse_unused(args, ("window_limits", "energy_resolution"), f"needs --scatter {MONTE_CARLO}")
    return Photopeak()
