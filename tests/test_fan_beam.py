import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene

import spect_ext as sx
from spect_ext import phantoms
from spect_ext.geometry.scan import Scan
from spect_ext.physics.optics import optics_of, reach_of

FAN = sx.FanBeam(55, 18, 0.42)


def fan_data(phantom, fan, angles, bins, pixel, center=None):
    """Closed-form integrals along four rays of each bin."""
    s = ((np.arange(4 * bins) + 0.5) / 4 - (center or bins / 2)) * fan.bin_size
    gamma = np.arctan(s / fan.focal_length)
    theta = angles[:, None] - gamma
    offsets = np.reshape(fan.focal_length - fan.radius, (-1, 1)) * np.sin(gamma) + 0 * theta
    rays = phantom._integrals(np.cos(theta).ravel(), np.sin(theta).ravel(), offsets.ravel(), None)
    return rays.reshape(len(angles), bins, 4).mean(axis=-1) / pixel


def as_parallel(data, angles, mu, fan, pixel, **options):
    defaults = dict.fromkeys(("center", "output_size", "image_center", "workers"))
    scan = Scan.checked(data, angles, mu, pixel_size=pixel, collimator=fan, **defaults | options)
    return optics_of(fan, scan.geometry, scan.flat).as_parallel(scan)


def parallel_data(phantom, scan):
    bins, pixel = scan.geometry.detector.bins, scan.geometry.grid.pixel_size
    wide = phantoms.Phantom(phantom.shapes, bins * pixel)
    return wide.attenuated_radon(scan.geometry.angles, bins, oversample=4)


@pytest.fixture(scope="module")
def s():
    made = scene(lopsided(), 128, circle(120, 7))
    made.fan = fan_data(lopsided(), FAN, made.angles, 128, made.pixel)
    made.error = lambda image: phantoms.error(image, made.truth, radii(128) < 62)
    return made


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_projection_against_closed_form(isa, s, dtype):
    data = sx.project(s.truth.astype(dtype), s.angles[::7], s.mu, pixel_size=0.25, collimator=FAN)
    assert data.dtype == dtype
    assert phantoms.error(data, s.fan[::7]) < 0.01


def test_a_wide_fan_off_centre_on_a_contour_orbit():
    s = scene(lopsided(), 64, circle(16, 3))
    fan = sx.FanBeam(36, 16 + np.cos(2 * s.angles), 0.9)
    options = {"pixel_size": 0.5, "collimator": fan, "bins": 90}
    data = sx.project(np.stack([s.truth] * 2), s.angles, s.mu, center=[43.2, 47], **options)
    for row, center in enumerate([43.2, 47]):
        wanted = fan_data(lopsided(), fan, s.angles, 90, 0.5, center)
        assert phantoms.error(data[:, row], wanted) < 0.025


def test_osem_does_as_well_as_on_parallel_data(s):
    image = sx.osem(s.fan, s.angles, s.mu, pixel_size=0.25, collimator=FAN)
    assert s.error(image) < 1.1 * s.error(sx.osem(s.data, s.angles, s.mu, pixel_size=0.25))


def test_novikov_does_as_well_as_on_parallel_data(s):
    scan = as_parallel(s.fan, s.angles, s.mu, FAN, 0.25)
    image = sx.novikov(scan.projections[:, 0], s.angles, s.mu, pixel_size=0.25, output_size=128)
    assert s.error(image) < 1.1 * s.error(sx.novikov(s.data, s.angles, s.mu, pixel_size=0.25))


@pytest.mark.parametrize("orbit", ["shuffled", "contour", "short"])
def test_rebinning_gives_the_parallel_data(orbit):
    angles = {
        "shuffled": np.random.default_rng(0).permutation(circle(90, 5)),
        "contour": circle(90),
        "short": -np.radians(np.linspace(20, 20 + 180 + 53, 60)),
    }[orbit]
    fan = sx.FanBeam(55, 18 + 2 * np.cos(2 * angles) if orbit == "contour" else 18, 0.55)
    data = fan_data(lopsided(), fan, angles, 99, 0.5, center=51.3).astype(np.float32)
    scan = as_parallel(data, angles, None, fan, 0.5, center=51.3, output_size=64)
    assert scan.dtype == np.float32
    assert np.ptp(scan.geometry.angles) >= np.pi
    assert phantoms.error(scan.projections[:, 0], parallel_data(lopsided(), scan)) < 0.008


def test_rebinning_carries_what_is_measured(s):
    measured = np.ones((120, 128), bool)
    measured[:, 100:] = measured[30:34, 40:50] = False
    scan = as_parallel(
        np.where(measured, s.fan, np.nan), s.angles, s.mu, FAN, 0.25, measured=measured
    )
    known, wanted = scan.measured[:, 0], parallel_data(lopsided(), scan)
    assert 0.72 < known.mean() < measured.mean() + 0.02
    assert not scan.projections[:, 0][~known].any()
    assert phantoms.error(scan.projections[:, 0][known], wanted[known]) < 0.008


def test_rebinning_refuses_half_a_turn_and_blur(s):
    with pytest.raises(ValueError, match=r"needs an arc of 232"):
        as_parallel(s.fan[:61], s.angles[:61], s.mu, FAN, 0.25)
    with pytest.raises(ValueError, match="FanBeam with blur"):
        as_parallel(s.fan, s.angles, s.mu, sx.FanBeam(55, 18, 0.42, sigma0=0.2), 0.25)


@pytest.mark.parametrize("row", [8, 30, 55])
def test_blur_is_magnified_across_the_bins_only(row):
    point = np.zeros((31, 64, 64))
    point[15, row, 33] = 1
    sharp = sx.FanBeam(50, 15, 0.3)
    blurred = sx.FanBeam(50, 15, 0.3, slope=0.03, sigma0=0.2, intrinsic_fwhm=0.5)
    plain, view = (
        sx.project(point, [0], pixel_size=0.4, collimator=fan, bins=96, slice_spacing=0.5)[0]
        for fan in (sharp, blurred)
    )
    distance = 15 - 0.4 * (31.5 - row)
    holes, zoom = 0.2 + 0.03 * distance, 50 / (50 - distance)
    assert view.sum() == pytest.approx(plain.sum(), rel=1e-6)
    for axis, spacing, sigma in ((0, 0.3, holes * zoom), (1, 0.5, holes)):
        before, after = (
            np.cov(np.arange(v.shape[1 - axis]), aweights=v.sum(axis=axis), ddof=0)
            for v in (plain, view)
        )
        assert spacing * np.sqrt(after - before) == pytest.approx(np.hypot(sigma, 0.2123), rel=0.03)
    assert (reach_of(sharp), reach_of(blurred)) == (0, np.inf)


def test_a_distant_focus_gives_parallel_holes():
    s = scene(lopsided(), 64, circle(4))
    fan = sx.project(
        s.truth, s.angles, s.mu, pixel_size=0.5, collimator=sx.FanBeam(1e7, 20.25, 0.5)
    )
    assert_close(fan, sx.project(s.truth, s.angles, s.mu, pixel_size=0.5), 0.01)


@pytest.mark.parametrize("with_map", [False, True])
def test_a_body_wider_than_the_fan_is_reported(s, with_map):
    with pytest.warns(UserWarning, match="body is wider than the fan"):
        as_parallel(s.fan[:, 28:-28], s.angles, s.mu if with_map else None, FAN, 0.25)


@pytest.mark.filterwarnings("ignore:.*wider than the fan")
def test_a_focus_inside_the_body_is_refused(s):
    options = {"pixel_size": 0.25, "collimator": sx.FanBeam(26, 18, 0.42)}
    with pytest.raises(ValueError, match="focus inside the image's support"):
        sx.project(s.truth, s.angles, **options)
    with pytest.raises(ValueError, match="focus inside the body"):
        sx.osem(s.fan, s.angles, s.mu, **options)
    with pytest.raises(ValueError, match="focus is not beyond the axis"):
        sx.FanBeam(18, 18, 0.4)
