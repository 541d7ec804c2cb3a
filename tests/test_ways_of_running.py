"""In memory, streamed, through Dask and through TomoPy: one image, and the same warnings."""

import warnings

import dask.array
import numpy as np
import pytest
from scenes import assert_close, stack
from tomopy_stand_in import stand_in

import spect_ext as sx


def in_memory(data, angles, method, options):
    return sx.reconstruct(data, angles, method=method, **options)


def streamed(data, angles, method, options):
    options = dict(options)
    pixel = options.pop("pixel_size")
    scan = sx.io.Acquisition(data, angles, pixel, pixel)
    plain = {} if method == "osem" else {"denoise": None}
    return sx.reconstruct_scan(scan, method=method, slices_per_chunk=1, **plain, **options).values


def dask_of_arrays(data, angles, method, options):
    return sx.dask.reconstruct(data, angles, method=method, slices_per_chunk=1, **options).compute()


def dask_of_lazy_arrays(data, angles, method, options):
    return dask_of_arrays(dask.array.from_array(data), angles, method, options)


def tomopy_chunks(data, angles, method, options):
    algorithm = getattr(sx.tomopy, method)
    return stand_in(data, angles, algorithm=algorithm, ncore=2, nchunk=1, options=options)


def outcome(way, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return way(*arguments), [str(warning.message) for warning in caught]


def with_an_empty_slice(array, axis=0):
    changed = np.array(array)
    np.moveaxis(changed, axis, 0)[1] = 0
    return changed


S = stack(4)
CASES = {
    "a slice without a body": (
        "noo",
        {"attenuation": with_an_empty_slice(stack(4, uniform=True).mu)},
    ),
    "a body that is not uniform": ("tretiak_metz", {}),
    "a slice that was not measured": ("osem", {"measured": with_an_empty_slice(S.data >= 0, 1)}),
    "a start with an empty slice": ("osem", {"initial": with_an_empty_slice(S.truth + 1)}),
    "one opaque slice": (
        "novikov",
        {"attenuation": S.mu * np.float32([1, 1, 3.5, 1])[:, None, None]},
    ),
}


@pytest.mark.parametrize("way", [streamed, dask_of_arrays, dask_of_lazy_arrays, tomopy_chunks])
@pytest.mark.parametrize("case", CASES)
def test_the_way_of_running_changes_nothing(way, case):
    method, options = CASES[case]
    arguments = (S.data, S.angles, method, {"attenuation": S.mu, "pixel_size": S.pixel, **options})
    (wanted, expected), (found, said) = outcome(in_memory, *arguments), outcome(way, *arguments)
    assert_close(found, wanted, 2e-4)
    assert said == expected
