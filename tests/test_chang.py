import logging

import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, radii, scene
from scipy import ndimage

import spect_ext as sx
from spect_ext import phantoms
from spect_ext.phantoms import Ellipse, Phantom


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
def test_auto_takes_the_largest_order_that_is_safe_in_the_body(strength, caplog):
    s = scene(phantoms.chest(), 48, circle(64))
    given, options = (s.data, s.angles, strength * s.mu), {"pixel_size": s.pixel}
    sigma, _ = sx.chang_bounds(*given[1:], max_order=15, domain="body", **options)
    order = max(np.flatnonzero(sigma <= 0.7)[-1], 2)
    with caplog.at_level(logging.INFO, "spect_ext"):
        assert_close(sx.chang(*given, **options), sx.chang(*given, order=order, **options), 1e-9)
    assert caplog.messages == [f"chang refined to order {order}"]


def test_a_wide_body_on_a_couch_is_refined():
    body = [Ellipse(0, 1, 23, 12, 5, 1, 0.19), Ellipse(7, 3, 3, 3, 0, 5, 0)]
    s = scene(Phantom([*body, Ellipse(0, -15, 21, 1.0, 0, 0, 0.22)], 56), 96, circle(96))
    disc, inside = (
        sx.chang_bounds(s.angles, s.mu, pixel_size=s.pixel, max_order=2, domain=domain)[0]
        for domain in ("disc", "body")
    )
    assert disc[1] > 0.7
    assert inside[2] < disc[2]
    auto, classical = (
        phantoms.error(
            sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel, order=m), s.truth, s.truth > 0
        )
        for m in ("auto", 0)
    )
    assert auto < 0.6 * classical


@pytest.mark.parametrize("angles", [circle(48, 5), circle(24, 5, 180)])
def test_order_0_is_fbp_over_the_mean_transmission(angles):
    s = scene(lopsided(), 48, angles)
    mean = np.exp(-sx.divergent_beam(s.mu, angles, pixel_size=s.pixel)).mean(axis=0)
    image = sx.chang(s.data, angles, s.mu, pixel_size=s.pixel, order=0)
    assert_close(image, sx.fbp(s.data, angles) / mean, 5e-3)


@pytest.mark.parametrize(
    ("start", "arc"), [(0, 180), (45, -180), (133, 180), (247, 180), (20, 250)]
)
def test_less_than_a_circle_with_any_map(start, arc):
    s = scene(phantoms.thorax(), 128, circle(120, start, arc))
    assert phantoms.error(sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel), s.truth) <= 0.11


@pytest.mark.parametrize("start", [0, 200])
def test_a_noisy_half_scan_is_as_good_as_tuned_osem(start):
    s = scene(phantoms.thorax(), 128, circle(120, start, 180))
    given = (phantoms.poisson(s.data, 125_000, seed=1), s.angles, s.mu)
    tuned = min(
        phantoms.error(ndimage.gaussian_filter(image, sigma), s.truth)
        for image in (sx.osem(*given, pixel_size=s.pixel, iterations=n) for n in (1, 2, 3, 4, 6))
        for sigma in np.arange(0.8, 2.6, 0.2)
    )
    assert phantoms.error(sx.chang(*given, pixel_size=s.pixel, denoise="wiener"), s.truth) <= tuned


def test_a_half_scan_keeps_a_source_beside_the_body():
    source = Ellipse(-12, 7, 1.5, 1.5, 0, 3, 0)
    s = scene(Phantom([Ellipse(3, -1, 9, 7, 20, 1, 0.15), source], 32), 64, circle(60, 10, 180))
    image, beside = sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel), s.mu == 0
    assert image[beside].sum() == pytest.approx(s.truth[beside].sum(), rel=0.1)


def test_a_half_scan_warns_of_the_faint_activity_that_it_leaves_out():
    arm = Ellipse(-11, 7, 3.5, 3, 30, 0.15, 0)
    s = scene(Phantom([Ellipse(4, -1, 5, 4, 20, 1, 0.15), arm], 32), 64, circle(60, 10, 180))
    with pytest.warns(UserWarning, match="of the activity lies outside the body") as caught:
        image = sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel)
    told = float(str(caught[0].message).split()[1].rstrip("%")) / 100
    assert told == pytest.approx(1 - image.sum() / s.truth.sum(), abs=0.02)


def test_a_half_scan_has_no_higher_order():
    s = scene(lopsided(), 32, circle(24, 5, 180))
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


def test_a_sigma_above_one_is_solved_and_a_singular_equation_is_refused():
    s = scene(phantoms.chest(), 48, circle(96))
    assert sx.chang_bounds(s.angles, s.mu, pixel_size=s.pixel, max_order=12)[0][-1] > 1
    high, low = (sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel, order=m) for m in (12, 2))
    assert phantoms.error(high, s.truth) < phantoms.error(low, s.truth)
    with pytest.raises(ValueError, match="diverges"):
        sx.chang(s.data, s.angles, weights=lambda a: 0 * radii(48) + 1 + 3 * np.cos(2 * a), order=1)
