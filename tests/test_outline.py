"""The outline that `uniform_map` finds, against the phantom's own."""

import numpy as np
import pytest
from scenes import circle, scene
from scipy import ndimage
from scipy.io import loadmat

import spect_ext as sx
from spect_ext.phantoms import Ellipse, Phantom

BODY, COLD_BODY = (Ellipse(1.5, -1, 13, 9.5, 20, activity, 0.15) for activity in (1, 0))
ANGLES = circle(60, 7)


def spot(activity, x=4, y=2):
    return Ellipse(x, y, 2.5, 2.5, 0, activity)


def camera(shapes, counts=3e5, halo=0.0, background=0.0, slices=1, padding=0):
    """Counts with blur, a halo of scatter and a flat background; and the true map."""
    s = scene(Phantom(shapes, 40), 64, ANGLES)
    means = ndimage.gaussian_filter1d(s.data, 0.7)
    means += halo * ndimage.gaussian_filter1d(means, 10, mode="constant")
    means += background * means.mean()
    means[:, :padding] = means[:, 64 - padding :] = 0
    means = np.repeat(means[:, None] * counts / means.sum(), slices, axis=1)
    return np.random.default_rng(0).poisson(means), s.mu


@pytest.mark.parametrize(
    ("shapes", "effects"),
    [
        ([BODY, spot(4)], {"halo": 1}),
        ([BODY, spot(4)], {"background": 0.6}),
        ([BODY, spot(4)], {"background": 0.4, "padding": 4}),
        ([BODY, spot(4)], {"halo": 0.3, "counts": 2000, "slices": 12}),
        ([BODY, spot(300)], {}),
        ([BODY, spot(30)], {"halo": 0.3}),
        ([BODY, spot(50, x=10)], {}),
        ([BODY, Ellipse(4, -1, 7, 6, 20, 20)], {}),
        ([Ellipse(0, 0, 16, 16, 0, 1, 0.15), spot(40)], {}),
    ],
)
def test_the_skin_is_found(shapes, effects):
    counts, mu = camera(shapes, **effects)
    found = sx.uniform_map(counts, ANGLES, 0.15)
    assert np.abs(found - mu).mean() < 0.08 * mu.mean()


def test_the_unit_of_the_counts_does_not_matter():
    counts, _ = camera([BODY, spot(4)], counts=2000, halo=0.3, slices=4)
    maps = [sx.uniform_map(unit * counts, ANGLES, 0.15) for unit in (1, 1e-20)]
    assert np.abs(maps[0] - maps[1]).max() < 1e-3


def test_slices_beyond_the_body_stay_empty():
    counts, mu = camera([BODY, spot(4)], slices=16)
    counts[:, 8:] = np.random.default_rng(1).poisson(1, counts[:, 8:].shape)
    areas = sx.uniform_map(counts, ANGLES, 0.15).sum(axis=(1, 2)) / mu.sum()
    assert areas[:8] == pytest.approx(1, abs=0.08)
    assert not areas[10:].any()


@pytest.mark.parametrize(
    ("shapes", "effects", "doubt"),
    [
        ([COLD_BODY, spot(4)], {}, "small or separate sources"),
        ([COLD_BODY, spot(4), spot(3, -6, -3)], {}, "small or separate sources"),
        ([COLD_BODY, spot(4)], {"halo": 3, "background": 0.5}, "outline is a guess"),
        ([Ellipse(0, 1, 24, 12, 10, 1, 0.15), spot(4)], {}, "past the detector's edge"),
        ([Ellipse(0, 1, 25, 24, 10, 1, 0.15)], {}, "fill the detector"),
    ],
)
def test_an_outline_that_cannot_be_trusted_is_announced(shapes, effects, doubt):
    with pytest.warns(UserWarning, match=doubt):
        sx.uniform_map(camera(shapes, **effects)[0], ANGLES, 0.15)


def test_the_measured_shell_gets_its_tank_and_not_its_halo(data_dir):
    both = loadmat(next((data_dir / "y90-shell").glob("*.mat")))["concat"].T.astype(np.float32)
    angles, counts = circle(128), both[:, 102:118]
    with pytest.warns(UserWarning, match="outline is a guess"):
        guessed = sx.uniform_map(counts, angles, 0.154 * 0.48)
    measured = np.maximum(sx.fbp(both[:, 22:38], angles), 0)
    found, wanted = (
        sx.chang(counts, angles, mu, order=0)[3:13, 52:72, 50:70].sum()
        for mu in (guessed, measured)
    )
    assert found / wanted == pytest.approx(1, abs=0.3)
