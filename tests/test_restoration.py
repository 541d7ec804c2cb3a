"""Scatter, blur and the smoothing of the image, in the analytic methods."""

import numpy as np
import pytest
from scenes import ANALYTIC, assert_close, circle, options_for, scene, stack
from scipy import ndimage

import spect_ext as sx
from spect_ext import phantoms
from spect_ext.phantoms import Bell, Ellipse, Phantom


@pytest.mark.parametrize("method", ANALYTIC)
def test_scatter_is_subtracted(method):
    s = stack(3, uniform=True)
    scatter, options = ndimage.gaussian_filter(s.data, 2) / 3, options_for(method, s)
    image = sx.reconstruct(s.data + scatter, s.angles, method=method, scatter=scatter, **options)
    assert_close(image, sx.reconstruct(s.data, s.angles, method=method, **options), 1e-4)


@pytest.mark.parametrize("method", ANALYTIC)
def test_blur_across_bins_and_slices_is_undone(method):
    body = Ellipse(0, 0, 12, 10, 10, 0, 0 if method == "fbp" else 0.1)
    s = scene(Phantom([body, Bell(3, -2, 3)], 32), 64, circle(64))
    profile = np.exp(-(((np.arange(21) - 8) / 2.5) ** 2))
    sharp = s.data[:, None] * profile[:, None]
    blurred = ndimage.gaussian_filter(sharp, (0, 0.6 / 0.4, 0.6 / s.pixel), mode="constant")
    options = options_for(method, s) | {"method": method, "slice_spacing": 0.4}
    wanted, plain = (sx.reconstruct(data, s.angles, **options) for data in (sharp, blurred))
    collimator = sx.GaussianCollimator(0.01, 0.4, 20)
    restored = sx.reconstruct(blurred, s.angles, collimator=collimator, **options)
    assert phantoms.error(restored, wanted) < 0.25 * phantoms.error(plain, wanted)
    assert restored.sum() == pytest.approx(wanted.sum(), rel=0.01)


def test_smoothing_the_image_lowers_the_error_and_keeps_the_total():
    s = stack(12, 48, 64)
    given = (phantoms.poisson(s.data, 3e5, seed=0), s.angles, s.mu)
    first, both = (
        sx.novikov(*given, pixel_size=s.pixel, denoise=d) for d in ("wiener", "wiener+image")
    )
    assert phantoms.error(both, s.truth) < 0.95 * phantoms.error(first, s.truth)
    assert both.sum() == pytest.approx(first.sum(), rel=0.02)
