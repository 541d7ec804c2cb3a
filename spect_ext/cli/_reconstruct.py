"""Reconstruct a scan and write the image."""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._operators.denoise import wiener
from .._validation import Array, warn
from ..io._projections import acquire, read_header
from ..io._writing import VOLUME_SUFFIXES, check_output
from ..methods.table import METHODS, Method
from . import _inputs, _options, _pictures, _scatter, _streaming
from ._console import progress, say

_PLACED = (".dcm", ".nii", ".nii.gz", ".hv", ".h33")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help=f"ends in one of {', '.join(VOLUME_SUFFIXES)}",
    )
    add("--method", choices=list(METHODS), help="novikov by default, or fbp if there is no map")
    add("--output-size", type=int, metavar="N", help="rows and columns; by default as many as bins")
    add(
        "--preview",
        type=Path,
        nargs="?",
        const=True,
        metavar="PICTURE",
        help="draw three planes, by default in OUTPUT.png",
    )
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--workers", type=int, metavar="N", help="threads; by default all cores")
    add("-q", "--quiet", action="store_true", help="only warnings and errors")
    _inputs.add_scan_arguments(parser)
    _inputs.add_map_arguments(parser, required=False)
    _options.add_arguments(parser)
    _scatter.add_arguments(parser)
    _streaming.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    corrected = _inputs.has_map(args)
    method = _method(args, corrected)
    _options.refuse_foreign(args, method)
    preview = Path(f"{args.output}.png") if args.preview is True else args.preview
    _check_outputs(args, preview, [args.input])

    header, overrides = read_header(args.input), _inputs.overrides_from(args)
    streamed = _streaming.wanted(args, header)
    acquisition = acquire(header, overrides, args.window, args.gate, lazy=streamed)
    if corrected or args.output.name.lower().endswith(_PLACED):
        _inputs.warn_if_unsized(args, acquisition)
    options, files = _options.options_from(args, method, acquisition)
    scatter, scatter_files = _scatter.estimate(args, acquisition, overrides)
    files += [*acquisition.files, *scatter_files, *filter(None, [args.angles])]
    if corrected:
        maps = _streaming.lazy_map(args, acquisition) if streamed else None
        maps = maps or _inputs.read_map(args, acquisition, args.output_size, args.workers)
        options["attenuation"] = maps.values
        files += maps.files
    _check_outputs(args, preview, files)

    geometry = {
        "pixel_size": acquisition.pixel_size,
        "slice_spacing": acquisition.slice_spacing,
        "center": acquisition.center,
        "output_size": args.output_size,
    }
    options |= {name: value for name, value in geometry.items() if name in method.options}
    settings = _settings(args, method, options, scatter is not None)
    started = time.perf_counter()
    if streamed:
        with progress(method.name, args.quiet):
            _streaming.reconstruct(args, method, acquisition, options, settings)
    else:
        with progress(method.name, args.quiet):
            image = _solve(method, acquisition, options | {"workers": args.workers}, scatter)
        volume = acquisition.volume(image)
        io.write_volume(
            args.output,
            volume,
            acquisition=acquisition,
            settings=settings,
            overwrite=args.overwrite,
        )
        if preview:
            _pictures.save_planes(preview, image, acquisition, method.name, args.overwrite)

    if not corrected:
        warn(
            "attenuation is not corrected; for that, add --attenuation, "
            "--ct or --uniform-attenuation."
        )
    if not args.quiet:
        if settings.get("denoise"):
            say(
                "the data went through a Wiener filter for Poisson noise; "
                "--denoise none turns it off"
            )
        say(f"wrote {args.output} by {method.name} in {time.perf_counter() - started:.1f} s")


def _method(args: argparse.Namespace, corrected: bool) -> Method:
    method = METHODS[args.method or ("novikov" if corrected else "fbp")]
    if corrected and "attenuation" not in method.options:
        raise ValueError(
            f"{method.name} takes no attenuation; drop the map, or use --method novikov."
        )
    if not corrected and method.analytic and "attenuation" in method.options:
        raise ValueError(
            f"{method.name} needs the attenuation; add --attenuation, --ct or "
            "--uniform-attenuation, or use --method fbp."
        )
    return method


def _check_outputs(args: argparse.Namespace, preview: Path | None, inputs: list[Path]) -> None:
    check_output(args.output, VOLUME_SUFFIXES, args.overwrite, inputs)
    if preview:
        _pictures.check(preview, args.overwrite, inputs)


def _solve(
    method: Method, acquisition: io.Acquisition, options: dict[str, Any], scatter: Array | None
) -> Array:
    data, angles = acquisition.projections, acquisition.angles
    if scatter is not None and not method.analytic:
        options["scatter"] = scatter
    elif scatter is not None:
        if options.pop("denoise", None):  # apart, while each still has Poisson noise
            shared = {"measured": options.get("measured"), "workers": options["workers"]}
            data, scatter = (wiener(counts, angles, **shared) for counts in (data, scatter))
        data = data - scatter
    return method.function(data, angles, **options)


def _settings(
    args: argparse.Namespace, method: Method, options: dict[str, Any], scatter: bool
) -> dict[str, Any]:
    """What the output records. Paths stay out, since they may name a patient."""
    settings: dict[str, Any] = {"method": method.name}
    defaults = {name: p.default for name, p in method.options.items() if p.default is not p.empty}
    for name, value in (defaults | options).items():
        if np.ndim(value):
            settings[name] = "array"
        elif dataclasses.is_dataclass(value):
            fields = {key: np.mean(part).item() for key, part in vars(value).items()}
            settings[name] = {"kind": type(value).__name__, **fields}
        elif value is not None:
            settings[name] = value
    flags = {
        name: "file"
        if isinstance(value, Path) or (name in _PATH_LIKE and not _is_name(value))
        else value
        for name, value in vars(args).items()
        if value is not None and name not in _UNRECORDED
    }
    corrected = ["ATTN"] * ("attenuation" in options) + ["SCAT"] * scatter
    return settings | {"corrected": corrected, "flags": flags}


_PATH_LIKE = ("lower_window", "upper_window", "scatter", "initial")
_UNRECORDED = (
    "run",
    "input",
    "output",
    "preview",
    "overwrite",
    "quiet",
    "workers",
    "scheduler",
    "radius",
)


def _is_name(value: str) -> bool:
    return value.isdecimal() or value in METHODS
