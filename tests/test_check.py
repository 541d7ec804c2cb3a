import json

import numpy as np
import pytest
from scanner_files import interfile
from scenes import circle, lopsided, scene, stack
from scipy import ndimage

import spect_ext as sx
from spect_ext import io, phantoms
from spect_ext.analysis.consistency import map_fits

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
    assert len(report.splitlines()) <= 3


def test_two_mistakes_at_once():
    outcome = sx.check_consistency(
        phantoms.poisson(S.data, 4e5, seed=0), S.angles + np.pi, S.mu / 10, pixel_size=S.pixel
    )
    assert outcome.best == sx.Correction(turn=180, scale=10)
    assert outcome.best_misfit < outcome.misfit / 2


def outcome_of(data=S.data, angles=S.angles, mu=S.mu, **options):
    counts = phantoms.poisson(data, 4e5, seed=0)
    return sx.check_consistency(counts, angles, mu, pixel_size=S.pixel, workers=1, **options)


@pytest.mark.parametrize("factor", [0.6, 2.3])
def test_any_wrong_scale_is_measured(factor):
    best = outcome_of(mu=factor * S.mu).best
    assert best == sx.Correction(scale=best.scale)
    assert best.scale * factor == pytest.approx(1, abs=0.06)


def test_any_wrong_start_angle_is_measured():
    best = outcome_of(angles=S.angles - np.radians(37)).best
    assert best == sx.Correction(turn=best.turn)
    assert best.turn == pytest.approx(37, abs=2)


def test_a_map_that_is_upside_down_is_named():
    s = stack(2)
    best = sx.check_consistency(s.data, s.angles, s.mu[::-1], pixel_size=s.pixel, workers=1).best
    assert best == sx.Correction(flip="z")


def test_broad_beam_values_are_no_mistake_but_are_measured():
    outcome = outcome_of(mu=0.85 * S.mu)
    assert outcome.consistent
    assert outcome.fitted_scale == pytest.approx(1 / 0.85, abs=0.07)


def test_a_scale_that_few_counts_leave_open_is_admitted(cli, tmp_path):
    counts = phantoms.poisson(S.data, 1500, seed=0)
    np.savez("few.npz", projections=counts, angles=S.angles, pixel_size=S.pixel)
    np.save("map.npy", S.mu)
    report = cli("check", "few.npz", "--attenuation", "map.npy").out
    assert "cannot tell whether the map is too strong" in report
    assert "agree" not in report


def test_the_scatter_flags_reach_the_model(cli, tmp_path):
    primary = 4e5 * S.data / S.data.sum()
    scatter = ndimage.gaussian_filter1d(primary, 6, axis=1) * (1 + np.cos(S.angles))[:, None] / 2
    counts = np.random.default_rng(0).poisson(primary + scatter)
    for name, values in (("scan", counts), ("scatter", scatter)):
        np.savez(name, projections=values, angles=S.angles, pixel_size=S.pixel)
    np.save("map.npy", S.mu)
    command = ("check", "scan.npz", "--attenuation", "map.npy")
    assert "The data and the map agree" in cli(*command, "--scatter", "scatter.npz").out
    assert not map_fits(counts, S.angles, S.mu, pixel_size=S.pixel)
    assert "needs --lower-window" in cli(*command, "--scatter-k", 0.4, status=2).err


@pytest.mark.parametrize("scatter", [-S.data, S.data[:, :9], 2 * S.data, np.nan * S.data])
def test_bad_scatter_is_refused(scatter):
    with pytest.raises(ValueError, match="scatter"):
        sx.check_consistency(S.data, S.angles, S.mu, scatter=scatter)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_quick_verdict_holds_in_any_unit_of_counts(unit):
    counts = unit * phantoms.poisson(S.data, 4e5, seed=0)
    maps = [S.mu, 0.6 * S.mu, 2.3 * S.mu, S.mu[::-1], np.roll(S.mu, 4, axis=0)]
    verdicts = [map_fits(counts, S.angles, mu, pixel_size=S.pixel) for mu in maps]
    assert verdicts == [True, False, False, False, False]


def test_a_torso_with_blur_and_scatter_fits_its_ct_alone(data_dir):
    folder = data_dir / "simulated-camera"
    if not folder.is_dir():
        pytest.skip("SPECT_EXT_DATA has no simulated-camera")
    scan = io.read_projections(folder / "torso.dcm", window=1)
    mu = io.attenuation_from_ct(folder / "torso-ct", scan).values
    verdicts = [
        map_fits(scan.projections, scan.angles, one, pixel_size=scan.pixel_size)
        for one in (mu, 0.6 * mu, 2.3 * mu, mu[..., ::-1])
    ]
    assert verdicts == [True, False, False, False]
