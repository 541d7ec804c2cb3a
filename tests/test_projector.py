import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene
from scipy.sparse.linalg import lsqr

import spect_ext as sx
from spect_ext import phantoms


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_thorax_against_closed_form(isa, dtype):
    s = scene(phantoms.thorax(), 128, circle(30, 1))
    data = sx.project(s.truth.astype(dtype), s.angles, s.mu, pixel_size=s.pixel)
    assert data.dtype == dtype
    assert phantoms.error(data, s.data) < 0.015


def test_a_mirrored_map_does_clearly_worse():
    s = scene(lopsided(), 64, circle(20, 5))
    right, mirrored = (
        sx.project(s.truth, s.angles, m, pixel_size=0.5) for m in (s.mu, s.mu[:, ::-1])
    )
    assert phantoms.error(right, s.data) < 0.025
    assert phantoms.error(mirrored, s.data) > 0.2


@pytest.mark.parametrize("mu", [1e-9, 0.1, 0.249, 0.26, 2, 50, 1e4])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
@pytest.mark.filterwarnings("ignore:attenuation gives an optical depth")
def test_a_slab_of_any_depth(isa, mu, dtype, tolerance):
    data = sx.project(np.ones((20, 20), dtype), circle(4), np.full((20, 20), mu))
    assert_close(data, np.full((4, 20), -np.expm1(-20 * mu) / mu), tolerance)


@pytest.mark.parametrize("mu", [-0.2, -0.04, -0.03, -0.02, 0.02, 0.08, 0.17, 0.24])
@pytest.mark.parametrize("collimator", [None, sx.GaussianCollimator(0, 0, 50)])
@pytest.mark.filterwarnings("ignore:attenuation goes down")
def test_what_leaves_a_pixel_is_exact_in_single_precision(isa, mu, collimator):
    image, attenuation = np.zeros((2, 9, 20, 20), np.float32)
    image[:, 7, 4], attenuation[:, 7, 4], attenuation[:, 12, 15:] = 1, mu, 0.1
    data = sx.project(image, [0], attenuation, collimator=collimator)
    assert_close(data.sum(axis=2), np.full((1, 9), -np.expm1(-mu) / mu), 2e-6)


def test_off_centre_axis_against_closed_form():
    s = scene(lopsided(), 64, circle(12, 7))
    data = sx.project(s.truth, s.angles, s.mu, pixel_size=0.5, center=33.7)
    assert phantoms.error(data, lopsided().attenuated_radon(s.angles, 64, center=33.7)) < 0.025


def test_counts_are_kept_and_no_weight_is_negative():
    matrix = sx.Projector((7, 9), circle(23, 3), bins=14) @ np.eye(63)
    assert matrix.min() >= 0
    assert_close(matrix.sum(axis=0), np.full(63, 23.0), 1e-12)


def test_divergent_beam_of_a_disc():
    disc = phantoms.Phantom([phantoms.Ellipse(2, -1, 11, 11, 0, 0, 0.2)], 32)
    angles = np.radians([0, 30, 45, 100, 200, 290])[:, None, None]
    x, y = (np.arange(128) - 63.5) / 4 - 2, (63.5 - np.arange(128)[:, None]) / 4 + 1
    s, t = x * np.cos(angles) + y * np.sin(angles), y * np.cos(angles) - x * np.sin(angles)
    exact = 0.2 * (np.sqrt(np.maximum(121 - s**2, 0)) - t)
    depth = sx.divergent_beam(disc.attenuation(128), angles.ravel(), pixel_size=0.25)
    assert np.abs(depth - exact)[:, np.hypot(x, y) < 10].max() < 0.02


def test_weights_from_the_divergent_beam_are_the_attenuation():
    s = scene(lopsided(), 64, circle(9, 3))
    weights = np.exp(-sx.divergent_beam(s.mu, s.angles, pixel_size=0.5))
    wanted = sx.project(s.truth, s.angles, s.mu, pixel_size=0.5)
    assert_close(sx.project(s.truth, s.angles, weights=weights), wanted, 5e-3)
    by_angle = dict(zip(s.angles, weights, strict=True)).get
    assert_close(sx.project(s.truth, s.angles, weights=by_angle), wanted, 5e-3)


@pytest.mark.parametrize("detector", [np.pi / 2, -np.pi / 3])
@pytest.mark.filterwarnings("ignore::UserWarning:corrct")
def test_fluorescence_against_corrct(detector):
    corrct = pytest.importorskip("corrct")
    s = scene(lopsided(), 65, circle(12, 4))
    incoming, outgoing = 0.3 * s.mu * s.pixel, (s.mu + 0.02 * s.truth) * s.pixel
    with corrct.projectors.ProjectorAttenuationXRF(
        (65, 65), s.angles, att_in=incoming, att_out=outgoing,
        angles_detectors_rad=detector, backend="skimage", verbose=False,
    ) as theirs:  # fmt: skip
        wanted = theirs(s.truth.astype(np.float32))
    weights = sx.FluorescenceWeights(incoming, outgoing, detector)
    # At corrct's angle 0 the beam comes from the other side, which turns our detector end for end.
    ours = sx.project(s.truth, s.angles + np.pi, weights=weights)[:, ::-1]
    assert phantoms.error(ours, wanted) < 0.01


@pytest.mark.parametrize("degrees", [0, 30, 45, 180, 253])
@pytest.mark.parametrize("row", [6, 32, 57])
def test_collimator_width_near_and_far(degrees, row):
    point = np.zeros((41, 64, 64))
    point[20, row, 30] = 1
    angles, orbit = np.radians([degrees, 10]), np.array([17.0, 30])
    collimator = sx.GaussianCollimator(0.03, 0.45, orbit)
    data = sx.project(
        point, angles, pixel_size=0.4, collimator=collimator, bins=96, slice_spacing=0.5
    )
    toward = 0.4 * ((31.5 - row) * np.cos(angles) + 1.5 * np.sin(angles))
    for view, sigma in zip(data, 0.45 + 0.03 * (orbit - toward), strict=True):
        assert view.sum() == pytest.approx(1, abs=1e-6)
        for profile, spacing in ((view.sum(axis=0), 0.4), (view.sum(axis=1), 0.5)):
            width = np.sqrt(np.cov(np.arange(len(profile)), aweights=profile, ddof=0))
            assert width * spacing == pytest.approx(sigma, rel=0.03)
            assert profile.max() <= 1.06 * spacing / sigma / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("shape", [(90, 90), (40, 120)])
def test_collimator_width_across_slices_everywhere(isa, shape):
    rng, collimator = np.random.default_rng(2), sx.GaussianCollimator(0.02, 0.4, 66)
    angles = rng.uniform(0, 7, 11)
    for row, column in rng.integers(0, shape, (6, 2)):
        point = np.zeros((25, *shape), np.float32)
        point[12, row, column] = 1
        rows = sx.project(point, angles, collimator=collimator, bins=160).sum(axis=2)
        x, y = column - (shape[1] - 1) / 2, (shape[0] - 1) / 2 - row
        sigmas = 0.4 + 0.02 * (66 - y * np.cos(angles) + x * np.sin(angles))
        assert rows.sum(axis=1) == pytest.approx(1, abs=1e-5)
        assert np.sqrt(rows @ (np.arange(25) - 12) ** 2) == pytest.approx(sigmas, rel=0.02)


def test_collimator_from_holes_follows_the_data_sheet():
    collimator = sx.GaussianCollimator.from_holes(0.111, 2.405, 0.38, 25)
    distance = np.array([7, 10, 25, 43])
    fwhm = 2.3548 * (collimator.slope * distance + collimator.sigma0)
    assert fwhm == pytest.approx(np.hypot(0.111 * (2.405 + distance) / 2.405, 0.38), rel=0.03)


def test_lsqr_runs_on_the_projector():
    s = scene(lopsided(), 32, circle(64))
    collimator = sx.GaussianCollimator(0.01, 0.2, 20)
    operator = sx.Projector((32, 32), s.angles, s.mu, collimator=collimator, workers=1)
    data = sx.project(s.truth, s.angles, s.mu, collimator=collimator)
    assert operator.projections_shape == data.shape
    image = lsqr(operator, data.ravel(), iter_lim=300)[0].reshape(operator.image_shape)
    assert phantoms.error(image, s.truth, radii(32) < 16) < 0.03


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_opposite_views_equal_those_projected_alone(isa, dtype, tolerance):
    image = np.random.default_rng(0).random((2, 21, 30)).astype(dtype)
    angles = np.radians([200, 20, 20, 110, 290, 290, 45, 225, 0, 180, 77, 257.01, 380])
    options = {"center": [14.2, 17.9], "image_center": (9.3, 13)}
    alone = [sx.project(image, [angle], **options)[0] for angle in angles]
    assert_close(sx.project(image, angles, **options), np.array(alone), tolerance)


@pytest.mark.parametrize("metal", [0, 1.5])
def test_blurred_slices_keep_their_own_maps_and_centres(isa, metal):
    """Slices are so far apart that the blur leaves each alone."""
    image, mu = np.random.default_rng(0).random((2, 21, 70, 83), np.float32)
    mu *= 0.1
    mu[7, 30:32, 50:52] += metal
    centers = np.repeat([41.5, 38.2, 41.5], [18, 1, 2])
    angles, blur = np.radians([10, 100, 140, 250]), sx.GaussianCollimator(0.03, 0.4, 70)
    whole = sx.project(image, angles, mu, collimator=blur, center=centers, slice_spacing=1e6)
    for k in (0, 7, 17, 18, 20):
        alone = sx.project(image[k], angles, mu[k], collimator=blur, center=centers[k])
        assert_close(whole[:, k], alone, 1e-3)  # the blur's taps suit the mean centre
