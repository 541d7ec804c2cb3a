import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene
from skimage.transform import iradon

import spect_ext as sx
from spect_ext import phantoms


@pytest.mark.parametrize(
    ("views", "limit"), [(400, 0.095), (120, 0.095), (60, 0.105), (121, 0.095)]
)
def test_thorax(isa, views, limit):
    s = scene(phantoms.thorax(), 128, circle(views))
    image = sx.novikov(s.data.astype(np.float32), s.angles, s.mu, pixel_size=s.pixel)
    assert phantoms.error(image, s.truth, s.mu > 0) <= limit
    assert abs(phantoms.bias(image, s.truth)) <= 0.005


def test_smooth_activity_converges():
    shapes = [
        phantoms.Ellipse(0, 0, 15, 15, 0, 0, 0.1),
        phantoms.Bell(4, 2, 6),
        phantoms.Bell(-5, -3, 4),
    ]
    errors = []
    for size in (48, 96):
        s = scene(phantoms.Phantom(shapes, 32), size, circle(3 * size))
        image = sx.novikov(s.data, s.angles, s.mu, pixel_size=s.pixel)
        errors.append(phantoms.error(image, s.truth, radii(size) < 0.4 * size))
    assert errors[1] < min(errors[0] / 2.5, 0.01)


@pytest.mark.parametrize("filter_name", ["ramp", "hann"])
def test_a_zero_map_gives_fbp(filter_name):
    s = scene(lopsided(), 48, circle(50, 3))
    options = {"filter_name": filter_name, "cutoff": 0.8, "center": 24.4}
    image = sx.novikov(s.data, s.angles, 0 * s.mu, **options)
    assert_close(image, sx.fbp(s.data, s.angles, **options), 1e-10)


@pytest.mark.parametrize("filter_name", ["ramp", "shepp-logan", "cosine", "hamming", "hann", None])
def test_fbp_is_near_scikit_images(filter_name):
    angles = circle(150, arc=180)
    data = lopsided().radon(angles, 65)
    wanted = iradon(data.T, np.degrees(angles), filter_name=filter_name)
    image = sx.fbp(data, angles, filter_name=filter_name)
    assert phantoms.error(image, wanted, radii(65) < 31) < 0.03  # its interpolation blurs more


@pytest.mark.parametrize("arc", [180, 200, 300, 360, 720])
def test_fbp_weighs_each_direction_once(arc):
    angles = circle(arc // 2, 33, arc)
    truth, data = lopsided().activity(64), lopsided().radon(angles, 64, center=32.5)
    plain = iradon(data[:90].T, np.degrees(angles[:90]))
    assert (
        phantoms.error(
            sx.fbp(data, angles, center=32.5, image_center=(32, 32)), plain, radii(64) < 30
        )
        < 0.04
    )
    assert abs(phantoms.bias(sx.fbp(data, angles, center=32.5), truth)) < 0.005


def test_fbp_warns_of_missing_directions():
    angles = circle(40, arc=120)
    with pytest.warns(UserWarning, match="never seen"):
        sx.fbp(lopsided().radon(angles, 32), angles)


@pytest.mark.parametrize("seed", range(3))
def test_uneven_angles(seed):
    rng = np.random.default_rng(seed)
    jittered = circle(100) + rng.uniform(-0.03, 0.03, 100)
    paired = np.concatenate([circle(64), circle(64, 0.05)])
    for angles in (jittered, paired, rng.uniform(0, 2 * np.pi, 250)):
        s = scene(lopsided(), 64, angles)
        image = sx.novikov(s.data, angles, s.mu, pixel_size=s.pixel)
        assert phantoms.error(image, s.truth, s.mu > 0) < 0.12


def test_nearly_repeated_views_do_not_amplify_noise():
    noise, silent = np.random.default_rng(0).normal(size=(64, 64)), np.abs(np.arange(64) - 32) > 20
    noise[:, silent] = 0
    paired = np.concatenate([circle(32), circle(32, 0.01)])
    assert sx.fbp(noise, paired).std() < 1.1 * sx.fbp(noise, circle(64)).std()


def test_a_couch_beyond_the_detector_is_corrected():
    couch = phantoms.Ellipse(12.5, -12.5, 4, 1.5, 45, 0, 0.3)
    s = scene(phantoms.Phantom([*lopsided().shapes, couch], 32), 64, circle(128))
    image = sx.novikov(s.data, s.angles, s.mu, pixel_size=s.pixel)
    assert phantoms.error(image, s.truth, s.truth > 0) < 0.11


@pytest.mark.parametrize(
    "name", ["ramp", "shepp", "cosine", "hamming", "hann", "parzen", "butterworth"]
)
def test_windows_scale_a_wave_as_defined(name):
    f = 0.6
    gain = {
        "ramp": 1,
        "shepp": np.sin(np.pi * f / 2) / (np.pi * f / 2),
        "cosine": np.cos(np.pi * f / 2),
        "hamming": 0.54 + 0.46 * np.cos(np.pi * f),
        "hann": (1 + np.cos(np.pi * f)) / 2,
        "parzen": (1 - f) ** 3,
        "butterworth": 1 / (1 + f**16),
    }[name]
    s = np.arange(257) - 128
    passed, stopped = (
        np.tile(np.cos(np.pi * w * s) * np.hanning(257), (8, 1)) for w in (f / 2, 0.8)
    )

    def middle(data, **options):
        return sx.fbp(data, circle(8), output_size=1, **options)[0, 0]

    assert middle(passed, filter_name=name, cutoff=0.5) / middle(passed) == pytest.approx(
        gain, rel=0.01
    )
    assert abs(middle(stopped, filter_name=name, cutoff=0.5) / middle(stopped)) < 0.002


@pytest.mark.parametrize("arc", [180, 270, 330])
def test_an_open_arc_is_refused_with_the_alternatives(arc):
    s = scene(lopsided(), 16, circle(arc // 3, arc=arc))
    with pytest.raises(ValueError, match=r"angles leave a gap.*noo or rullgard.*osem"):
        sx.novikov(s.data, s.angles, s.mu)


def test_single_precision_saves_work_in_air_and_not_in_the_body(isa):
    s = scene(lopsided(), 96, circle(90, 7))
    mu = s.mu + np.random.default_rng(0).uniform(1e-4, 1e-3, s.mu.shape)
    data = sx.project(s.truth, s.angles, mu, pixel_size=s.pixel)
    exact, quick = (
        sx.novikov(data.astype(dtype), s.angles, mu, pixel_size=s.pixel)
        for dtype in (np.float64, np.float32)
    )
    errors = np.abs(quick - exact) / s.truth.max()
    assert errors[s.mu > 0.01].max() < 3e-5
    assert errors.max() < 2e-3
