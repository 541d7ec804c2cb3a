import numpy as np
import pytest
from scenes import ANALYTIC, assert_close, circle, lopsided, options_for, scene, stack

import spect_ext as sx
from spect_ext import phantoms


@pytest.mark.parametrize(
    ("phantom", "counts", "options", "limit"),
    [
        (phantoms.chest(), 125_450, {"method": "chang", "order": 2}, 0.28),
        (phantoms.chest(), 125_450, {"method": "novikov"}, 0.305),
        (phantoms.utah(), 89_350, {"method": "chang", "order": 2}, 0.25),
    ],
)
def test_clinical_noise(phantom, counts, options, limit):
    s = scene(phantom, 128, circle(128))
    options = options | {"pixel_size": s.pixel, "denoise": "wiener"}
    images = [
        sx.reconstruct(phantoms.poisson(s.data, counts, seed=seed), s.angles, s.mu, **options)
        for seed in range(5)
    ]
    assert np.mean([phantoms.error(image, s.truth) for image in images]) <= limit


@pytest.mark.parametrize("method", ANALYTIC)
def test_every_analytic_method_gains(method):
    s = scene(lopsided(uniform=True), 64, circle(64))
    noisy, options = phantoms.poisson(s.data, 5e4, seed=0), options_for(method, s)
    clean, plain, filtered = (
        sx.reconstruct(data, s.angles, method=method, denoise=denoise, **options)
        for data, denoise in ((s.data, None), (noisy, None), (noisy, "wiener"))
    )
    assert phantoms.error(filtered, clean) < 0.5 * phantoms.error(plain, clean)


def test_scaling_and_the_order_of_views_do_not_matter():
    s = stack(5)
    noisy, order = (
        phantoms.poisson(s.data.astype(float), 1e5, seed=0),
        np.random.default_rng(0).permutation(48),
    )
    wanted = sx.wiener(noisy, s.angles)
    assert_close(sx.wiener(noisy[order] * 1e-7, s.angles[order]) * 1e7, wanted[order], 1e-9)
    assert wanted.sum(axis=(0, 2)) == pytest.approx(noisy.sum(axis=(0, 2)), rel=0.02)


def test_clean_data_and_empty_data_pass():
    s = scene(lopsided(), 96, circle(96))
    assert phantoms.error(sx.wiener(s.data, s.angles), s.data) < 0.01
    assert not sx.wiener(0 * s.data, s.angles).any()


def test_neighbouring_slices_help():
    s = stack(12, 48, 64)
    noisy = phantoms.poisson(s.data, 3e5, seed=0)
    alone = np.stack([sx.wiener(noisy[:, i], s.angles) for i in range(12)], axis=1)
    assert phantoms.error(sx.wiener(noisy, s.angles), s.data) < 0.7 * phantoms.error(alone, s.data)


def test_the_filter_follows_the_local_counts():
    mean = np.full((64, 128), 4.0)
    mean[:, 64:] = 400
    mean[:, 20:44] += 3 * np.cos(np.arange(24) * np.pi / 3)  # far below the bright side's noise
    filtered = sx.wiener(np.random.default_rng(0).poisson(mean), circle(64))
    assert np.std((filtered - mean)[:, 80:]) < 6
    assert np.std((filtered - mean)[:, 22:42]) < 1.2


def test_a_half_scan_and_truncated_data_do_not_wrap_round():
    mean = np.outer(np.linspace(1, 10, 60), np.linspace(2, 20, 64))
    measured = np.arange(64) < 50
    noisy = np.where(measured, np.random.default_rng(0).poisson(mean), np.nan)
    filtered = sx.wiener(noisy, circle(60, arc=180), measured=measured)
    for edge in (np.s_[0, :50], np.s_[-1, :50], np.s_[:, 0], np.s_[:, 49]):
        assert filtered[edge].mean() == pytest.approx(mean[edge].mean(), rel=0.15)
