"""The flags that say what to read and how, shared by the commands."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np
from scipy import ndimage

from .. import io
from .._operators.body import uniform_map
from .._validation import Array, number, positive, warn
from ..io._projections import Overrides


def add_scan_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="projections: DICOM, Interfile, HDF5, Zarr, TIFF, .npy or .npz"
    )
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
    values["angles"] = args.angles and _read_angles(args.angles)
    return Overrides(**values)


def _read_angles(path: Path) -> Array:
    raw = path.read_bytes()
    try:
        if raw.startswith(b"\x93NUMPY"):
            degrees = np.load(path, mmap_mode="r").astype(float)
        else:
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            lines = [line.partition("#")[0].strip() for line in text.splitlines()]
            lines = [line for line in lines if line]
            # In a column a comma is a decimal mark; in a single row it separates.
            words = " ".join(lines).replace(",", " " if len(lines) == 1 else ".")
            degrees = np.array(words.replace(";", " ").split(), float)
    except ValueError as cause:
        raise ValueError(
            f"--angles: {path} is not a list of numbers; give one per line."
        ) from cause
    if degrees.size > 8 and np.ptp(degrees) <= 2 * np.pi + 0.01:
        warn(f"the angles in {path} span under 6.3, so they look like radians; give degrees.")
    return degrees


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
    add("--energy", type=float, metavar="KEV", help="for --ct; by default the middle of the window")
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


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_unused(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(f"{flag(name)} {reason}.")


def has_map(args: argparse.Namespace) -> bool:
    """Whether a map is asked for, once no flag for it is left without use."""
    if args.ct is None:
        refuse_unused(args, ("energy",), "only converts a CT; drop it, or add --ct")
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


def read_map(
    args: argparse.Namespace, acquisition: io.Acquisition, size: int | None, workers: int | None
) -> io.Volume:
    scale = (
        1.0
        if args.attenuation_scale is None
        else positive("--attenuation-scale", args.attenuation_scale)
    )
    if args.attenuation is not None:
        volume = io.read_attenuation(
            args.attenuation,
            acquisition,
            scale=scale,
            pixel_size=args.map_pixel_size,
            output_size=size,
        )
        scale = 1.0
    elif args.ct is not None:
        volume = io.attenuation_from_ct(args.ct, acquisition, energy=args.energy, output_size=size)
    else:
        values = uniform_map(
            acquisition.projections,
            acquisition.angles,
            positive("--uniform-attenuation", args.uniform_attenuation),
            center=acquisition.center,
            output_size=size,
            workers=workers,
        )
        volume = acquisition.volume(values)
    values = np.flip(volume.values, tuple(map("zyx".index, args.flip_map or "")))
    if args.shift_map:
        x, y, z = (number("--shift-map", cm) for cm in args.shift_map)
        voxels = (
            z / acquisition.slice_spacing,
            y / acquisition.pixel_size,
            x / acquisition.pixel_size,
        )
        values = ndimage.shift(values, voxels, order=1, mode="nearest")
    return dataclasses.replace(volume, values=values if scale == 1 else values * scale)


def warn_if_unsized(args: argparse.Namespace, acquisition: io.Acquisition) -> None:
    if args.pixel_size is None and acquisition._header and acquisition._header.pixel_mm is None:
        warn(f"{args.input} gives no pixel size, so it is taken as 1 cm; set it with --pixel-size.")
