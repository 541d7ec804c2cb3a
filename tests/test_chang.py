import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene

import spect_ext as sx
from spect_ext import phantoms


@pytest.mark.parametrize(
    ("phantom", "limits"),
    [(phantoms.chest(), (0.23, 0.165, 0.14)), (phantoms.utah(), (0.39, 0.21, 0.165))],
)
def test_orders_without_noise(phantom, limits):
    s = scene(phantom, 128, circle(128))
    for order, limit in enumerate(limits):
        image = sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel, order=order)
        assert phantoms.error(image, s.truth) <= limit


def test_bounds_match_the_papers_table_1():
    sigma, rho = sx.chang_bounds(
        circle(128), phantoms.chest().attenuation(128), pixel_size=0.25, max_order=20
    )
    assert sigma[[0, 1, 2, 3, 20]] == pytest.approx([0, 0.390, 0.584, 0.739, 1.320], rel=0.05)
    assert rho[[0, 1, 2, 3, 20]] == pytest.approx([0, 1.399, 2.025, 2.494, 4.532], rel=0.05)


@pytest.mark.parametrize("strength", [0.5, 1, 2])
def test_auto_takes_the_largest_safe_order(strength):
    s = scene(phantoms.chest(), 48, circle(64))
    mu = strength * s.mu
    sigma, _ = sx.chang_bounds(s.angles, mu, pixel_size=s.pixel, max_order=15)
    wanted = sx.chang(
        s.data, s.angles, mu, pixel_size=s.pixel, order=np.flatnonzero(sigma <= 0.7)[-1]
    )
    assert_close(sx.chang(s.data, s.angles, mu, pixel_size=s.pixel), wanted, 1e-9)


@pytest.mark.parametrize("angles", [circle(48, 5), circle(24, 5, 180)])
def test_order_0_is_fbp_over_the_mean_transmission(angles):
    s = scene(lopsided(), 48, angles)
    mean = np.exp(-sx.divergent_beam(s.mu, angles, pixel_size=s.pixel)).mean(axis=0)
    image = sx.chang(s.data, angles, s.mu, pixel_size=s.pixel, order=0)
    assert_close(image, sx.fbp(s.data, angles) / mean, 5e-3)


def test_a_half_scan_has_no_higher_order():
    s = scene(lopsided(), 32, circle(24, 5, 180))
    assert np.array_equal(
        sx.chang(s.data, s.angles, s.mu), sx.chang(s.data, s.angles, s.mu, order=0)
    )
    with pytest.raises(ValueError, match="chang of order 1 needs all of it"):
        sx.chang(s.data, s.angles, s.mu, order=1)


def test_exact_for_a_finite_fourier_series():
    def weight(x, y, angle):
        odd = 0.3 * y * np.cos(angle) + 0.2 * np.sin(5 * angle)
        return (
            1
            + 0.2 * x
            + odd
            + (0.3 + 0.1 * x) * np.cos(2 * angle + y)
            + 0.2 * np.sin(4 * angle + x)
        )

    def activity(x, y):
        return np.exp(-((x - 0.2) ** 2 + (y + 0.1) ** 2) / 0.06) + np.exp(
            -((x + 0.3) ** 2 + (y - 0.3) ** 2) / 0.02
        )

    angles, grid = circle(128, 2), (np.arange(96) - 47.5) / 48
    a, s, t = np.meshgrid(angles, grid, grid, indexing="ij", sparse=True)
    x, y = s * np.cos(a) - t * np.sin(a), s * np.sin(a) + t * np.cos(a)
    data, truth = (weight(x, y, a) * activity(x, y)).sum(axis=-1), activity(grid, -grid[:, None])

    def weights(angle):
        return weight(grid, -grid[:, None], angle)

    errors = [
        phantoms.error(sx.chang(data, angles, weights=weights, order=m), truth) for m in range(3)
    ]
    assert errors[2] < 0.005 < 0.04 < errors[1] < errors[0]
    stored = np.stack([weights(angle) for angle in angles])
    assert phantoms.error(sx.chang(data, angles, weights=stored), truth) < 0.005


def test_fluorescence_is_made_quantitative():
    s = scene(lopsided(), 65, circle(120))
    weights = sx.FluorescenceWeights(0.2 * s.mu, 0.5 * s.mu, pixel_size=s.pixel)
    data = sx.project(s.truth, s.angles, weights=weights)
    assert phantoms.error(sx.fbp(data, s.angles), s.truth) > 0.5
    assert phantoms.error(sx.chang(data, s.angles, weights=weights), s.truth) < 0.13


def test_large_sigma_warns_and_divergence_raises():
    s = scene(phantoms.chest(), 48, circle(96))
    with pytest.warns(UserWarning, match=r"order 12 has sigma = 1\."):
        sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel, order=12)
    with pytest.raises(ValueError, match="diverges"):
        sx.chang(s.data, s.angles, weights=lambda a: 0 * radii(48) + 1 + 3 * np.cos(2 * a), order=1)
