import logging

import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, scene, stack
from scipy import ndimage, optimize
from simulated_camera import PIXEL, Study

import spect_ext as sx
from spect_ext import phantoms


def noisy(s, total, seed=0):
    """Counts, and the truth on their scale."""
    scale = total / s.data.sum()
    return np.random.default_rng(seed).poisson(scale * s.data).astype(np.float32), scale * s.truth


def penalty_and_gradient(image, prior):
    total, gradient = 0, np.zeros_like(image)
    whole, head, tail = slice(None), slice(-1), slice(1, None)
    pairs = [((whole, head), (whole, tail), 1), ((head, whole), (tail, whole), 1)]
    pairs += [((head, head), (tail, tail), 0.5**0.5), ((head, tail), (tail, head), 0.5**0.5)]
    for here, there, weight in pairs:
        a, b = image[here], image[there]
        gamma = getattr(prior, "gamma", None)
        spread = 2 if gamma is None else a + b + gamma * abs(a - b) + 1e-12
        share, kink = (a - b) / spread, (gamma or 0) * np.sign(a - b)
        total += weight * (share * (a - b)).sum()
        gradient[here] += weight * (2 * share - (gamma is not None) * share**2 * (1 + kink))
        gradient[there] += weight * (-2 * share - (gamma is not None) * share**2 * (1 - kink))
    return prior.beta * total, prior.beta * gradient


@pytest.mark.parametrize(
    ("prior", "scatter"),
    [
        (sx.QuadraticPrior(0.2), 0.01),
        (sx.QuadraticPrior(0.2), 3),
        (sx.RelativeDifferencePrior(2), 3),
        (sx.RelativeDifferencePrior(8, 30), 0.01),
    ],
)
def test_the_limit_is_that_of_scipys_solver(prior, scatter):
    s = scene(lopsided(), 20, circle(36, 7))
    counts = np.random.default_rng(0).poisson(15 * s.data + scatter).astype(float)
    matrix = sx.Projector((20, 20), s.angles, s.mu, pixel_size=s.pixel) @ np.eye(400)

    def objective(x):
        means, (value, gradient) = (
            matrix @ x + scatter,
            penalty_and_gradient(x.reshape(20, 20), prior),
        )
        misfit = (means - counts.ravel() * np.log(means)).sum()
        return misfit + value, matrix.T @ (1 - counts.ravel() / means) + gradient.ravel()

    # Nearer to zero, SciPy stalls at the prior's kink.
    settings = {"maxiter": 3000, "ftol": 1e-14}
    found = optimize.minimize(
        objective, np.full(400, 9.0), jac=True, bounds=[(1e-3, None)] * 400, options=settings
    )
    limit, body = found.x.reshape(20, 20), s.mu > 0
    for tolerance in (1e-2, 1e-3):
        image = sx.pml(
            counts,
            s.angles,
            s.mu,
            pixel_size=s.pixel,
            prior=prior,
            scatter=scatter,
            tolerance=tolerance,
        )
        assert np.sqrt(np.mean((image - limit)[body] ** 2)) <= tolerance * limit[body].mean()


@pytest.mark.parametrize(("total", "arc"), [(3000, 360), (2e4, 360), (2e5, 180), (5e6, 360)])
def test_it_beats_osem_that_was_tuned_by_the_truth(total, arc, caplog):
    s = scene(lopsided(), 64, circle(64, 10, arc))
    counts, truth = noisy(s, total)
    given, options = (counts, s.angles, s.mu), {"pixel_size": s.pixel}
    tuned = min(
        phantoms.error(ndimage.gaussian_filter(image, sigma), truth)
        for image in (sx.osem(*given, iterations=n, **options) for n in (1, 2, 4, 8, 16))
        for sigma in np.arange(0, 5, 0.2)
    )
    with caplog.at_level(logging.INFO, "spect_ext"):
        assert phantoms.error(sx.pml(*given, **options), truth) < tuned
    assert "median beta of" in caplog.text


def test_a_realistic_scan(data_dir):
    study = Study(data_dir)
    image = sx.pml(
        study.counts[..., 16:-16],
        study.angles,
        study.mu[:, 20:-20, 16:-16],
        pixel_size=PIXEL,
        collimator=study.collimator,
        scatter=study.scatter[..., 16:-16],
    )
    image = np.pad(image, ((0, 0), (20, 20), (16, 16)))
    assert study.error(image) <= 0.18
    for end in (0, -1):
        assert image[end].sum() == pytest.approx(study.truth[end].sum(), rel=0.08)


@pytest.mark.parametrize("method", [sx.osem, sx.pml])
def test_the_ends_of_a_long_body_are_not_too_hot(method):
    s = scene(lopsided(), 32, circle(48))
    physics = {"pixel_size": s.pixel, "collimator": sx.GaussianCollimator(0.04, 0.5, 20)}
    long = sx.project(np.tile(10 * s.truth, (24, 1, 1)), s.angles, s.mu, **physics)
    counts = np.random.default_rng(0).poisson(long[:, 8:16])
    totals = method(counts, s.angles, s.mu, **physics).sum(axis=(1, 2))
    assert totals == pytest.approx(10 * s.truth.sum(), rel=0.05)


def test_a_thin_scan_with_many_counts_settles_without_a_swing():
    s, errors = scene(lopsided(), 64, circle(120)), []
    physics = {"pixel_size": s.pixel, "collimator": sx.GaussianCollimator(0.016, 0.15, 25)}
    long = sx.project(np.tile(20 * s.truth, (13, 1, 1)), s.angles, s.mu, **physics)
    counts = np.random.default_rng(1).poisson(long[:, 5:8]).astype(np.float32)

    def watch(image, _):
        errors.append(phantoms.error(image[1], 20 * s.truth))

    sx.pml(counts, s.angles, s.mu, **physics, iterations=35, callback=watch)
    assert max(errors[8:]) < 1.2 * errors[7]


@pytest.mark.filterwarnings("ignore:pml is still")
@pytest.mark.parametrize("total", [1, 30, 1000])
def test_few_counts_and_empty_slices_give_a_sensible_image(total):
    s = stack(6)
    counts = noisy(s, total)[0]
    counts[:, :2] = 0
    image = sx.pml(counts, s.angles, s.mu, pixel_size=s.pixel, iterations=40)
    assert image.min() >= 0
    explained = sx.project(image, s.angles, s.mu, pixel_size=s.pixel).sum()
    assert explained == pytest.approx(counts.sum(), rel=0.01)
    assert not sx.pml(0 * counts, s.angles, s.mu).any()


def test_a_truncated_body():
    s = scene(lopsided(), 48, circle(60))
    counts, truth = noisy(s, 1e6)
    image = sx.pml(counts[:, 9:-9], s.angles, s.mu, pixel_size=s.pixel, output_size=48)
    assert phantoms.error(image[14:-14, 14:-14], truth[14:-14, 14:-14]) < 0.15


def test_the_threads_do_not_matter():
    s = stack(20)
    images = [sx.pml(noisy(s, 1e6)[0], s.angles, s.mu, workers=n) for n in (1, 3)]
    assert np.array_equal(*images)


@pytest.mark.parametrize("guide", ["prior_labels", "prior_anatomy"])
def test_anatomy_keeps_its_edges(guide):
    s = scene(lopsided(), 48, circle(60))
    s.truth = lopsided().activity(48, oversample=1)
    s.data = sx.project(s.truth, s.angles, s.mu, pixel_size=s.pixel)
    counts, truth = noisy(s, 3e4)
    labels = np.unique(s.truth.round(3), return_inverse=True)[1].reshape(48, 48)
    plain, guided = (
        phantoms.error(sx.pml(counts, s.angles, s.mu, pixel_size=s.pixel, **more), truth)
        for more in ({}, {guide: labels})
    )
    assert guided < 0.5 * plain


@pytest.mark.parametrize("method", [sx.osem, sx.pml])
def test_exposures_are_in_the_model(method):
    s, decay = scene(lopsided(), 32, circle(48)), 0.5 ** np.linspace(0, 2, 48)
    counts = np.random.default_rng(0).poisson(1e4 * s.data * decay[:, None])
    image = method(counts, s.angles, s.mu, pixel_size=s.pixel, exposures=decay)
    wanted = method(
        np.random.default_rng(1).poisson(1e4 * s.data), s.angles, s.mu, pixel_size=s.pixel
    )
    assert_close(image, wanted, 0.06)


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c * 0.37,
        lambda c: c * 10,
        lambda c: np.rint(c * 7.3),
        lambda c: np.rint(ndimage.uniform_filter(c, 3)),
    ],
)
def test_what_is_not_counts_cannot_set_the_prior(change):
    s = scene(lopsided(), 64, circle(64))
    with pytest.raises(ValueError, match=r"not the measured counts.*prior=RelativeDifferencePrior"):
        sx.pml(change(noisy(s, 5e4)[0]), s.angles, s.mu, pixel_size=s.pixel)


def test_it_warns_if_it_does_not_get_there():
    s = scene(lopsided(), 32, circle(48))
    with pytest.warns(UserWarning, match="from its limit after 5 passes"):
        sx.pml(noisy(s, 1e4)[0], s.angles, s.mu, iterations=5, tolerance=1e-5)


@pytest.mark.parametrize("method", [sx.osem, sx.pml])
def test_two_beds_at_the_same_angles_share_every_subset(method):
    s = stack(4)
    counts, truth = noisy(s, 2e6)
    seen = np.zeros((2, *counts.shape), bool)
    seen[0, :, :2] = seen[1, :, 2:] = True
    beds = {"measured": np.concatenate(seen), "exposures": np.ones(96)}
    twice = method(
        np.tile(counts, (2, 1, 1)), np.tile(s.angles, 2), s.mu, pixel_size=s.pixel, **beds
    )
    once = method(counts, s.angles, s.mu, pixel_size=s.pixel)
    assert phantoms.error(twice, truth) <= 1.05 * phantoms.error(once, truth)
    assert phantoms.error(twice, once) < 0.02
