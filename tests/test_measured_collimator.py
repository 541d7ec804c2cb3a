import numpy as np
import pytest
from scenes import assert_close, circle
from scipy import signal, special

import spect_ext as sx
from spect_ext import phantoms


def gaussian(sigma, pixel, shape, shift=(0, 0)):
    """Its exact counts in each pixel."""
    rows, bins = (
        np.diff(special.ndtr(((np.arange(size + 1) - size / 2) * side - off) / sigma))
        for size, side, off in zip(shape, np.broadcast_to(pixel, 2), shift, strict=True)
    )
    return np.outer(rows, bins)


def lopsided_spot(scale, pixel, shape):
    return gaussian(0.5 * scale, pixel, shape) + 0.6 * gaussian(1.5 * scale, pixel, shape, (1, -2))


def view_of(sheet, distance, collimator, **options):
    """Of a sheet that faces the camera; pixels are 0.5 and the face is 20 from the axis."""
    volume = np.zeros((len(sheet), 81, sheet.shape[1]), sheet.dtype)
    volume[:, round(2 * distance)] = sheet
    options |= {"pixel_size": 0.5, "collimator": collimator, "bins": sheet.shape[1]}
    return sx.project(volume, [0], **options)[0]


def point():
    return np.pad([[1.0]], 30)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-9)])
def test_a_sheet_at_a_measured_distance_is_convolved(isa, dtype, tolerance):
    images = [7 * lopsided_spot(scale, 0.5, (41, 51)) for scale in (1.6, 0.7, 1)]
    collimator = sx.MeasuredCollimator(images, [30, 6, 15.5], 0.5, 20)
    sheet = np.random.default_rng(0).random((19, 37)).astype(dtype) ** 8
    for image, distance in zip(images, [30, 6, 15.5], strict=True):
        view = view_of(sheet, distance, collimator)
        assert view.dtype == dtype
        assert_close(view, signal.convolve2d(sheet, image / image.sum(), "same"), tolerance)


@pytest.mark.parametrize(("pixel", "size"), [(0.11, 200), (0.22, 101), (0.5, 44), (0.6, 37)])
def test_images_on_other_pixels(pixel, size):
    collimator = sx.MeasuredCollimator(lopsided_spot(1.5, pixel, (size, size)), 12, pixel, 20)
    wanted = lopsided_spot(1.5, (0.4, 0.5), (61, 61))
    view = view_of(point(), 12, collimator, slice_spacing=0.4)
    assert phantoms.error(view, wanted / wanted.sum()) < 0.02


@pytest.mark.parametrize("distance", [3, 14, 19.5, 36])
def test_core_and_tails_each_grow_at_their_own_rate(distance):
    def spot(z, pixel, size):
        shape = (size, size)
        return (
            3 * gaussian(0.4 + 0.015 * z, pixel, shape) + gaussian(1.5 + 0.1 * z, pixel, shape)
        ) / 4

    collimator = sx.MeasuredCollimator([spot(z, 0.25, 161) for z in (8, 26)], [8, 26], 0.25, 20)
    view, wanted = view_of(point(), distance, collimator), spot(distance, 0.5, 61)
    assert phantoms.error(view, wanted) < 0.04
    far = np.hypot(*(np.indices(view.shape) - 30)) > 10
    assert view[far].sum() == pytest.approx(wanted[far].sum(), abs=0.012)


@pytest.mark.parametrize("distance", [5, 33])
def test_one_image_holds_everywhere_unless_the_holes_are_given(distance):
    image = gaussian(1, 0.25, (81, 81))
    for length, sigma in ((None, 1), (4, (distance + 4) / 19)):
        collimator = sx.MeasuredCollimator(image, [15], 0.25, 20, hole_length=length)
        view = view_of(point(), distance, collimator)
        assert phantoms.error(view, gaussian(sigma, 0.5, (61, 61))) < 0.03


def test_one_slice_stands_for_many_alike():
    image = lopsided_spot(1, 0.5, (31, 31))
    options = {"pixel_size": 0.5, "collimator": sx.MeasuredCollimator(image, 10, 0.5, 20)}
    flat = np.random.default_rng(0).random((20, 20))
    tall = sx.project(np.tile(flat, (31, 1, 1)), circle(3, 10), **options)
    assert_close(sx.project(flat, circle(3, 10), **options), tall[:, 15], 1e-9)


def test_rounding_does_not_pass_for_counts():
    collimator = sx.MeasuredCollimator(np.outer([1, 3, 1], [1, 3, 1]), 10, 0.5, 20)
    view = view_of(point().astype(np.float32), 10, collimator)
    assert np.count_nonzero(view) == 9


def test_penetrating_photons_are_put_back(data_dir):
    image = np.fromfile(data_dir / "i123-point/lehr_calib.b01", "<f4").reshape(256, 256)
    spot = image[2:-2, 2:-2].reshape(63, 4, 63, 4).sum(axis=(1, 3))
    z, y, x = np.indices((24, 32, 32))
    cold = np.sqrt((z - 12) ** 2 + (y - 13) ** 2 + (x - 18) ** 2)
    truth = (np.hypot(y - 15.5, x - 15.5) < 12) * (abs(z - 11.5) < 9) * (cold > 4.5) * 1.0
    sharp = sx.project(truth, circle(32))
    data = np.maximum(signal.fftconvolve(sharp, spot[None] / image.sum(), "same", axes=(1, 2)), 0)
    found = sx.osem(
        data, circle(32), pixel_size=0.88, collimator=sx.MeasuredCollimator(image, 15, 0.22, 15)
    )
    assert found[cold < 3].mean() < 0.2
    assert found.sum() == pytest.approx(truth.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("images", "distances", "message"),
    [
        (np.zeros((1, 9, 9)), [10], r"images\[0\] is empty"),
        (
            [gaussian(1, 1, (31, 31)), gaussian(1, 1, (31, 31), (0, 2))],
            [9, 5],
            r"images\[1\] is off",
        ),
        (np.ones((31, 31)), [10], r"images\[0\] .* shows no point"),
        (np.random.default_rng(0).poisson(50, (31, 31)), [10], "shows no point"),
        (-gaussian(1, 1, (9, 9)), [10], "images holds negative"),
        (np.ones((2, 1, 1)), [10, 10], "a different one for each"),
        (np.ones((2, 1, 1)), [10], "for 2 images"),
    ],
)
def test_bad_images_are_refused(images, distances, message):
    with pytest.raises(ValueError, match=message):
        sx.MeasuredCollimator(images, distances, 1, 20)
