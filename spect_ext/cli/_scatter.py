"""The flags for scatter."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import io
from .._operators.scatter import dual_window, triple_window
from .._validation import Array
from ..io._projections import Overrides, acquire, read_header
from ._inputs import flag, refuse_unused

FLAGS = ("lower_window", "upper_window", "scatter", "scatter_k", "window_widths")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "scatter", "mlem and osem add it to their model; the analytic methods subtract it."
    ).add_argument
    add(
        "--lower-window",
        metavar="N_OR_FILE",
        help="the window below the photopeak: dual-window estimate",
    )
    add("--upper-window", metavar="N_OR_FILE", help="and the one above: triple-window estimate")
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
        metavar="FILE",
        help="or an estimate made elsewhere, shaped like the projections",
    )


def estimate(
    args: argparse.Namespace, peak: io.Acquisition, overrides: Overrides
) -> tuple[Array | None, list[Path]]:
    """The scatter in the photopeak, and the files that were read for it."""
    if args.scatter is not None:
        refuse_unused(
            args, tuple(set(FLAGS) - {"scatter"}), "and --scatter both give the scatter; drop one"
        )
        given = _window(args, "scatter", peak, overrides)
        return given.projections, list(given.files)
    if args.lower_window is None:
        refuse_unused(args, FLAGS, "needs --lower-window")
        return None, []
    names = ["lower_window"] + ["upper_window"] * (args.upper_window is not None)
    sides = [_window(args, name, peak, overrides) for name in names]
    widths = args.window_widths or [
        sum(high - low for low, high in a.window) for a in (peak, *sides)
    ]
    if len(widths) != 1 + len(sides) or not all(widths):
        raise ValueError(
            f"the scatter estimate needs the widths of {1 + len(sides)} windows, the photopeak's "
            "first; give them with --window-widths."
        )
    files = [file for side in sides for file in side.files]
    common = {"peak_width": widths[0], "lower_width": widths[1]}
    if len(sides) == 1:
        k = {} if args.scatter_k is None else {"k": args.scatter_k}
        return dual_window(sides[0].projections, **common, **k), files
    refuse_unused(
        args, ("scatter_k",), "belongs to the dual-window estimate; drop it or --upper-window"
    )
    lower, upper = (side.projections for side in sides)
    return triple_window(lower, upper, upper_width=widths[2], **common), files


def _window(
    args: argparse.Namespace, name: str, peak: io.Acquisition, overrides: Overrides
) -> io.Acquisition:
    given: str = getattr(args, name)
    if given.isdecimal() and peak._header is not None:
        if int(given) == (args.window or 1):
            raise ValueError(f"{flag(name)} is the photopeak's own window; choose another.")
        return acquire(peak._header, overrides, int(given), args.gate)
    header = read_header(Path(given))
    if header.shape != peak.projections.shape:
        raise ValueError(
            f"{flag(name)} has shape {header.shape}, but the projections have "
            f"{peak.projections.shape}; pass a window of the same scan."
        )
    if all(run.travel is None for run in header.runs):  # a plain array
        overrides = Overrides(angles=np.degrees(peak.angles), pixel_size=peak.pixel_size)
    return acquire(
        header, replace(overrides, position=None), None, args.gate if header.gates > 1 else None
    )
