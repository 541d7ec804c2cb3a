"""Reconstruct a scan and write the image."""

import argparse
import functools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import io
from .._base.messages import Note, notes_to
from ..io._projections import acquire, read_header, warn_if_unsized
from ..io._resampling import image_shape
from ..io._volumes import loaded
from ..io._writing import STREAMED_SUFFIXES, VOLUME_SUFFIXES, check_output, streamed_volume
from ..methods.table import METHODS
from ..pipeline.choice import candidates, needs_iterations
from ..pipeline.monte_carlo import MONTE_CARLO
from ..pipeline.photopeak import Photopeak
from ..pipeline.reconstruction import reconstruct_scan
from ..pipeline.voxels import on_own_grid
from . import _collimator, _inputs, _map, _options, _pictures, _scatter
from ._console import say
from ._inputs import flag, refuse_unused
from ._progress import progress

_PLACED = (".dcm", ".nii", ".nii.gz", ".hv", ".h33")
_UNRECORDED = (
    "run",
    "input",
    "output",
    "preview",
    "save_map",
    "preview_map",
    "overwrite",
    "quiet",
    "workers",
    "scheduler",
    "radius",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help=f"ends in one of {', '.join(VOLUME_SUFFIXES)}",
    )
    add("--method", choices=["auto", *METHODS], help="auto by default, which suits the scan")
    add("--output-size", type=int, metavar="N", help="rows and columns; by default all in view")
    add(
        "--voxel-size",
        type=float,
        metavar="CM",
        help="behind a fan beam or a pinhole; by default what a bin sees of the axis",
    )
    add("--output-slices", type=int, metavar="N", help="behind a pinhole; by default all in view")
    add(
        "--preview",
        type=Path,
        nargs="?",
        const=True,
        metavar="PICTURE",
        help="draw three planes, by default in OUTPUT.png",
    )
    add("--save-map", type=Path, metavar="FILE", help="also write the map that was used, in 1/cm")
    add("--preview-map", type=Path, metavar="PICTURE", help="draw three planes of that map")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--workers", type=int, metavar="N", help="threads; by default all cores")
    add("-q", "--quiet", action="store_true", help="only warnings and errors")
    _inputs.add_scan_arguments(parser)
    _map.add_arguments(parser, required=False)
    _options.add_arguments(parser)
    _collimator.add_arguments(parser)
    _scatter.add_arguments(parser)
    add = parser.add_argument_group(
        "large input", "HDF5, Zarr and .npy input above 1 GiB is streamed, a slab at a time."
    ).add_argument
    add("--slices-per-chunk", type=int, metavar="N", help="stream whatever the size, in slabs of N")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="stream through this Dask cluster, which must see the files",
    )


def run(args: argparse.Namespace) -> None:
    needs_energy = args.scatter == MONTE_CARLO or args.collimator_name is not None
    corrected, method = _map.is_given(args, needs_energy=needs_energy), args.method or "auto"
    for_the_method = corrected and (method, args.scatter) != ("fbp", MONTE_CARLO)
    if not corrected:
        refuse_unused(args, ("save_map", "preview_map"), f"needs a map; add {flag('attenuation')}")
    if method != "auto":  # which depends on the scan
        _options.refuse_foreign(args, candidates(method, for_the_method))
    preview = Path(f"{args.output}.png") if args.preview is True else args.preview
    _check_outputs(args, preview, [args.input])

    overrides, header = _inputs.overrides_from(args), read_header(args.input)
    scan = acquire(header, overrides, args.window, args.gate, lazy=True, converging=True)
    if args.output.name.lower().endswith(_PLACED):
        warn_if_unsized(scan)
    notes: list[Note] = []  # shown once the work is done, so that a refusal stays one line
    with notes_to(notes.append):
        collimator = _collimator.collimator_from(
            args, scan, Photopeak(args.energy, args.window_limits)
        )
        attenuation = _map.attenuation_from(args, scan, args.energy)
        scan = on_own_grid(scan, collimator, attenuation, args.voxel_size, args.output_slices)
    if method == "auto":
        iterative = needs_iterations(scan, collimator) is not None
        _options.refuse_foreign(args, candidates(method, for_the_method, iterative))
    options = _options.options_from(args) | _scatter.request_from(args).given
    inputs = _files_of(scan, attenuation, args.angles, args.point_images, *options.values())
    _check_outputs(args, preview, inputs)
    reconstruct = functools.partial(
        reconstruct_scan,
        scan,
        attenuation,
        method=method,
        output_size=args.output_size,
        collimator=collimator,
        slices_per_chunk=args.slices_per_chunk,
        scheduler=args.scheduler,
        **vars(_map.changes_from(args)),
        **vars(_scatter.photopeak_from(args)),
        **options,
    )

    started, flags = time.perf_counter(), {"flags": _recorded_flags(args)}
    if args.output.name.lower().endswith(STREAMED_SUFFIXES) and not preview:
        shape, dtype = image_shape(scan, args.output_size), scan.projections.dtype
        target = streamed_volume(args.output, shape, dtype, scan, args.overwrite)
        with target as (out, settings), progress("reconstructing", args.quiet):
            volume = reconstruct(out=out)
            _check_outputs(args, preview, volume.files)
            settings.update({**volume.settings, **flags})
    else:
        with progress("reconstructing", args.quiet):
            volume = reconstruct()
        io.write_volume(
            args.output, volume, acquisition=scan, settings=flags, overwrite=args.overwrite
        )
    used = volume.settings["method"]
    if preview:
        _pictures.save_planes(preview, volume.values, scan, used, args.overwrite)
    if volume.attenuation is not None and (args.save_map or args.preview_map):
        _save_map(args, loaded(volume.attenuation), scan)
    if not args.quiet:
        for note in notes:
            say(note.text)
        say(f"wrote {args.output} by {used} in {time.perf_counter() - started:.1f} s")


def _save_map(args: argparse.Namespace, maps: io.Volume, scan: io.Acquisition) -> None:
    if args.save_map:
        settings = {"kind": "attenuation", "units": "1/cm"}
        io.write_volume(
            args.save_map, maps, acquisition=scan, settings=settings, overwrite=args.overwrite
        )
    if args.preview_map:
        _pictures.save_planes(
            args.preview_map, maps.values, scan, "attenuation, 1/cm", args.overwrite
        )


def _files_of(*sources: object) -> list[Path]:
    return [
        file
        for source in sources
        for file in ([source] if isinstance(source, Path) else getattr(source, "files", ()))
    ]


def _check_outputs(args: argparse.Namespace, preview: Path | None, inputs: Sequence[Path]) -> None:
    volumes = [path for path in (args.output, args.save_map) if path]
    pictures = [path for path in (preview, args.preview_map) if path]
    if len({path.resolve() for path in volumes + pictures}) < len(volumes + pictures):
        raise ValueError("two outputs have the same name; give each its own.")
    for path in volumes:
        check_output(path, VOLUME_SUFFIXES, args.overwrite, inputs)
    for path in pictures:
        _pictures.check(path, args.overwrite, inputs)


def _recorded_flags(args: argparse.Namespace) -> dict[str, Any]:
    """Paths stay out, since they may name a patient."""
    return {
        name: "file"
        if isinstance(value, Path) or (name == "initial" and value not in METHODS)
        else value
        for name, value in vars(args).items()
        if value is not None and name not in _UNRECORDED
    }
