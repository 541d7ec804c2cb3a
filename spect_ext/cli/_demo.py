"""Reconstruct a built-in 3-D phantom and draw the result."""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

from .. import phantoms
from .._kernels import instruction_set
from ..methods.fbp import fbp
from ..methods.novikov import novikov
from . import _pictures

_SIZE, _SLICES, _VIEWS = 128, 32, 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("spect-ext-demo"),
        metavar="DIR",
        help="the folder for demo.png; spect-ext-demo by default",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace demo.png; do not number a new one"
    )


def run(args: argparse.Namespace) -> None:
    from ..plot import compare

    args.output.mkdir(parents=True, exist_ok=True)
    picture, numbers = args.output / "demo.png", itertools.count(2)
    while picture.exists() and not args.overwrite:
        picture = args.output / f"demo-{next(numbers)}.png"
    _pictures.check(picture, args.overwrite, ())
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
    _pictures.save(picture, compare(images, row=heart, title=title), args.overwrite)
    print(f"wrote {picture}")
