import inspect

import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, scene
from skimage import transform

import spect_ext as sx
from spect_ext import phantoms
from spect_ext import skimage as ours


@pytest.mark.parametrize("name", ["radon", "iradon"])
def test_signatures_start_as_scikit_images(name):
    def outline(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.kind, p.default) for p in parameters]

    assert outline(ours)[: len(outline(transform))] == outline(transform)


@pytest.mark.parametrize("filter_name", ["ramp", "shepp-logan", "cosine", "hamming", "hann", None])
@pytest.mark.parametrize("interpolation", ["linear", "nearest", "cubic"])
@pytest.mark.parametrize(
    ("bins", "options"),
    [
        (32, {}),
        (33, {"circle": False}),
        (24, {"output_size": 41}),
        (47, {"output_size": 60, "circle": False}),
    ],
)
def test_iradon_is_scikit_images(filter_name, interpolation, bins, options):
    sinogram = np.random.default_rng(0).random((bins, 12))
    options = options | {"filter_name": filter_name, "interpolation": interpolation}
    for theta in (None, np.arange(12) * 30, np.arange(12, dtype=np.float32) * 17.3):
        assert_close(
            ours.iradon(sinogram, theta, **options),
            transform.iradon(sinogram, theta, **options),
            1e-6,
        )


@pytest.mark.parametrize("shape", [(48, 48), (49, 49), (48, 61), (53, 48), (49, 60)])
@pytest.mark.parametrize("is_circle", [True, False])
def test_radon_is_near_scikit_images(shape, is_circle):
    image = np.zeros(shape)
    top, left = (np.array(shape) - 40) // 2
    image[top : top + 40, left : left + 40] = lopsided().activity(40)
    found, wanted = (module.radon(image, circle=is_circle) for module in (ours, transform))
    assert found.shape == wanted.shape
    assert phantoms.error(found, wanted) < 0.004


@pytest.mark.parametrize("dtype", [np.uint8, bool, np.float16, np.float32, np.float64])
@pytest.mark.parametrize("preserve_range", [True, False])
def test_dtypes_and_ranges_are_scikit_images(dtype, preserve_range):
    image = np.pad(np.full((4, 4), 100), 6).astype(dtype)
    for name, theta in (("radon", [0, 90]), ("iradon", None)):
        found, wanted = (
            getattr(m, name)(image, theta, preserve_range=preserve_range) for m in (ours, transform)
        )
        assert found.dtype == wanted.dtype
        assert_close(found, wanted, 1e-5)


def test_warnings_and_errors_are_scikit_images():
    with pytest.warns(UserWarning, match="image must be zero outside the reconstruction circle"):
        ours.radon(np.ones((10, 10)))
    with pytest.raises(ValueError, match="must be 2-D"):
        ours.radon(np.ones((2, 2, 2)))
    for options, message in (
        ({"theta": [0]}, "does not match the number of projections"),
        ({"filter_name": "x"}, "Unknown filter"),
        ({"interpolation": "x"}, "Unknown interpolation"),
    ):
        with pytest.raises(ValueError, match=message):
            ours.iradon(np.ones((4, 4)), **options)


@pytest.mark.parametrize("size", [64, 65])
@pytest.mark.parametrize("is_circle", [True, False])
def test_round_trip_with_attenuation(size, is_circle):
    s, theta = scene(lopsided(), size, circle(1)), np.arange(0, 360, 3)
    options = {"attenuation": s.mu, "pixel_size": s.pixel, "circle": is_circle}
    sinogram = ours.radon(s.truth, theta, **options)
    image = ours.iradon_novikov(sinogram, **options)
    assert phantoms.error(image, s.truth, s.mu > 0) < 0.12
    cut = slice(size // 2 - 10, size // 2 + 11)
    assert np.array_equal(
        ours.iradon_novikov(sinogram, theta, 21, **options | {"circle": is_circle})[10],
        image[cut, cut][10],
    )


def test_masks_are_shaped_like_the_sinogram():
    s = scene(lopsided(), 33, circle(20))
    measured = np.random.default_rng(0).random(s.data.shape) < 0.8
    image = ours.iradon_osem(s.data.T, attenuation=s.mu, measured=measured.T, scatter=s.data.T / 9)
    wanted = sx.osem(s.data, s.angles, s.mu, measured=measured, scatter=s.data / 9)
    assert_close(image[8:-8, 8:-8], wanted[8:-8, 8:-8], 1e-9)


def test_likely_mistakes_in_theta_and_unused_arguments():
    s = scene(lopsided(), 17, circle(180))
    with pytest.warns(UserWarning, match="radon's default spans 180°"):
        ours.iradon_novikov(s.data.T, attenuation=s.mu)
    with pytest.raises(ValueError, match="radians given as degrees"):
        ours.iradon_novikov(s.data.T, s.angles, attenuation=s.mu)
    with pytest.warns(UserWarning, match="looks like radians"):
        ours.iradon_osem(s.data.T, s.angles)
    for options in ({"filter_name": "hann"}, {"interpolation": "cubic"}, {"center": 8}):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            ours.iradon_osem(s.data.T, np.degrees(s.angles), **options)
