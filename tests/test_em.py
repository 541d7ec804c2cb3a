import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene, stack
from scipy import ndimage, optimize

import spect_ext as sx
from spect_ext import phantoms

COLLIMATOR = sx.GaussianCollimator(0.03, 0.5, 20)


def counts_of(s, total, seed=0):
    return np.random.default_rng(seed).poisson(s.data * total / s.data.sum()).astype(float)


def test_thorax():
    s = scene(phantoms.thorax(), 128, circle(120))
    assert phantoms.error(sx.osem(s.data, s.angles, s.mu, pixel_size=s.pixel), s.truth) <= 0.15


@pytest.mark.parametrize("collimator", [None, COLLIMATOR])
def test_mlem_raises_the_likelihood_and_keeps_the_counts(collimator):
    s, seen = scene(lopsided(), 32, circle(48)), []  # one slice, which has no ends
    counts = counts_of(s, 1e4)
    sx.mlem(
        counts,
        s.angles,
        s.mu,
        iterations=12,
        collimator=collimator,
        callback=lambda *a: seen.append(a),
    )
    assert len(seen) == 12
    assert (np.diff([likelihood for _, likelihood in seen]) > 0).all()
    for image, likelihood in seen:
        model = sx.project(image, s.angles, s.mu, collimator=collimator)
        assert model.sum() == pytest.approx(counts.sum(), rel=1e-9)
        lit = model > 0
        assert likelihood == pytest.approx((counts[lit] * np.log(model[lit])).sum() - model.sum())


@pytest.mark.parametrize("subsets", [1, 3])
@pytest.mark.parametrize("physics", ["attenuation", "weights", "collimator"])
def test_equals_the_update_with_a_dense_matrix(subsets, physics):
    rng = np.random.default_rng(1)
    angles, shape = circle(12, 4), (2, 6, 6)
    model = {
        "attenuation": {"attenuation": 0.3 * rng.random(shape)},
        "weights": {"weights": 0.2 + rng.random((12, *shape))},
        "collimator": {"collimator": sx.GaussianCollimator(0.05, 0.5, 5 + rng.random(12))},
    }[physics]
    margin = 3 * (physics == "collimator")  # slices past each end, without rows of their own
    longer, field = (2 + 2 * margin, 6, 6), slice(margin, margin + 2)
    matrix = sx.Projector(longer, angles, **model) @ np.eye(36 * longer[0])
    matrix = matrix.reshape(12, longer[0], 6, -1)[:, field].reshape(12, 12, -1)
    counts, scatter = rng.poisson(9, (12, 12)), rng.random((12, 12))
    measured, start = rng.random((12, 12)) < 0.9, 1 + rng.random(72)
    wanted = np.pad(start.reshape(2, 36), ((margin, margin), (0, 0)), "edge").ravel()
    for k in [*range(subsets)] * 3:
        rows, y, s = (a[k::subsets][measured[k::subsets]] for a in (matrix, counts, scatter))
        wanted *= rows.T @ (y / (rows @ wanted + s)) / rows.sum(axis=0)
    order = rng.permutation(12) if physics == "attenuation" else np.arange(12)
    counts, scatter, measured = (a.reshape(12, 2, 6)[order] for a in (counts, scatter, measured))
    image = sx.osem(
        np.where(measured, counts, np.nan), angles[order], iterations=3, subsets=subsets,
        scatter=scatter, measured=measured, initial=start.reshape(shape), **model,
    )  # fmt: skip
    assert_close(image, wanted.reshape(longer)[field], 1e-10)


@pytest.mark.parametrize("subsets", [1, 7, 48])
@pytest.mark.parametrize("prior", [None, sx.QuadraticPrior(1), sx.RelativeDifferencePrior(1)])
def test_finite_for_empty_rays_and_slices(subsets, prior):
    s = stack(3)
    counts = counts_of(s, 500).astype(np.float32)
    counts[:, 1], counts[5] = 0, 0
    for data in (counts, 0 * counts):
        image = sx.osem(data, s.angles, s.mu, subsets=subsets, prior=prior)
        assert np.isfinite(image).all()
        assert image.min() >= 0
    assert not image.any()


def test_bounded_where_sensitivity_is_small():
    angles = circle(16, 0.001, 90)
    counts = np.random.default_rng(0).poisson(0.5, (16, 24))
    image = sx.osem(counts, angles, output_size=64, center=11.0001, subsets=4, iterations=20)
    assert image.max() < 20 * counts.max()


def test_scatter_in_the_model_removes_its_bias():
    s = scene(lopsided(), 48, circle(48))
    scatter = 0.4 * ndimage.gaussian_filter1d(s.data, 6)
    plain, modelled = (
        sx.osem(s.data + scatter, s.angles, s.mu, pixel_size=s.pixel, scatter=given, iterations=10)
        for given in (None, scatter)
    )
    assert abs(modelled.sum() / s.truth.sum() - 1) < 0.02 < 0.3 < plain.sum() / s.truth.sum() - 1


def test_window_estimates():
    assert sx.dual_window([40], lower_width=20, peak_width=28) == pytest.approx([28])
    assert sx.triple_window(
        [12], [4], lower_width=6, upper_width=4, peak_width=28
    ) == pytest.approx([42])


@pytest.mark.parametrize("prior", [sx.QuadraticPrior(0.5), sx.RelativeDifferencePrior(0.7, 1.5)])
@pytest.mark.parametrize("shape", [(5, 5), (3, 4, 4)])
def test_priors_reach_the_optimum_that_a_general_solver_finds(prior, shape):
    rng, angles = np.random.default_rng(0), circle(9, 3)
    operator = sx.Projector(shape, angles, np.full(shape, 0.1))
    matrix = operator @ np.eye(np.prod(shape))
    counts = rng.poisson(matrix @ (1 + 5 * rng.random(matrix.shape[1])))
    places = np.indices(shape).reshape(len(shape), -1).T
    apart = places[:, None] - places
    i, j = np.nonzero(np.triu(np.abs(apart).max(axis=2) == 1))

    def cost(x):
        d = x[i] - x[j]
        spread = x[i] + x[j] + prior.gamma * np.abs(d) if hasattr(prior, "gamma") else 2
        penalty = (d**2 / spread / np.linalg.norm(apart[i, j], axis=1)).sum()
        return (matrix @ x - counts * np.log(matrix @ x)).sum() + prior.beta * penalty

    best = optimize.minimize(
        cost, np.full(matrix.shape[1], 3), bounds=[(1e-3, None)] * matrix.shape[1], tol=1e-13
    )
    data = counts.reshape(operator.projections_shape)
    image = sx.mlem(data, angles, np.full(shape, 0.1), prior=prior, iterations=600)
    assert_close(image.ravel(), best.x, 2e-3)


@pytest.mark.parametrize("kind", [sx.QuadraticPrior, sx.RelativeDifferencePrior])
def test_stronger_penalties_only_smooth_more(kind):
    s = stack(4)
    counts = counts_of(s, 3e4).astype(np.float32)
    images = [
        sx.osem(counts, s.angles, s.mu, prior=kind(beta), iterations=8)
        for beta in (0, 1, 1e2, 1e4, 1e9)
    ]
    roughness = [np.abs(np.diff(image)).sum() for image in images]
    assert roughness == sorted(roughness, reverse=True)
    assert all(0 <= image.min() <= image.max() <= images[0].max() for image in images)


def test_a_2d_prior_keeps_slices_apart():
    s, prior = stack(3), sx.QuadraticPrior(2, across_slices=False)
    alone = sx.osem(s.data[:, 1], s.angles, s.mu[1], prior=prior)
    assert_close(sx.osem(s.data, s.angles, s.mu, prior=prior)[1], alone, 1e-5)


def test_post_filter_is_a_gaussian_of_that_width():
    s = stack(5)
    options = {"pixel_size": 0.5, "slice_spacing": 1.0}
    wanted = ndimage.gaussian_filter(sx.osem(s.data, s.angles, s.mu, **options), (1, 2, 2))
    assert_close(sx.osem(s.data, s.angles, s.mu, post_filter=2.35482, **options), wanted, 1e-4)


def test_a_run_can_stop_and_go_on():
    s, calls = stack(2), []
    stopped = sx.osem(
        s.data, s.angles, s.mu, callback=lambda *_: calls.append(1) or len(calls) == 2
    )
    assert np.array_equal(stopped, sx.osem(s.data, s.angles, s.mu, iterations=2))
    assert np.array_equal(
        sx.osem(s.data, s.angles, s.mu, iterations=2, initial=stopped),
        sx.osem(s.data, s.angles, s.mu),
    )


def test_an_analytic_start_saves_iterations():
    s = scene(lopsided(), 64, circle(64))

    def error(**options):
        return phantoms.error(
            sx.mlem(s.data, s.angles, s.mu, pixel_size=s.pixel, **options), s.truth
        )

    assert error(initial="chang", iterations=2) < error(iterations=12)
    assert error(
        initial=sx.novikov(s.data, s.angles, s.mu, pixel_size=s.pixel), iterations=2
    ) < error(iterations=12)


def test_a_half_scan_on_a_narrow_detector():
    s = scene(lopsided(), 64, circle(48, 20, 180))
    image = sx.osem(
        s.data[:, 10:-10], s.angles, s.mu, pixel_size=s.pixel, output_size=64, iterations=20
    )
    assert phantoms.error(image, s.truth, radii(64) < 20) < 0.16


@pytest.mark.parametrize(
    ("counts", "subsets"), [(50, 8), (100, 8), (300, 16), (1500, 30), (3000, 8)]
)
@pytest.mark.parametrize("unit", [1, 0.01])
def test_few_counts_keep_their_activity(counts, subsets, unit):
    s = scene(lopsided(), 48, circle(120))
    scale = counts / s.data.sum()
    data = np.random.default_rng(0).poisson(np.repeat(s.data[:, None], 16, 1) * scale)
    image = sx.osem(data * unit, s.angles, s.mu, pixel_size=s.pixel, subsets=subsets)
    assert image.sum() / (16 * unit * scale) == pytest.approx(s.truth.sum(), rel=0.12)


@pytest.mark.parametrize("prior", [sx.QuadraticPrior(1), sx.RelativeDifferencePrior(100)])
def test_a_prior_moves_no_zero(prior):
    s = stack(2)
    image = sx.osem(s.data, s.angles, s.mu, initial=s.mu > 0, prior=prior)
    assert not image[s.mu == 0].any()
    assert image[s.mu > 0].all()


def test_a_cropped_image_serves_as_a_start_and_a_support():
    s = scene(lopsided(uniform=True), 32, circle(48))
    given, options = (s.data, s.angles, s.mu), {"pixel_size": s.pixel, "output_size": 30}
    first, wanted = (sx.mlem(*given, iterations=n, **options) for n in (6, 12))
    assert_close(sx.mlem(*given, iterations=6, initial=first, **options), wanted, 0.02)
    region = sx.noo_region(*given, **options)
    assert_close(sx.noo(*given, support=region, **options), sx.noo(*given, **options), 0.05)
    hosted = (s.data.T, np.degrees(s.angles), 27)
    first = sx.skimage.iradon_osem(*hosted, attenuation=s.mu)
    assert sx.skimage.iradon_osem(*hosted, attenuation=s.mu, initial=first).shape == (27, 27)


def test_weights_of_zero_are_refused():
    with pytest.raises(ValueError, match="weights are 0 everywhere"):
        sx.osem(np.ones((8, 12)), circle(8), weights=np.zeros((8, 12, 12)))
