"""The flags that say what to read and how, shared by the commands."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from .. import io
from .._base.validation import refuse_given
from ..io._angle_lists import read_angles
from ..io._maps import converted_ct, open_map
from ..io._model import Overrides

if TYPE_CHECKING:
    from ..pipeline.images import Attenuation, MapChanges


def add_scan_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    formats = "DICOM, Interfile, HDF5, Zarr, TIFF, MATLAB, NumPy"
    if several:
        parser.add_argument("input", type=Path, nargs="+", metavar="SCAN", help=f"each bed: {formats}")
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
    values["angles"] = args.angles and read_angles(args.angles)
    return Overrides(**values)


def add_map_arguments(parser: argparse.ArgumentParser, required: bool) -> None:
    group = parser.add_argument_group("attenuation")
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add(
        "--attenuation",
        type=Path,
        metavar="FILE",
        help="a map in 1/cm: DICOM, Interfile, NIfTI, TIFF, .npy",
    )
    add(
        "--uniform-attenuation",
        type=float,
        metavar="MU",
        help="1/cm, within the outline that the counts show",
    )
    add("--ct", type=Path, metavar="DIR", help="a CT series to make the map from")
    add = group.add_argument
    add(
        "--energy",
        type=float,
        metavar="KEV",
        help="for --ct and simulated scatter; by default from the window",
    )
    add("--kvp", type=float, metavar="KV", help="for --ct; by default the CT's own, or else 120")
    add("--attenuation-scale", type=float, metavar="FACTOR", help="multiply the map by this")
    add(
        "--map-pixel-size",
        type=float,
        metavar="CM",
        help="the map's voxels, if cubic and centred on the scan",
    )
    add(
        "--flip-map",
        choices=("x", "y", "z", "xy", "xz", "yz", "xyz"),
        help="mirror columns (x), rows (y), slices (z)",
    )
    add(
        "--shift-map",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="then move it, in cm, toward higher columns, rows and slices",
    )


_SPELLED_OTHERWISE = {
    "attenuation": "--attenuation, --ct or --uniform-attenuation",
    "denoise=None": "--denoise none",
    "scatter=monte-carlo": "--scatter monte-carlo",
}


def flag(name: str) -> str:
    return _SPELLED_OTHERWISE.get(name) or "--" + name.replace("_", "-").replace(" ", "-")


def refuse_unused(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    refuse_given({name: getattr(args, name) for name in names}, reason)


def has_map(args: argparse.Namespace) -> bool:
    """Whether a map is asked for, once no flag for it is left without use."""
    if args.ct is None:
        simulated = getattr(args, "scatter", None) == "monte-carlo"
        for_ct = ("kvp",) if simulated else ("energy", "kvp")
        refuse_unused(args, for_ct, "only converts a CT; drop it, or add --ct")
    if args.attenuation is None:
        refuse_unused(
            args, ("map_pixel_size",), "describes a map file; drop it, or add --attenuation"
        )
    given = any(
        value is not None for value in (args.attenuation, args.ct, args.uniform_attenuation)
    )
    if not given:
        changes = ("attenuation_scale", "flip_map", "shift_map")
        refuse_unused(args, changes, "changes a map; drop it, or add --attenuation or --ct")
    return given


def attenuation_from(args: argparse.Namespace, scan: io.Acquisition) -> "Attenuation":
    if args.attenuation is not None:
        return open_map(args.attenuation, args.map_pixel_size)
    if args.ct is not None:
        return converted_ct(args.ct, scan, args.energy, args.kvp)
    return args.uniform_attenuation


def map_changes(args: argparse.Namespace) -> "MapChanges":
    from ..pipeline.images import MapChanges  # brings SciPy, which `info` does without

    return MapChanges(args.attenuation_scale, args.flip_map, args.shift_map)
