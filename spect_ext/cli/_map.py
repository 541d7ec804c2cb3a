"""The flags for the attenuation map."""

import argparse
from pathlib import Path

from .. import io
from ..io._maps import converted_ct, open_map
from ..pipeline.images import Attenuation, MapChanges
from ._inputs import refuse_unused


def add_arguments(parser: argparse.ArgumentParser, required: bool) -> None:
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
        help="for --ct and simulated scatter; by default the nuclide's line in the window",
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


def is_given(args: argparse.Namespace, *, needs_energy: bool) -> bool:
    """Whether a map is asked for, once no flag for it is left without use.

    `needs_energy` says that --energy serves something else than a CT.
    """
    if args.ct is None:
        for_ct = ("kvp",) if needs_energy else ("energy", "kvp")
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


def attenuation_from(
    args: argparse.Namespace, scan: io.Acquisition, energy: float | None
) -> Attenuation:
    if args.attenuation is not None:
        return open_map(args.attenuation, args.map_pixel_size)
    if args.ct is not None:
        return converted_ct(args.ct, scan, energy, args.kvp)
    return args.uniform_attenuation


def changes_from(args: argparse.Namespace) -> MapChanges:
    return MapChanges(args.attenuation_scale, args.flip_map, args.shift_map)
