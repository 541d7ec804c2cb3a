"""What holds for every kind of collimator."""

import pickle

import numpy as np
import pytest
from scenes import assert_close

import spect_ext as sx
from spect_ext.physics.holes import HOLES

KINDS = ["fan", "blurred fan", "pinhole", "measured"]


def case(kind, seed, dtype=float):
    """A projector of random shape, and the arrays that it was made from."""
    rng = np.random.default_rng(seed)
    shape = (rng.choice((1, 3, 18, 70)), *rng.choice((1, 2, 7, 16, 19), 2))
    angles = rng.choice([rng.uniform(-7, 7, 9), np.pi / 4 * np.arange(9)])[: rng.choice((1, 4, 9))]
    radii, bins, bin_size = (
        rng.uniform(30, 40, len(angles)),
        rng.choice((1, 8, 33)),
        rng.uniform(0.3, 3),
    )
    images = rng.random((2, 7, 11)) + 3 * np.pad([[1]], ((3, 3), (5, 5)))
    collimator = {
        "fan": lambda: sx.FanBeam(70, radii, bin_size),
        "blurred fan": lambda: sx.FanBeam(70, radii, bin_size, slope=0.01, intrinsic_fwhm=1),
        "pinhole": lambda: sx.Pinhole(rng.uniform(0.2, 3), radii, 25, bin_size, (13, bins), 1),
        "measured": lambda: sx.MeasuredCollimator(images, [20, 40], bin_size, radii, hole_length=3),
    }[kind]()
    options = {
        "attenuation": rng.random(shape) * rng.choice((0.02, 0.5)) if seed % 3 else None,
        "center": rng.uniform(0, bins, shape[0] if kind in ("fan", "measured") else None),
        "image_center": rng.uniform(0, np.subtract(shape[1:], 1)) if seed % 2 else None,
        "slice_spacing": rng.uniform(0.5, 2),
    }
    return (
        lambda **more: sx.Projector(
            shape, angles, collimator=collimator, bins=bins, dtype=dtype, **options, **more
        ),
        (radii, images),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_transpose_is_exact(isa, kind):
    for seed in range(12):
        operator, rng = case(kind, seed)[0](), np.random.default_rng(seed)
        data, image = (rng.normal(size=size) for size in operator.shape)
        forward = operator @ image
        scale = np.linalg.norm(forward) * np.linalg.norm(data)
        assert abs(forward @ data - image @ (operator.T @ data)) <= 1e-11 * scale


@pytest.mark.parametrize("kind", KINDS)
def test_precision_and_threads_change_nothing(isa, kind):
    for seed in range(4):
        one, three = (case(kind, seed, np.float32)[0](workers=count) for count in (1, 3))
        double, rng = case(kind, seed)[0](), np.random.default_rng(seed)
        for a, b, exact in ((one, three, double), (one.H, three.H, double.H)):
            values = rng.random(a.shape[1], np.float32)
            found = a @ values
            assert found.dtype == np.float32
            assert found.min() >= 0
            assert np.array_equal(found, b @ values)
            assert_close(found, exact @ values, 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_it_pickles_and_keeps_its_own_arrays(kind):
    make, arrays = case(kind, 4)
    image = np.random.default_rng(0).random(make().shape[1])
    wanted = make() @ image
    assert wanted.any()
    for array in arrays:
        array += 1
    assert np.array_equal(pickle.loads(pickle.dumps(make())) @ image, wanted)


@pytest.mark.parametrize("energy", [70, 140.5, 208, 364])
@pytest.mark.filterwarnings("ignore:energy is")
def test_named_collimators_against_tables_of_lead(energy):
    mu = 11.35 * pytest.importorskip("xraydb").mu_elam("Pb", 1000 * energy)
    for name, (diameter, _, length) in HOLES.items():
        found = sx.GaussianCollimator.named(name, energy, 25)
        wanted = np.hypot(diameter * (1 + 25 / (length - 2 / mu)), 0.38 * np.sqrt(140.5 / energy))
        assert 2.3548 * (25 * found.slope + found.sigma0) == pytest.approx(wanted, rel=0.02)


def test_a_wrong_name_or_energy_is_reported():
    with pytest.raises(ValueError, match="choose from 'siemens-lehr'"):
        sx.GaussianCollimator.named("lehr", 140, 25)
    with pytest.raises(ValueError, match="in keV"):
        sx.GaussianCollimator.named("ge-lehr", 0.14, 25)
    with pytest.warns(UserWarning, match="cross a septum"):
        sx.GaussianCollimator.named("siemens-lehr", 364, 25)
