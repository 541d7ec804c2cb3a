"""Public objects pickle, and keep no alias of a caller's array."""

import pickle

import numpy as np
import pytest
from scenes import stack

import spect_ext as sx
from spect_ext import io


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("suffix", [".dcm", ".hs", ".h5", ".zarr", ".npz"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_scan_and_its_image_pickle(cli, suffix, lazy):
    cli("simulate", "-o", f"scan{suffix}", "--map", "map.nii", "--size", 24, "--slices", 2)
    scan = io.read_projections(f"scan{suffix}", lazy=lazy)
    maps = io.read_attenuation("map.nii", scan)
    wanted = sx.reconstruct_scan(scan, maps)
    found = through_pickle(sx.reconstruct_scan(through_pickle(scan), through_pickle(maps)))
    assert np.array_equal(found.values, wanted.values)
    assert np.array_equal(found.affine, wanted.affine)


@pytest.mark.parametrize("kind", ["map", "weights", "fluorescence", "collimator"])
def test_a_projector_pickles_and_keeps_its_own_arrays(kind):
    s = stack(2)
    mu, angles, radii = s.mu.copy(), s.angles.copy(), np.full(48, 20.0)
    weights = np.ones((48, 32, 32), np.float32)
    physics = {
        "map": {"attenuation": mu},
        "weights": {"weights": weights},
        "fluorescence": {"weights": sx.FluorescenceWeights(mu, mu, detector_angle=1.0)},
        "collimator": {"collimator": sx.GaussianCollimator(0.02, 0.2, radii)},
    }[kind]
    operator = sx.Projector(s.truth.shape, angles, **physics)
    wanted = operator @ s.truth.ravel()
    for array in (mu, angles, radii, weights):
        array *= 2
    assert np.array_equal(operator @ s.truth.ravel(), wanted)
    assert np.array_equal(through_pickle(operator) @ s.truth.ravel(), wanted)


def test_scans_and_volumes_keep_their_own_arrays():
    counts, angles, affine = np.ones((3, 2, 4)), np.arange(3.0), np.eye(4)
    scan, volume = io.Acquisition(counts, angles, 1, 1), io.Volume(counts, affine)
    kept = (scan.projections, scan.angles, volume.values, volume.affine, scan.volume(counts).values)
    assert not any(np.shares_memory(a, b) for a in kept for b in (counts, angles, affine))


def test_functions_and_small_objects_pickle():
    for function in (sx.chang, sx.osem, sx.tomopy.novikov, sx.skimage.iradon_novikov):
        assert through_pickle(function) is function
    for prior in (sx.QuadraticPrior(1), sx.RelativeDifferencePrior(1, 3)):
        assert through_pickle(prior) == prior
    phantom = sx.phantoms.thorax_3d(slices=2)
    assert np.array_equal(through_pickle(phantom).activity(8), phantom.activity(8))
