"""Tretiak-Metz, Rullgård and Noo."""

import functools

import numpy as np
import pytest
from scenes import UNIFORM, circle, lopsided, radii, scene

import spect_ext as sx
from spect_ext import phantoms
from spect_ext.phantoms import Ellipse, Phantom

HALF = [sx.noo, sx.rullgard]


@pytest.mark.parametrize(("mu", "limit"), [(0, 0.04), (0.15, 0.04), (0.3, 0.055)])
def test_noos_experiment(mu, limit):
    angles, x = np.linspace(0, np.pi, 1000), (np.arange(400) - 199.5) * 0.05
    box = np.broadcast_to(np.abs(x) < 2, (400, 400))
    measured = np.abs(x) <= (2 * np.abs(np.cos(angles)) + 10 * np.sin(angles))[:, None]
    data, truth = phantoms.noo().exponential_radon(angles, 400, mu, oversample=2), noo_truth()
    options = {"pixel_size": 0.05, "exponential": True, "support": np.ones((400, 400), bool)}
    full = sx.noo(data, angles, mu, **options)
    truncated = sx.noo(np.where(measured, data, np.nan), angles, mu, measured=measured, **options)
    assert phantoms.error(full, truth, box) <= limit
    assert phantoms.error(truncated, truth, box) <= 1.05 * phantoms.error(full, truth, box)
    assert max(abs(phantoms.bias(image, truth, box)) for image in (full, truncated)) <= 0.005
    assert not truncated[~box].any()


@functools.cache
def noo_truth():
    return phantoms.noo().activity(400, oversample=4)


def test_rullgards_experiment():
    angles, phantom = np.linspace(-np.pi / 2, np.pi / 2, 200), phantoms.rullgard()
    data, truth = phantom.exponential_radon(angles, 101, 3), phantom.activity(101)
    image = sx.rullgard(data, angles, 3, pixel_size=1 / 101, exponential=True)
    assert phantoms.error(image, truth) <= 0.06
    assert abs(phantoms.bias(image, truth)) <= 0.005


@pytest.mark.parametrize(
    ("method", "angles", "limit"),
    [
        (sx.tretiak_metz, circle(120), 0.10),
        (sx.noo, circle(60, 45, -180), 0.14),
        (sx.rullgard, circle(60, 45, -180), 0.21),
    ],
)
def test_uniform_thorax(method, angles, limit):
    s = scene(phantoms.uniform(phantoms.thorax()), 128, angles)
    image = method(s.data.astype(np.float32), angles, s.mu, pixel_size=s.pixel)
    assert phantoms.error(image, s.truth, s.mu > 0) <= limit
    assert abs(phantoms.bias(image, s.truth)) <= 0.01


def test_tretiak_metz_agrees_with_novikov():
    s = scene(lopsided(uniform=True), 96, circle(128))
    one, other = (
        m(s.data, s.angles, s.mu, pixel_size=s.pixel) for m in (sx.tretiak_metz, sx.novikov)
    )
    assert phantoms.error(one, other, s.mu > 0) < 0.04


@pytest.mark.parametrize("method", HALF)
@pytest.mark.parametrize("start", [0, 37, 90, 180, 301])
@pytest.mark.parametrize("arc", [180, -180, 183, 360])
def test_any_start_and_direction(method, start, arc):
    s = scene(lopsided(uniform=True), 64, circle(abs(arc) // 3, start, arc))
    image = method(s.data, s.angles, s.mu, pixel_size=s.pixel)
    assert phantoms.error(image, s.truth) < 0.14
    assert abs(phantoms.bias(image, s.truth)) < 0.01


@pytest.mark.parametrize("method", HALF)
def test_extra_views_are_used_or_named(method):
    s = scene(lopsided(uniform=True), 48, circle(120))
    noisy = phantoms.poisson(s.data, 1e6, seed=0)

    def error(views):
        return phantoms.error(
            method(noisy[:views], s.angles[:views], s.mu, pixel_size=s.pixel), s.truth
        )

    assert error(120) < 0.9 * error(60)
    with pytest.warns(UserWarning, match=r"from 0.0° to 180.0°"):
        assert error(80) < 1.1 * error(60)
    with pytest.raises(ValueError, match="needs 180°"):
        error(55)


@pytest.mark.parametrize("method", UNIFORM)
@pytest.mark.parametrize(
    "couch", [Ellipse(1, -12.5, 9, 0.7, 0, 0, 0.3), Ellipse(0, -11.63, 8, 0.8, 0, 0, 0.15)]
)
def test_a_couch_is_allowed(method, couch):
    s = scene(Phantom([*lopsided(uniform=True).shapes, couch], 32), 96, circle(128))
    image = sx.reconstruct(s.data, s.angles, s.mu, method=method, pixel_size=s.pixel)
    assert phantoms.error(image, s.truth, s.truth > 0) < 0.11
    assert abs(phantoms.bias(image, s.truth)) < 0.01


@pytest.mark.parametrize("method", UNIFORM)
def test_a_non_uniform_map_warns_with_the_size(method):
    s = scene(phantoms.thorax(), 64, circle(60))
    with pytest.warns(UserWarning, match=r"departs from 0.15 by \d\d%"):
        sx.reconstruct(s.data, s.angles, s.mu, method=method, pixel_size=s.pixel)


def test_conversion_both_ways_against_closed_form():
    phantom = lopsided(uniform=True)
    s = scene(phantom, 96, circle(20, 4))
    exact = phantom.exponential_radon(s.angles, 96, 0.15)
    converted, mu = sx.to_exponential(s.data, s.angles, s.mu, pixel_size=s.pixel)
    assert mu == pytest.approx(0.15)
    assert phantoms.error(converted, exact) < 0.005
    assert (
        phantoms.error(sx.from_exponential(exact, s.angles, s.mu, pixel_size=s.pixel), s.data)
        < 0.005
    )


@pytest.mark.parametrize("start", [0, 25])
@pytest.mark.parametrize("options", [{}, {"filter_name": "hann"}, {"denoise": "wiener"}])
def test_a_narrow_detector_is_truncation(start, options):
    phantom = Phantom([Ellipse(0, 0, 15, 7, 10, 1, 0.15), Ellipse(2, 1, 2, 2, 0, 2)], 32)
    s = scene(phantom, 96, circle(90, start, 180))
    narrow, common = s.data[:, 18:-18], {"pixel_size": s.pixel, "output_size": 96}
    region = sx.noo_region(narrow, s.angles, s.mu, **common)
    image = sx.noo(narrow, s.angles, s.mu, **common, **options)
    assert 0.4 < region.sum() / (s.mu > 0).sum() < 0.8
    assert not image[~region].any()
    full = sx.noo(s.data, s.angles, s.mu, **common, **options)
    assert phantoms.error(image, full, region) < 0.02

    measured = np.abs(np.arange(96) - 47.5) < 30
    for junk in (np.nan, -1e30):
        masked = sx.noo(
            np.where(measured, s.data, junk), s.angles, s.mu, measured=measured, **common, **options
        )
        assert phantoms.error(masked, image, region) < 0.01
    assert np.array_equal(
        masked, sx.noo(s.data, s.angles, s.mu, measured=measured, **common, **options)
    )


def test_an_empty_region_is_explained():
    s = scene(lopsided(uniform=True), 48, circle(40, arc=180))
    for function in (sx.noo, sx.noo_region):
        with pytest.raises(ValueError, match="chord right across the support"):
            function(s.data[:, 19:-19], s.angles, s.mu, pixel_size=s.pixel, output_size=48)


@pytest.mark.parametrize("method", HALF)
def test_a_triangle_as_support(method):
    phantom, angles = (
        Phantom([Ellipse(-3, -3, 4, 3, 20, 1), Ellipse(-2, -3, 1, 1, 0, 1)], 32),
        circle(90, 20, 180),
    )
    rows, columns = np.indices((64, 64))
    support = (columns < rows + 2) & (radii(64) < 30)
    data = phantom.exponential_radon(angles, 64, 0.15)
    image = method(data, angles, 0.15, pixel_size=0.5, exponential=True, support=support)
    assert phantoms.error(image, phantom.activity(64)) < 0.13
    assert not image[~support].any()


@pytest.mark.parametrize("method", HALF)
def test_strong_attenuation_warns_of_noise(method):
    angles = circle(60, arc=180)
    data = phantoms.rullgard().exponential_radon(angles, 32, 9)
    with pytest.warns(UserWarning, match="noise swamps"):
        method(data, angles, 9, pixel_size=1 / 32, exponential=True)


def test_noos_bounds():
    for terms, last in ((20, 4.7), (40, 8)):
        for mu in np.linspace(0, last, 25):
            determinant, lower, residual = sx.noo_bounds(mu, terms)
            assert determinant >= 1
            assert lower > residual
    _, lower, residual = sx.noo_bounds(4.8, 20)
    assert lower < residual
    assert sx.noo_bounds(0, 20) == pytest.approx((1, 1, 0))


@pytest.mark.parametrize("angles", [circle(90, 5), circle(45, 5, 180)])
def test_the_outline_is_found_in_noisy_counts(angles):
    s = scene(lopsided(uniform=True), 96, angles)
    found = sx.uniform_map(phantoms.poisson(s.data, 5e5, seed=0), angles, 0.15)
    assert found.max() == pytest.approx(0.15)
    assert np.abs(found - s.mu).sum() < 0.07 * s.mu.sum()


@pytest.mark.parametrize("method", UNIFORM)
def test_each_slice_has_its_own_coefficient(method):
    layers = [phantoms.uniform(lopsided(), mu) for mu in (0.05, 0.17, 0, 0.11)]
    s = scene(phantoms.Stack(layers), 64, circle(96))
    volume = sx.reconstruct(s.data, s.angles, s.mu, method=method, pixel_size=s.pixel)
    for image, truth in zip(volume, s.truth, strict=True):
        assert phantoms.error(image, truth, truth > 0) < 0.11
        assert abs(phantoms.bias(image, truth)) < 0.01
