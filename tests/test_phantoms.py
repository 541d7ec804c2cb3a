import numpy as np
import pytest
from scenes import assert_close, circle, lopsided

from spect_ext import phantoms
from spect_ext.phantoms import Bell, Ellipse, Phantom


def test_disc_matches_the_textbook():
    disc = Phantom([Ellipse(0, 0, 10, 10, 0, 2, 0.15)], 32)
    half = np.sqrt(np.maximum(100 - (np.arange(32) - 15.5) ** 2, 0))
    exact = {"oversample": 1}
    assert_close(disc.radon([0.3], 32, **exact)[0], 4 * half, 1e-12)
    assert_close(
        disc.attenuated_radon([1], 32, **exact)[0], 2 * -np.expm1(-0.3 * half) / 0.15, 1e-12
    )
    assert_close(
        disc.exponential_radon([2], 32, 0.1, **exact)[0], 4 * np.sinh(0.1 * half) / 0.1, 1e-12
    )


def test_transforms_match_a_brute_force_integral():
    phantom = Phantom([*lopsided().shapes, Bell(3, 2, 5, 2)], 32)
    angle, t = 0.7, np.linspace(-20, 20, 200_001)
    found = phantom.attenuated_radon([angle], 16, oversample=1)[0]
    for s, value in zip(2 * (np.arange(16) - 7.5), found, strict=True):
        x, y = s * np.cos(angle) - t * np.sin(angle), s * np.sin(angle) + t * np.cos(angle)
        activity = 2 * np.maximum(1 - ((x - 3) ** 2 + (y - 2) ** 2) / 25, 0) ** 2
        mu = np.zeros_like(t)
        for e in lopsided().shapes:
            z = (x - e.x + 1j * (y - e.y)) * np.exp(-1j * np.radians(e.turn))
            inside = (z.real / e.a) ** 2 + (z.imag / e.b) ** 2 < 1
            activity, mu = activity + e.activity * inside, mu + e.attenuation * inside
        depth = np.cumsum(mu[::-1])[::-1] * 2e-4
        assert value == pytest.approx((activity * np.exp(-depth)).sum() * 1e-4, abs=2e-3)


def test_row_zero_is_on_top():
    image = Phantom([Ellipse(5.5, 9.5, 0.4, 0.4, 0, 1)], 32).activity(32)
    assert np.unravel_index(image.argmax(), image.shape) == (6, 21)


@pytest.mark.parametrize(
    "phantom",
    [
        *(make() for make in (phantoms.thorax, phantoms.chest, phantoms.utah)),
        *(phantoms.rullgard(), phantoms.noo()),
        *(make(n) for make in (phantoms.kunyansky, phantoms.champley) for n in (1, 2)),
    ],
)
def test_catalogue_images_hold_what_their_projections_do(phantom):
    activity = phantom.activity(48)
    assert activity.min() >= 0
    assert phantom.attenuation(48).min() >= 0
    assert phantom.radon(circle(3), 48).sum(axis=1) == pytest.approx([activity.sum()] * 3, rel=5e-3)


def test_every_slice_of_the_3d_thorax_has_its_own_map():
    maps = phantoms.thorax_3d(9).attenuation(32)
    assert len({image.tobytes() for image in maps}) == 9
    assert maps.min() >= 0


def test_poisson_gives_the_count_and_its_variance():
    noisy = phantoms.poisson(np.full((200, 200), 3.0), 2e6, seed=1) * 50 / 3
    assert_close(noisy, np.rint(noisy), 1e-12)
    assert (noisy.mean(), noisy.var()) == pytest.approx((50, 50), rel=0.03)


def test_error_and_bias():
    truth = phantoms.utah().activity(64)
    assert phantoms.error(1.1 * truth, truth) == pytest.approx(0.1)
    assert phantoms.bias(np.where(truth == 1, 0.9, 5), truth) == pytest.approx(-0.1)
