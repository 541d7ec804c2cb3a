import json

import numpy as np
import pytest
from scanner_files import interfile
from scenes import circle, lopsided, scene

import spect_ext as sx
from spect_ext import phantoms

S = scene(lopsided(), 64, circle(64, 12.5, -360))


def write(folder, data=S.data, mu=S.mu, seed=0, changes=None):
    counts = np.random.default_rng(seed).poisson(2e5 * data / data.sum(), (2, *data.shape))
    sizes = {f"!scaling factor (mm/pixel) [{axis}]": 5 for axis in (1, 2)}
    interfile(folder, counts.swapaxes(0, 1).astype("<f4"), sizes | (changes or {}))
    np.save(folder / "map.npy", mu)


def check(cli, *flags, status):
    return json.loads(
        cli("check", "scan.hs", "--attenuation", "map.npy", "--json", *flags, status=status).out
    )


@pytest.mark.parametrize("seed", range(3))
def test_right_data_raise_no_alarm(cli, tmp_path, seed):
    write(tmp_path, seed=seed)
    assert "The data and the map agree" in cli("check", "scan.hs", "--attenuation", "map.npy").out


@pytest.mark.parametrize(
    ("mistake", "flags"),
    [
        ({"changes": {"!direction of rotation": "CCW"}}, "--direction cw"),
        ({"changes": {"start angle": 282.5}}, "--start-angle 192.5"),
        ({"changes": {"start angle": 12.5}}, "--start-angle 192.5"),
        ({"mu": S.mu[:, ::-1]}, "--flip-map x"),
        ({"mu": S.mu[::-1]}, "--flip-map y"),
        ({"mu": np.roll(S.mu, 4, axis=1)}, "--shift-map -2 0 0"),
        ({"mu": S.mu / 10}, "--attenuation-scale 10"),
        ({"mu": S.mu * 1e4}, "--attenuation-scale 0.0001"),
        ({"data": np.roll(S.data, 2, axis=1)}, "--center 34"),
    ],
)
def test_a_planted_mistake_is_named_and_its_flags_cure_it(cli, tmp_path, mistake, flags):
    write(tmp_path, **mistake)
    assert check(cli, status=1)["flags"] == flags
    assert check(cli, *flags.split(), status=0)["consistent"]


def test_symmetry_is_admitted(cli, tmp_path):
    disc = scene(phantoms.Phantom([phantoms.Ellipse(0, 0, 11, 11, 0, 1, 0.15)], 32), 64, S.angles)
    write(tmp_path, disc.data, disc.mu)
    report = cli("check", "scan.hs", "--attenuation", "map.npy").out
    assert "unable to tell" in report
    assert "--direction ccw" in report


def test_two_mistakes_at_once():
    outcome = sx.check_consistency(
        phantoms.poisson(S.data, 4e5, seed=0), S.angles + np.pi, S.mu / 10, pixel_size=S.pixel
    )
    assert outcome.best == sx.Correction(turn=180, scale=10)
    assert outcome.best_misfit < outcome.misfit / 2
