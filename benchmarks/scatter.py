"""Monte Carlo scatter against a simulated camera, SIMIND, SimSET and a measured scan.

SPECT_EXT_DATA names the folder of scans. Times are CPU seconds on one thread.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.io import loadmat

import spect_ext as sx
from spect_ext.geometry.layout import Geometry
from spect_ext.physics.photons import WATER, Line
from spect_ext.physics.scatter import Scatterer

from .report import arguments, machine, write_table

TECHNETIUM = {"energy": 140.5, "window": (126.45, 154.55)}
PIXEL = 0.442
COUNTS_PER_BQ_ML = 90e-6 * PIXEL**3  # in a second


def data(name):
    if "SPECT_EXT_DATA" not in os.environ:
        raise SystemExit("SPECT_EXT_DATA is not set; have it name the folder of scans.")
    return Path(os.environ["SPECT_EXT_DATA"], name)


def error(found, truth):
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def scores(found, truth):
    return f"{error(found, truth):.3f}", f"{found.sum(dtype=float) / truth.sum(dtype=float):.3f}"


def timed(function, *args, **keywords):
    started = time.process_time()
    return function(*args, **keywords, workers=1), f"{time.process_time() - started:.1f}"


class Camera:
    """A scan by the simulated camera."""

    def __init__(self, name, seconds=15, views=slice(None), rows=slice(None), bins=slice(None)):
        scan = np.load(data(f"simulated-camera/{name}.npz"))
        primary, self.scatter, lower = (
            seconds * scan[key][views][:, rows, bins].astype(np.float32)
            for key in ("primary", "scatter", "lower")
        )
        random = np.random.default_rng(0)
        self.counts = random.poisson(primary + self.scatter).astype(np.float32)
        self.lower = random.poisson(lower).astype(np.float32)
        self.activity = scan["activity"][rows] * np.float32(seconds * COUNTS_PER_BQ_ML)
        self.body = scan["regions"][rows] > 0
        self.geometry = scan["angles"][views], scan["attenuation"][rows]
        holes = sx.GaussianCollimator.from_holes(0.111, 2.405, 0.38, scan["radii"][views])
        self.model = {"pixel_size": PIXEL, "collimator": holes}

    def estimate(self, **changes):
        options = self.model | TECHNETIUM | changes
        return timed(sx.estimate_scatter, self.counts, *self.geometry, **options)

    def dual_window(self):
        smooth = ndimage.gaussian_filter(self.lower, (0, 2, 2))
        return sx.dual_window(smooth, lower_width=18.45, peak_width=28.1)


def camera(output):
    uneven = np.random.default_rng(1).permutation(120)[:45]
    cases = {
        "torso, 15 s a view": ("torso", {}),
        "torso, 2.5 s": ("torso", {"seconds": 2.5}),
        "torso, 50 s": ("torso", {"seconds": 50}),
        "torso, 0.05 s": ("torso", {"seconds": 0.05}),
        "spheres, 15 s": ("spheres", {}),
        "torso, 180° from the front": ("torso", {"views": np.arange(-30, 30)}),
        "torso, 180° from the back": ("torso", {"views": slice(30, 90)}),
        "torso, 45 views at random": ("torso", {"views": uneven}),
        "torso, a detector 25 cm wide": ("torso", {"bins": slice(36, 92)}),
        "torso, rows that end in the liver": ("torso", {"rows": slice(16, 48)}),
    }
    rows = []
    for label, (name, options) in cases.items():
        scan = Camera(name, **options)
        found, seconds = scan.estimate()
        window = scores(scan.dual_window(), scan.scatter)
        rows.append([label, *scores(found, scan.scatter), seconds, *window])
    scan = Camera("torso")
    found, seconds = scan.estimate(collimator=None)
    rows.append(["torso, `collimator=None`", *scores(found, scan.scatter), seconds, "", ""])
    head = ["scan", "error", "total", "seconds", "dual window's error", "its total"]
    write_table(output / "scatter-camera.md", head, rows, machine())


def photons(output):
    scan = Camera("torso")

    def run(**sampling):
        options = scan.model | TECHNETIUM | sampling
        return timed(sx.simulate_scatter, scan.activity, *scan.geometry, **options)

    rows = []
    for count in (100_000, 500_000, 2_500_000):
        (first, seconds), (second, _) = (run(photons=count, seed=seed) for seed in (0, 1))
        noise = error(first, second) / np.sqrt(2)
        rows.append([f"{count:,}", f"{noise:.3f}", *scores(first, scan.scatter), seconds])
    head = ["photons", "noise", "error", "total", "seconds"]
    write_table(output / "scatter-photons.md", head, rows)


def images(output):
    scan = Camera("torso")
    inside = scan.body.copy()
    inside[:4] = inside[-4:] = False
    estimates = {
        "none": None,
        "dual window": scan.dual_window(),
        "`estimate_scatter`": scan.estimate()[0],
        "the true mean": scan.scatter,
    }
    rows = []
    for label, scatter in estimates.items():
        options = scan.model | {"scatter": scatter, "post_filter": 0.9}
        image, seconds = timed(sx.osem, scan.counts, *scan.geometry, **options)
        rows.append([label, *scores(image[inside], scan.activity[inside]), seconds])
    head = ["scatter", "image's error", "body's total", "seconds of `osem`"]
    write_table(output / "scatter-images.md", head, rows)


def simind(output):
    """Six spheres of I-123 in a water cylinder, as in H. Honda's study with SIMIND 7."""
    pixel, angles = 0.3, np.arange(24) * np.pi / 12
    z, y, x = (pixel * (index - (index.size - 1) / 2) for index in np.ogrid[:100, :76, :76])
    maps = WATER.attenuation(159) * ((np.hypot(x, y) < 10.8) & (np.abs(z) < 9.3))
    activity = np.zeros(maps.shape)
    for k, radius in enumerate((0.5, 0.65, 0.85, 1.1, 1.4, 1.85)):
        middle = 5.75 * np.exp(1j * np.pi * k / 3)
        activity += np.hypot(np.abs(x + 1j * y - middle), z) < radius
    # That camera's FWHM is 16.1 keV at the line.
    line = Line(159, (147.075, 170.925), 16.1 / np.sqrt(140 * 159))
    geometry = Geometry.of_maps(maps, angles, pixel)
    model = Scatterer.checked(geometry, maps.astype(np.float32), line, None)
    every, first = (
        each.simulate(activity, geometry.grid, 500_000, 0, 1).sum(dtype=float)
        for each in (model, replace(model, orders=1))
    )
    primary = sx.project(activity, angles, maps, pixel_size=pixel).sum()
    rows = [
        ["scattered over unscattered", "0.34", f"{every / primary:.3f}"],
        ["share of the first order", "0.88", f"{first / every:.3f}"],
    ]
    write_table(output / "scatter-simind.md", ["", "SIMIND", "here"], rows)


def simset(output):
    """A uniform cylinder should come out flat, and its cold rods cold."""
    scan = sx.io.read_projections(data("simset-cylinder/input.hs"))
    y, x = scan.pixel_size * (np.indices((128, 128)) - 63.5)
    radii = np.hypot(x, y)
    geometry = scan.angles, np.float32(0.154) * (radii < 10.5)
    holes = sx.GaussianCollimator(0.0163, 0.1466, 15)
    model = {"pixel_size": scan.pixel_size, "collimator": holes}
    estimate = sx.estimate_scatter(scan.projections, *geometry, **model, **TECHNETIUM)
    rods = 63.5 + 20.6 * np.array([f(np.arange(6) * np.pi / 3) for f in (np.sin, np.cos)])
    rows = []
    for label, scatter in (("none", None), ("`estimate_scatter`", estimate)):
        image = sx.osem(scan.projections, *geometry, **model, scatter=scatter, iterations=6)
        uniform, cold = image[10:17].mean(axis=0), image[28:37].mean(axis=0)
        flatness = uniform[radii < 3].mean() / uniform[(radii > 6) & (radii < 8)].mean()
        in_rods = ndimage.map_coordinates(cold, rods, order=1).mean()
        rows.append([label, f"{flatness:.3f}", f"{1 - in_rods / np.median(cold[radii < 9]):.2f}"])
    share = f"The estimate is {estimate.sum() / scan.projections.sum():.2f} of the counts."
    head = ["scatter", "middle over rim", "rods' contrast"]
    write_table(output / "scatter-simset.md", head, rows, share)


def yttrium(output):
    """Bremsstrahlung has no line: how much of what lies outside the tank is left unexplained."""
    both = loadmat(next(data("y90-shell").glob("*.mat")))["concat"].T.astype(np.float32)
    counts, depths, angles = both[:, 80:139], both[:, :59], np.arange(128) * np.pi / 64
    pixel = 0.48  # the file has none; with this, the tank is water at about 150 keV
    maps = np.maximum(sx.fbp(depths, angles), 0) / pixel
    found = sx.estimate_scatter(
        counts, angles, maps, pixel_size=pixel, energy=150, window=(105, 195)
    )
    beside = depths < 0.02
    rows = [
        [label, f"{part.sum() / counts.sum():.3f}", f"{part[beside].sum() / counts.sum():.3f}"]
        for label, part in (("measured", counts), ("`estimate_scatter`", found))
    ]
    write_table(output / "scatter-yttrium.md", ["", "all bins", "bins that see only air"], rows)


PARTS = {part.__name__: part for part in (camera, photons, images, simind, simset, yttrium)}

if __name__ == "__main__":
    args = arguments(__doc__, PARTS)
    for name in args.parts:
        PARTS[name](args.output)
