"""Reconstruct a built-in 3-D phantom and draw it; then quantify a simulated study."""

import argparse
import importlib
import itertools
import os
import time
from pathlib import Path

import numpy as np

from .. import phantoms
from .._base.optional import install_command
from .._kernels import instruction_set
from ..methods.fbp import fbp
from ..methods.novikov import novikov
from . import _pictures
from ._progress import progress

_SIZE, _SLICES, _VIEWS = 128, 32, 120
_STUDY_SIZE, _STUDY_VIEWS = 40, 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("spect-ext-demo"),
        metavar="DIR",
        help="the folder for demo.png, study and report; spect-ext-demo by default",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace those; do not number new ones"
    )


def run(args: argparse.Namespace) -> None:
    args.output.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        tag = f"-{number}" if number > 1 else ""
        outputs = [args.output / name for name in (f"demo{tag}.png", f"study{tag}", f"report{tag}")]
        if args.overwrite or not any(map(os.path.lexists, outputs)):
            break
    picture, study, report = outputs
    _compare_methods(picture, args.overwrite)
    if missing := _missing_packages():
        print(
            f"skipped the quantitative study and its report, for want of {', '.join(missing)}; "
            f"install them with: {install_command(*missing)}"
        )
    else:
        _quantify_study(study, report, args.overwrite)


def _missing_packages() -> list[str]:
    missing = []
    for package in ("pydicom", "nibabel", "xraydb"):
        try:
            importlib.import_module(package)
        except ImportError:
            missing.append(package)
    return missing


def _quantify_study(study: Path, report: Path, overwrite: bool) -> None:
    from .. import io
    from ..io._results import REPORT, check_folder
    from ..phantoms._torso import ORGANS
    from ..pipeline.quantification import quantify
    from ..pipeline.simulated_study import COLLIMATOR, SENSITIVITY, write_study

    check_folder(report, overwrite, ())
    angles = 2 * np.pi * np.arange(_STUDY_VIEWS) / _STUDY_VIEWS
    with progress("simulating", quiet=False):
        scan, ct, labels, *_ = write_study(study, angles, size=_STUDY_SIZE, overwrite=overwrite)
    print(f"wrote a torso phantom's scan, CT and regions to {study}")
    with progress("quantifying", quiet=False):
        result = quantify(
            scan,
            io.attenuation_from_ct(ct, io.read_projections(scan)),
            sensitivity=SENSITIVITY,
            collimator=COLLIMATOR,
            regions=io.read_volume(labels),
            region_names={label: organ.name for label, organ in ORGANS.items()},
        )
    for region in result.regions:
        found, spread = region.corrected_bq_ml / 1000, region.corrected_sd_bq_ml / 1000
        truth = ORGANS[region.label].bq_ml / 1000
        print(f"{region.name}: {found:.2f} +- {spread:.2f} kBq/mL, truly {truth:g}")
    io.write_quantification(report, result, overwrite=overwrite)
    print(f"wrote {report / REPORT}")


def _compare_methods(picture: Path, overwrite: bool) -> None:
    from ..plot import compare

    _pictures.check(picture, overwrite, ())
    phantom, angles = phantoms.thorax_3d(_SLICES), 2 * np.pi * np.arange(_VIEWS) / _VIEWS
    truth = phantom.activity(_SIZE, oversample=4)
    maps = phantom.attenuation(_SIZE, oversample=4).astype(np.float32)
    data = phantom.attenuated_radon(angles, _SIZE, oversample=4).astype(np.float32)
    methods = {
        "FBP": lambda: fbp(data, angles),
        "Novikov": lambda: novikov(data, angles, maps, pixel_size=phantom.pixel_size(_SIZE)),
    }
    title = (
        f"{_SLICES} slices of {_SIZE} x {_SIZE} from {_VIEWS} views, on {instruction_set()} kernels"
    )
    print(title)
    images = {"truth": truth[_SLICES // 2]}
    for name, method in methods.items():
        started = time.perf_counter()
        volume = method()
        seconds = time.perf_counter() - started
        result = f"error {phantoms.error(volume, truth, maps > 0):.3f} in the body, {seconds:.2f} s"
        print(f"{name}: {result}")
        images[f"{name}\n{result}"] = volume[_SLICES // 2]
    heart = round(_SIZE / 2 - 3 / phantom.pixel_size(_SIZE))
    _pictures.save(picture, compare(images, row=heart, title=title), overwrite)
    print(f"wrote {picture}")
