"""Fan beams, measured blur and pinholes in the analytic methods, and in each host."""

import numpy as np
import pytest
from scenes import ANALYTIC, UNIFORM, assert_close, circle, lopsided, radii, scene
from scipy import ndimage, signal
from test_fan_beam import FAN, fan_data
from tomopy_stand_in import stand_in

import spect_ext as sx
from spect_ext import phantoms

WIDE = sx.FanBeam(55, 18, 0.8)
HOLE = sx.Pinhole(1, 30, 60, 2)


def fan_scene(uniform=False, size=64, angles=None, fan=WIDE, bins=72):
    s = scene(lopsided(uniform=uniform), size, circle(72, 7) if angles is None else angles)
    s.fan = fan_data(lopsided(uniform=uniform), fan, s.angles, bins, s.pixel)
    s.error = lambda image: phantoms.error(image, s.truth, radii(size) < size / 2 - 2)
    s.options = {"pixel_size": s.pixel, "collimator": fan}
    return s


@pytest.fixture(scope="module")
def s():
    return fan_scene()


def test_novikov_on_a_fan_is_within_a_tenth_of_parallel_data():
    s = fan_scene(size=128, angles=circle(120, 7), fan=FAN, bins=128)
    parallel = sx.novikov(s.data, s.angles, s.mu, pixel_size=s.pixel)
    assert s.error(sx.novikov(s.fan, s.angles, s.mu, **s.options)) < 1.1 * s.error(parallel)


@pytest.mark.parametrize("method", ["chang", *UNIFORM])
def test_every_formula_takes_a_fan(method):
    s, function = fan_scene(method in UNIFORM), getattr(sx, method)
    parallel = function(s.data, s.angles, s.mu, pixel_size=s.pixel)
    assert s.error(function(s.fan, s.angles, s.mu, **s.options)) < 1.15 * s.error(parallel)


def test_fbp_of_a_short_fan_scan():
    clear = phantoms.Phantom([phantoms.Ellipse(3, -2, 8, 5, 20, 1, 0)], 32)
    angles = circle(60, 20, 240)
    data = fan_data(clear, WIDE, angles, 72, 0.5)
    image = sx.fbp(data, angles, pixel_size=0.5, output_size=64, collimator=WIDE)
    assert phantoms.error(image, clear.activity(64, oversample=4)) < 0.07


def test_a_fan_is_cropped_and_loses_its_scatter(s):
    whole = sx.novikov(s.fan, s.angles, s.mu, **s.options)
    scatter = np.broadcast_to(np.hanning(72), s.fan.shape)
    part = sx.novikov(s.fan + scatter, s.angles, s.mu, scatter=scatter, output_size=40, **s.options)
    assert_close(part, whole[12:52, 12:52], 1e-9)


def test_a_fans_counts_are_denoised(s):
    counts = np.random.default_rng(0).poisson(2 * s.fan)
    raw, smooth = (
        sx.novikov(counts, s.angles, s.mu, denoise=how, **s.options) / 2 for how in (None, "wiener")
    )
    assert s.error(smooth) < 0.5 * s.error(raw)


def test_a_fans_blur_is_undone(s):
    blurred = ndimage.gaussian_filter1d(s.fan, 1.5, axis=1)
    fan = sx.FanBeam(55, 18, 0.8, intrinsic_fwhm=1.5 * 0.8 * 2.355)
    undone = sx.novikov(blurred, s.angles, s.mu, pixel_size=0.5, collimator=fan)
    assert s.error(undone) < 0.8 * s.error(sx.novikov(blurred, s.angles, s.mu, **s.options))


def test_measured_tails_are_undone(s):
    r = np.hypot(*(np.indices((21, 21)) - 10))
    point = np.exp(-(r**2) / 2) + 0.05 * np.exp(-r / 3)
    padded = np.pad(s.data, ((0, 0), (8, 8)))
    blurred = signal.convolve(padded, point.sum(axis=0)[None] / point.sum(), "same")
    measured = sx.MeasuredCollimator(point, 20, 0.5, 20)
    undone, left = (
        sx.novikov(blurred, s.angles, s.mu, pixel_size=0.5, output_size=64, collimator=holes)
        for holes in (measured, None)
    )
    assert s.error(undone) < 0.7 * s.error(left)


def test_tails_that_miss_the_detector_are_counted():
    r = np.hypot(*(np.indices((65, 65)) - 32))
    point = np.exp(-(r**2) / 2) + 0.004 * np.exp(-r / 12)
    ball = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0) < 7
    view = signal.fftconvolve(ball.sum(axis=1), point / point.sum(), "same")
    measured = sx.MeasuredCollimator(point, 20, 1, 20)
    image = sx.fbp(np.stack([view] * 24), circle(24), collimator=measured)
    assert image[13:19, 13:19, 13:19].mean() == pytest.approx(1, abs=0.05)


def test_a_named_start_is_rebinned(s):
    options = {"iterations": 1, "subsets": 1, **s.options}
    started = sx.osem(s.fan, s.angles, s.mu, initial="novikov", **options)
    assert s.error(started) < 0.2


def test_weights_cannot_be_rebinned(s):
    with pytest.raises(ValueError, match="weights belong to views"):
        sx.chang(s.fan, s.angles, weights=np.ones((72, 72, 72)), **s.options)


@pytest.mark.parametrize("method", ["novikov", "osem"])
def test_the_hosts_take_a_fan(s, method):
    data = np.stack([s.fan, 2 * s.fan, 3 * s.fan], axis=1).astype(np.float32)
    options = {"attenuation": s.mu, **s.options}
    whole = sx.reconstruct(data, s.angles, method=method, **options)
    lazy = sx.dask.reconstruct(data, s.angles, method=method, slices_per_chunk=2, **options)
    assert_close(lazy.compute(), whole, 1e-4)
    grid = {"num_gridx": 64, "num_gridy": 64, "ncore": 2, "nchunk": 1}
    chunked = stand_in(
        data, s.angles, algorithm=getattr(sx.tomopy, method), options=options, **grid
    )
    assert_close(chunked, whole, 1e-3)


def test_scikit_image_takes_a_fan():
    s = fan_scene(size=63, bins=71)
    image = sx.skimage.iradon_novikov(
        s.fan.T, np.degrees(s.angles), 63, attenuation=s.mu, **s.options
    )
    assert s.error(image) < 0.13


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda y, a, mu, m=m: sx.reconstruct(y, a, mu, method=m, collimator=HOLE)
            for m in ANALYTIC
            if m != "fbp"
        ),
        lambda y, a, mu: sx.fbp(y, a, collimator=HOLE),
        lambda y, a, mu: sx.osem(y, a, mu, initial="chang", collimator=HOLE),
        lambda y, a, mu: sx.dask.reconstruct(y, a, mu, method="osem", collimator=HOLE),
        lambda y, a, mu: sx.skimage.iradon_osem(y[:, 0].T, collimator=HOLE),
        lambda y, a, mu: stand_in(y, a, algorithm=sx.tomopy.osem, options={"collimator": HOLE}),
    ],
)
def test_what_takes_slices_from_rows_refuses_a_pinhole(call):
    with pytest.raises(ValueError, match="Pinhole, whose rays cross slices"):
        call(np.ones((8, 4, 16), np.float32), circle(8), np.zeros((16, 16)))


@pytest.mark.parametrize("method", ["osem", "pml"])
def test_a_pinhole_with_the_whole_model(method):
    z, y, x = np.indices((8, 16, 16))
    truth = 1e5 * np.exp(-((z - 4.5) ** 2 + (y - 5) ** 2 + (x - 9) ** 2) / 6)
    angles, exposures, mu = circle(24), np.linspace(1, 0.5, 24), np.full(truth.shape, 0.02)
    hole = sx.Pinhole(1, 30, 60, 2, (13, 22))
    means = sx.project(truth, angles, mu, collimator=hole) * exposures[:, None, None] + 0.5
    image = getattr(sx, method)(
        np.random.default_rng(0).poisson(means),
        angles,
        mu,
        collimator=hole,
        exposures=exposures,
        scatter=0.5,
        **({"tolerance": 0.3} if method == "pml" else {}),
        initial=np.full(truth.shape, truth.mean()),
    )
    assert image.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.allclose(ndimage.center_of_mass(image), ndimage.center_of_mass(truth), atol=0.2)
