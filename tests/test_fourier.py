import numpy as np
import pytest
from scenes import assert_close

from spect_ext.filters.fourier import ImageFilters, filtered, padded_size

PRECISIONS = [(np.float32, 2e-6), (np.float64, 1e-13)]


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("bins", [1, 13, 23, 70, 128, 1031])
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_rows_against_numpy(isa, dtype, tolerance, bins, axis):
    rng, size = np.random.default_rng(bins), padded_size(2 * bins + 3)
    data = rng.normal(size=(35, 3, bins)).astype(dtype)
    responses = np.fft.rfft(rng.normal(size=(2, 1 if axis is None else data.shape[axis], size)))
    found = filtered(data, list(responses), range(-3, bins), axis=axis or 0)
    products = np.fft.rfft(data.astype(float), size) * np.expand_dims(responses, 1 if axis else 2)
    assert_close(found, np.fft.irfft(products)[..., np.arange(-3, bins)], tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (37, 5), (50, 97)])
def test_images_against_numpy(isa, dtype, tolerance, shape):
    rng, size = np.random.default_rng(0), [padded_size(side) for side in shape]
    image, *factors = rng.normal(size=(5, *shape)).astype(dtype)
    responses = np.fft.fft2(rng.normal(size=(4, *size))).real
    wanted = np.fft.ifft2(responses * np.fft.fft2(image.astype(float) * factors, size)).sum(axis=0)
    filters, found = ImageFilters(responses, image.dtype), np.empty_like(image)
    filters.refinement(image, np.ones_like(image), np.array(factors)).write(found)
    assert_close(found - image, wanted.real[: shape[0], : shape[1]], tolerance)
