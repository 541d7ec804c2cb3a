"""The flags that describe a collimator."""

import argparse
import math
from pathlib import Path

from .. import io
from .._base.arrays import Array
from .._base.validation import positive
from ..io._model import MM_PER_CM
from ..physics.fan import FanBeam
from ..physics.gaussian import FWHM_PER_SIGMA, GaussianCollimator
from ..physics.holes import HOLES
from ..physics.measured import MeasuredCollimator
from ..physics.optics import Collimator
from ..physics.pinhole import Pinhole
from ..pipeline.collimators import fan_beam_of, kind_of, pinhole_of
from ..pipeline.photopeak import Photopeak
from ._inputs import flag, refuse_unused

_BLURS = ("collimator", "holes", "collimator_name", "point_images")
_OF_POINTS = ("point_distances", "point_pixel_size", "hole_length")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "collimator", "Iterative methods model its blur; analytic ones undo it."
    ).add_argument
    add(
        "--collimator",
        type=float,
        nargs=2,
        metavar=("SLOPE", "SIGMA0"),
        help="blur: sigma = SLOPE * distance + SIGMA0 cm",
    )
    add(
        "--holes",
        type=float,
        nargs=3,
        metavar=("DIAMETER", "LENGTH", "INTRINSIC"),
        help="or blur from the collimator's holes and the crystal's FWHM, in cm",
    )
    add(
        "--collimator-name",
        type=str.lower,
        choices=list(HOLES),
        metavar="NAME",
        help=f"or a maker's parallel holes, at --energy or the window's: {', '.join(HOLES)}",
    )
    add(
        "--point-images",
        type=Path,
        metavar="FILE",
        help="or measured blur: centred images of a point, one for each distance",
    )
    add(
        "--point-distances", type=float, nargs="+", metavar="CM", help="from the face to each point"
    )
    add(
        "--point-pixel-size", type=float, metavar="CM", help="of those images, if the file lacks it"
    )
    add("--hole-length", type=float, metavar="CM", help="sets how they widen at other distances")
    add(
        "--intrinsic-fwhm",
        type=float,
        metavar="CM",
        help="the crystal's blur, for a named collimator, a fan beam or a pinhole",
    )

    add = parser.add_argument_group(
        "converging holes",
        "The header gives what it can. --radius reaches a fan's face, or the pinhole.",
    ).add_argument
    add(
        "--fan-beam",
        action="store_const",
        const=True,
        help="the holes meet in a line; --collimator or --holes adds blur",
    )
    add("--pinhole", type=float, metavar="DIAMETER", help="one round hole, in cm")
    add(
        "--focal-length",
        type=float,
        metavar="CM",
        help="from a fan's face to its focus, or from a pinhole to where photons stop",
    )
    add("--pinhole-opening", type=float, metavar="DEG", help="the full angle of the hole's cone")


def collimator_from(
    args: argparse.Namespace, scan: io.Acquisition, peak: Photopeak, *, has_default: bool = False
) -> Collimator | None:
    """From the flags and the header. None stands for ideal parallel holes.

    With `has_default` it stands for the caller's own collimator, which --radius may place.
    """
    blur, *others = [name for name in _BLURS if getattr(args, name) is not None] or [""]
    if others:
        refuse_unused(args, tuple(others), f"and {flag(blur)} both give the blur; drop one")
    if blur != "point_images":
        refuse_unused(args, _OF_POINTS, "describes --point-images; drop it, or add them")
    if args.fan_beam:
        refuse_unused(args, ("pinhole",), "and --fan-beam are two collimators; drop one")
    if blur == "holes":
        refuse_unused(args, ("intrinsic_fwhm",), "is the last value of --holes already; drop it")
    asked = "fan-beam" if args.fan_beam else None if args.pinhole is None else "pinhole"
    kind = kind_of(scan, asked) if asked or scan._converging else None
    if kind == "pinhole":
        return _pinhole(args, scan)
    refuse_unused(args, ("pinhole_opening",), "describes a pinhole; drop it, or add --pinhole")
    if kind:
        return _fan_beam(args, scan)
    return _parallel_holes(args, scan, blur, peak, has_default)


def _pinhole(args: argparse.Namespace, scan: io.Acquisition) -> Pinhole:
    refuse_unused(args, _BLURS, "gives the blur of long holes, but this is a pinhole; drop it")
    degrees = args.pinhole_opening
    if degrees is not None and not 0 < degrees < 180:
        raise ValueError(f"--pinhole-opening is {degrees:g}; pass degrees between 0 and 180.")
    return pinhole_of(
        scan,
        args.pinhole,
        args.focal_length,
        intrinsic_fwhm=args.intrinsic_fwhm or 0.0,
        opening=degrees and math.radians(degrees),
    )


def _fan_beam(args: argparse.Namespace, scan: io.Acquisition) -> FanBeam:
    refuse_unused(
        args,
        ("collimator_name", "point_images"),
        "describes parallel holes, but this is a fan beam; give its blur with --holes",
    )
    (slope, sigma0), intrinsic = args.collimator or (0.0, 0.0), args.intrinsic_fwhm or 0.0
    if args.holes is not None:
        diameter, length, intrinsic = args.holes
        sigma0 = positive("the diameter in --holes", diameter) / FWHM_PER_SIGMA
        slope = sigma0 / positive("the length in --holes", length)
    return fan_beam_of(
        scan, args.focal_length, slope=slope, sigma0=sigma0, intrinsic_fwhm=intrinsic
    )


def _parallel_holes(
    args: argparse.Namespace, scan: io.Acquisition, blur: str, peak: Photopeak, has_default: bool
) -> Collimator | None:
    converging = "--fan-beam or --pinhole"
    refuse_unused(args, ("focal_length",), f"needs converging holes; drop it, or add {converging}")
    if blur != "collimator_name":
        refuse_unused(args, ("intrinsic_fwhm",), f"needs --collimator-name, {converging}")
    if not blur:
        if not has_default:
            reason = "only places a collimator; drop it, or add --collimator or --holes"
            refuse_unused(args, ("radius",), reason)
        return None
    if scan.radii is None:
        source = scan.files[0] if scan.files else "the scan"
        raise ValueError(f"{flag(blur)} needs the orbit, which {source} lacks; add --radius.")
    if blur == "collimator":
        slope, sigma0 = args.collimator
        return GaussianCollimator(slope, sigma0, scan.radii)
    if blur == "holes":
        diameter, length, intrinsic = args.holes
        return GaussianCollimator.from_holes(diameter, length, intrinsic, scan.radii)
    if blur == "point_images":
        return _measured(args, scan.radii)
    name = args.collimator_name
    energy = peak.energy_of(scan, guess_for=f"the blur of {name}")
    return GaussianCollimator.named(name, energy, scan.radii, intrinsic_fwhm=args.intrinsic_fwhm)


def _measured(args: argparse.Namespace, radii: Array) -> MeasuredCollimator:
    if args.point_distances is None:
        raise ValueError("--point-images needs the distance of each point; add --point-distances.")
    points, pixel_size = io.read_volume(args.point_images), args.point_pixel_size
    if pixel_size is None and points.affine is not None:
        across, down = (math.hypot(*points.affine[:3, axis]) / MM_PER_CM for axis in (0, 1))
        pixel_size = across if math.isclose(across, down, rel_tol=1e-3) else None
    if pixel_size is None:
        raise ValueError(
            f"{args.point_images} gives no size of a square pixel; add --point-pixel-size."
        )
    return MeasuredCollimator(
        points.values, args.point_distances, pixel_size, radii, hole_length=args.hole_length
    )
