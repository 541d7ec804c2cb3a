"""The figures in docs/collimators.md. SPECT_EXT_DATA names the folder of third-party scans."""

import os
import time
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

import spect_ext as sx
from spect_ext import phantoms
from spect_ext.geometry.scan import Scan
from spect_ext.physics.optics import optics_of

from .report import arguments, machine, write_table

ANGLES = 2 * np.pi * np.arange(120) / 120


def data_file(name):
    return np.fromfile(Path(os.environ["SPECT_EXT_DATA"], name), "<f4")


def i123_point():
    return data_file("i123-point/lehr_calib.b01").reshape(256, 256)


def fan_data(phantom, fan, pixel):
    gamma = np.arctan((np.arange(4 * 128) - 255.5) / 4 * fan.bin_size / fan.focal_length)
    offsets = (fan.focal_length - fan.radius) * np.sin(gamma)
    rays = [phantom._integrals(np.cos(a - gamma), np.sin(a - gamma), offsets, None) for a in ANGLES]
    return np.reshape(rays, (-1, 128, 4)).mean(axis=-1) / pixel


def fan(output):
    phantom = phantoms.thorax()
    truth, mu, pixel = phantom.activity(128), phantom.attenuation(128), phantom.pixel_size(128)
    beam = sx.FanBeam(70, 20, 0.375)
    parallel, data = phantom.attenuated_radon(ANGLES, 128), fan_data(phantom, beam, pixel)
    defaults = dict.fromkeys(("center", "output_size", "image_center", "workers"))
    scan = Scan.checked(data, ANGLES, mu, pixel_size=pixel, collimator=beam, **defaults)
    rebinned = optics_of(beam, scan.geometry, True).as_parallel(scan).projections[:, 0]
    inside = np.hypot(*(np.indices((128, 128)) - 63.5)) < 62

    def error(method, projections, **options):
        image = method(projections, ANGLES, mu, pixel_size=pixel, output_size=128, **options)
        return phantoms.error(image, truth, inside)

    projected = [
        phantoms.error(sx.project(truth, ANGLES, mu, pixel_size=pixel, collimator=holes), wanted)
        for holes, wanted in ((None, parallel), (beam, data))
    ]
    rows = [
        ["`project`", *projected],
        ["`novikov`", error(sx.novikov, parallel), error(sx.novikov, rebinned)],
        ["`osem`", error(sx.osem, parallel), error(sx.osem, data, collimator=beam)],
    ]
    write_table(output / "fan.md", ["relative error", "parallel", "fan"], rows)


def fwhm(profile):
    """In samples, by linear interpolation."""
    peak, half = profile.argmax(), profile.max() / 2
    sides = (profile[peak:], profile[peak::-1])
    firsts = [(side < half).argmax() for side in sides]
    return sum(i - (half - s[i]) / (s[i - 1] - s[i]) for s, i in zip(sides, firsts, strict=True))


def pinhole(output):
    counts = data_file("pinhole-lines/input.s").reshape(91, 104, 104)
    mu = data_file("pinhole-lines/attmap.v").reshape(120, 92, 92)[..., ::-1]
    hole = sx.Pinhole(0.1, 2.805, 2.8, 0.1, intrinsic_fwhm=0.085)
    angles = np.radians(3 * np.arange(91))
    image = sx.osem(counts, angles, mu, pixel_size=0.05, collimator=hole)
    middle, rows = image[40:80].sum(axis=0), []
    for x, y in [(0, 0), (0, 10), (10, 0)]:
        top, left = 40 - 2 * y, 40 + 2 * x
        line = middle[top : top + 12, left : left + 12]
        off = np.hypot(*(np.array(ndimage.center_of_mass(line)) - 5.5)) / 2
        widths = (fwhm(line.sum(axis=axis)) / 2 for axis in (0, 1))
        rows.append([f"({x}, {y})", f"{off:.2f}", *widths])
    head = ["line at (x, y), mm", "off by, mm", "FWHM in x, mm", "FWHM in y, mm"]
    write_table(output / "pinhole.md", head, rows)


def measured(output):
    spot = i123_point()[1:-1, 1:-1].reshape(127, 2, 127, 2).sum(axis=(1, 3)) / i123_point().sum()
    z, y, x = 0.44 * (np.indices((56, 64, 64)) - np.reshape([27.5, 31.5, 31.5], (3, 1, 1, 1)))
    sphere, body = np.sqrt((x - 4) ** 2 + (y + 2) ** 2 + z**2), np.hypot(x, y) < 10.5
    truth = (body & (abs(z) < 9) & (sphere > 2.5)).astype(np.float32)
    background = (np.hypot(x, y) < 8) & (abs(z) < 3) & (sphere > 4.5)
    mu, angles = 0.146 * body, ANGLES[::2]
    sharp = sx.project(truth, angles, mu, pixel_size=0.44)
    data = signal.fftconvolve(sharp, spot[None], "same", axes=(1, 2)).clip(0).astype(np.float32)

    def row(name, collimator):
        image = sx.osem(data, angles, mu, pixel_size=0.44, collimator=collimator, iterations=24)
        contrast = 1 - image[sphere < 2].mean() / image[background].mean()
        return [
            name,
            float(contrast),
            float(image[background].mean()),
            phantoms.error(image, truth),
        ]

    sigmas = (0.3, 0.45, 0.6, 0.8, 1, 1.5, 2, 3)
    gaussians = [row(f"Gaussian, σ = {s} cm", sx.GaussianCollimator(0, s, 15)) for s in sigmas]
    rows = [
        row("none", None),
        min(gaussians, key=lambda found: found[3]),
        max(gaussians, key=lambda found: found[1]),
        row("measured", sx.MeasuredCollimator(i123_point(), 15, 0.22, 15)),
    ]
    head = ["model", "cold contrast (true: 1)", "background (true: 1)", "relative error"]
    rows = [[name, *(f"{figure:.2f}" for figure in figures)] for name, *figures in rows]
    write_table(output / "measured.md", head, rows)


def cost(output):
    phantom = phantoms.thorax()
    pixel = phantom.pixel_size(128)
    mu = np.tile(np.maximum(phantom.attenuation(128), 2e-4), (128, 1, 1)).astype(np.float32)
    means = np.repeat(phantom.attenuated_radon(ANGLES, 128, oversample=1)[:, None], 128, axis=1)
    counts = np.random.default_rng(0).poisson(means * 10 / means.mean()).astype(np.float32)
    collimators = {
        "none": None,
        "Gaussian": sx.GaussianCollimator.named("siemens-lehr", 140.5, 25),
        "measured, one image": sx.MeasuredCollimator(i123_point(), 15, 0.22, 25),
        "measured, with `hole_length`": sx.MeasuredCollimator(
            i123_point(), 15, 0.22, 25, hole_length=3.5
        ),
        "fan": sx.FanBeam(70, 20, 0.375),
        "fan with blur": sx.FanBeam(70, 20, 0.375, slope=0.02, sigma0=0.05, intrinsic_fwhm=0.38),
    }
    times = {name: [] for name in collimators}
    for _ in range(3):
        for name, collimator in collimators.items():
            started = time.process_time()
            sx.osem(counts, ANGLES, mu, pixel_size=pixel, collimator=collimator, workers=2)
            times[name].append(time.process_time() - started)
    plain = np.median(times.pop("none"))
    rows = [[name, f"{np.median(taken) / plain:.1f}"] for name, taken in times.items()]
    write_table(output / "cost.md", ["collimator", "CPU time over none"], rows, machine())


PARTS = {part.__name__: part for part in (fan, pinhole, measured, cost)}

if __name__ == "__main__":
    args = arguments(__doc__, PARTS)
    for name in args.parts:
        PARTS[name](args.output)
