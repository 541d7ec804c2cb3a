"""The flags that say what to read and how, shared by the commands."""

import argparse
import dataclasses
from pathlib import Path

from .._base.validation import refuse_given
from ..io._model import Overrides


def add_scan_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    formats = "DICOM, Interfile, HDF5, Zarr, TIFF, MATLAB, NumPy"
    if several:
        parser.add_argument(
            "input", type=Path, nargs="+", metavar="SCAN", help=f"each bed: {formats}"
        )
    else:
        parser.add_argument("input", type=Path, help=f"a scan: {formats}")
    add = parser.add_argument_group("what to read").add_argument
    add("--window", type=int, metavar="N", help="the energy window, counted from 1")
    add("--gate", type=int, metavar="N", help="one time slot of a gated scan; by default their sum")

    add = parser.add_argument_group(
        "geometry", "Each flag overrides the file's header."
    ).add_argument
    add(
        "--start-angle",
        type=float,
        nargs="+",
        metavar="DEG",
        help="of each head, as the file's header would give it; in a plain array, 0 puts the "
        "camera on row 0's side",
    )
    add("--arc", type=float, metavar="DEG", help="what each head turns: its views times its step")
    add(
        "--direction",
        type=str.lower,
        choices=("cw", "ccw"),
        help="for a plain array, ccw by default",
    )
    add(
        "--angles", type=Path, metavar="FILE", help="every view's angle in degrees, as text or .npy"
    )
    add("--heads", type=int, metavar="N", help="split the views into N equal runs")
    add("--pixel-size", type=float, metavar="CM", help="the width of a bin")
    add("--slice-spacing", type=float, metavar="CM", help="the height of a detector row")
    add(
        "--center",
        type=float,
        nargs="+",
        metavar="BINS",
        help="the axis, from the detector's edge; one value or one per head",
    )
    add(
        "--radius",
        type=float,
        nargs="+",
        metavar="CM",
        help="axis to collimator; one or one per view",
    )
    add(
        "--position",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="patient coordinates, in cm, where the axis meets the first row",
    )


def overrides_from(args: argparse.Namespace) -> Overrides:
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(Overrides)}
    if args.angles is not None:
        from ..io._angle_lists import read_angles  # `info` starts sooner without it

        values["angles"] = read_angles(args.angles)
    return Overrides(**values)


_SPELLED_OTHERWISE = {
    "attenuation": "--attenuation, --ct or --uniform-attenuation",
    "the map's pixel_size": "--map-pixel-size",
    "across_slices=False": "--prior-2d",
    "denoise=None": "--denoise none",
    "scatter=monte-carlo": "--scatter monte-carlo",
}


def flag(name: str) -> str:
    """Of an argument, which may come with its value, as in ``slices_per_chunk=4``."""
    plain = "--" + name.replace("_", "-").replace(" ", "-").replace("=", " ")
    return _SPELLED_OTHERWISE.get(name, plain)


def refuse_unused(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    refuse_given({name: getattr(args, name) for name in names}, reason)
