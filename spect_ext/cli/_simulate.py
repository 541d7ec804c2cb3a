"""Write a phantom's noisy scan and its attenuation map, or a whole study."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .. import io, phantoms
from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.validation import number, positive, refuse_given, whole
from ..io._writing import PROJECTION_SUFFIXES, VOLUME_SUFFIXES, check_output, suffix_of, targets_of
from ._console import say
from ._progress import progress

_SLICES: dict[str, Callable[[], phantoms.Phantom]] = {
    "thorax": phantoms.thorax,
    "uniform-thorax": lambda: phantoms.uniform(phantoms.thorax()),
    "chest": phantoms.chest,
    "utah": phantoms.utah,
    "champley-1": lambda: phantoms.champley(1),
    "champley-2": lambda: phantoms.champley(2),
    "noo": phantoms.noo,
}
_MAP_SUFFIXES = {".hs": ".hv", ".npz": ".npy"}
_PHOTOPEAK = (126.0, 154.0)  # keV: the phantoms' values are for technetium
_COUNTS_PER_SLICE = 200_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help=f"ends in one of {', '.join(PROJECTION_SUFFIXES)}; with --study, a folder",
    )
    add(
        "--study",
        action="store_true",
        help="write a torso's Tc-99m scan, CT, regions and truth, as input for quantify",
    )
    add("--beds", type=int, metavar="N", help="overlapping bed positions of --study; 1 by default")
    add(
        "--map",
        type=Path,
        metavar="FILE",
        help="the map's file; by default the output's name with -map",
    )
    add(
        "--truth",
        type=Path,
        metavar="FILE",
        help="write the activity too, in the units of a reconstruction",
    )
    add("--phantom", choices=("thorax-3d", *_SLICES), help="thorax-3d by default")
    add("--size", type=int, default=128, metavar="N", help="bins, rows and columns; 128 by default")
    add("--slices", type=int, metavar="N", help="16 by default; with --study, 28 cm of them")
    add("--views", type=int, default=120, metavar="N", help="120 by default")
    add("--arc", type=float, default=360, metavar="DEG", help="360 by default")
    add(
        "--start-angle",
        type=float,
        default=0,
        metavar="DEG",
        help="0, the default, is the patient's front",
    )
    add("--direction", type=str.lower, choices=("cw", "ccw"), default="ccw")
    add(
        "--counts",
        type=float,
        metavar="N",
        help=f"in all; {_COUNTS_PER_SLICE} a slice by default, 0 for no noise",
    )
    add("--seed", type=int, default=0)
    add("--overwrite", action="store_true", help="replace outputs that exist")


def run(args: argparse.Namespace) -> None:
    if args.study:
        _write_study(args)
    else:
        refuse_given({"beds": args.beds}, "belongs to a study; add --study, or leave it out")
        _write_scan(args)


def _angles(args: argparse.Namespace, views: int) -> Array:
    travel = positive("--arc", args.arc) * np.arange(views) / views
    return np.radians(
        number("--start-angle", args.start_angle) + (-travel if args.direction == "cw" else travel)
    )


def _write_study(args: argparse.Namespace) -> None:
    from ..pipeline.simulated_study import COLLIMATOR, SENSITIVITY, write_study

    refuse_given(
        {name: getattr(args, name) for name in ("map", "truth", "phantom", "counts")},
        "has no meaning with --study, which has its own phantom, dose and files; leave it out",
    )
    within_limits("the scan", views=whole("--views", args.views))
    with progress("simulating", quiet=False):
        files = write_study(
            args.output,
            _angles(args, args.views),
            size=args.size,
            slices=args.slices,
            beds=1 if args.beds is None else args.beds,
            seed=args.seed,
            overwrite=args.overwrite,
        )
    say(f"wrote {', '.join(map(str, files))}")
    say(f"quantify it with --sensitivity {SENSITIVITY:g} --collimator-name {COLLIMATOR}")


def _write_scan(args: argparse.Namespace) -> None:
    size, views = whole("--size", args.size), whole("--views", args.views)
    slices = whole("--slices", 16 if args.slices is None else args.slices)
    within_limits("the scan", bins=size, slices=slices, views=views)
    within_memory("the scan", 32 * slices * size * (size + views))
    counts = (
        _COUNTS_PER_SLICE * slices
        if args.counts is None
        else positive("--counts", args.counts, or_zero=True)
    )
    map_path = _checked_outputs(args)

    if args.phantom in _SLICES:
        phantom = phantoms.Stack([_SLICES[args.phantom]()] * slices)
    else:
        phantom = phantoms.thorax_3d(slices)
    angles = _angles(args, views)
    data, gain = phantom.attenuated_radon(angles, size, oversample=4), 1.0
    if counts:
        gain = counts / data.sum()
        data = np.rint(
            gain * phantoms.poisson(data, counts, seed=whole("--seed", args.seed, least=0))
        )
    pixel = phantom.pixel_size(size)
    acquisition = io.Acquisition(
        data.astype(np.float32),
        angles,
        pixel,
        pixel,
        radii=np.full(views, 0.6 * pixel * size),
        window=(_PHOTOPEAK,),
        position=np.zeros(3),
    )

    name = args.phantom or "thorax-3d"
    settings = {"method": "simulate", "phantom": name, "counts": counts, "seed": args.seed}
    io.write_projections(args.output, acquisition, settings=settings, overwrite=args.overwrite)
    if args.output.suffix.lower() == ".dcm":  # the images join its study and frame of reference
        acquisition = io.read_projections(args.output)
    images = {map_path: phantom.attenuation(size, oversample=4)}
    if args.truth:
        images[args.truth] = gain * phantom.activity(size, oversample=4)
    for path, image in images.items():
        volume = acquisition.volume(image.astype(np.float32))
        io.write_volume(
            path, volume, acquisition=acquisition, settings=settings, overwrite=args.overwrite
        )
    say(f"wrote {', '.join(map(str, (args.output, *images)))}")


def _checked_outputs(args: argparse.Namespace) -> Path:
    """The map's path."""
    suffix = suffix_of(args.output, PROJECTION_SUFFIXES)
    name = f"{args.output.name[: -len(suffix)]}-map{_MAP_SUFFIXES.get(suffix, suffix)}"
    map_path: Path = args.map or args.output.with_name(name)
    outputs = [(args.output, PROJECTION_SUFFIXES), (map_path, VOLUME_SUFFIXES)]
    outputs += [(args.truth, VOLUME_SUFFIXES)] if args.truth else []
    files = [file.resolve() for path, known in outputs for file in targets_of(path, known)]
    if len(set(files)) < len(files):
        raise ValueError("--output, --map and --truth share a file; give each its own name.")
    for path, known in outputs:
        check_output(path, known, args.overwrite, ())
    return map_path
