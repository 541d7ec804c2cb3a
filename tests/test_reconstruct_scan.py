import json
import logging
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scenes import assert_close, stack
from simulated_camera import Study

import spect_ext as sx
from spect_ext import io


@pytest.fixture
def scan():
    s = stack(4)
    counts = np.random.default_rng(0).poisson(20 * s.data).astype(np.float32)
    return io.Acquisition(counts, s.angles, s.pixel, s.pixel)


@pytest.mark.parametrize("method", ["auto", "osem"])
def test_the_command_and_the_function_make_the_same_image(cli, data_dir, method):
    folder = data_dir / "simulated-camera"
    flags = ("--window", 1, "--lower-window", 2, "--ct", folder / "torso-ct", "--method", method)
    cli("reconstruct", folder / "torso.dcm", *flags, "-o", "image.npy")
    scan = io.read_projections(folder / "torso.dcm", window=1)
    maps = io.attenuation_from_ct(folder / "torso-ct", scan)
    volume = sx.reconstruct_scan(scan, maps, method=method, lower_window=2)
    assert np.array_equal(volume.values, np.load("image.npy"))
    assert np.array_equal(volume.attenuation.values, maps.values)
    assert volume.settings["corrected"] == ["ATTN", "SCAT"]


def test_it_denoises_unless_told_not_to_and_says_so(scan, caplog):
    s = stack(4)
    with caplog.at_level(logging.INFO, "spect_ext"):
        volume = sx.reconstruct_scan(scan, s.mu, method="novikov")
    given = (scan.projections, s.angles, s.mu)
    assert np.array_equal(volume.values, sx.novikov(*given, pixel_size=s.pixel, denoise="wiener"))
    assert "denoise=None turns it off" in caplog.text
    plain = sx.reconstruct_scan(scan, s.mu, method="novikov", denoise=None)
    assert np.array_equal(plain.values, sx.novikov(*given, pixel_size=s.pixel))


def test_the_settings_are_written_with_the_image(scan, tmp_path):
    volume = sx.reconstruct_scan(scan, 0.15, method="osem", prior=sx.QuadraticPrior(0.5))
    io.write_volume(tmp_path / "a.npy", volume)
    record = json.loads((tmp_path / "a.npy.json").read_text())
    assert (record["method"], record["prior"]["beta"]) == ("osem", 0.5)


@pytest.mark.parametrize("method", ["chang", "osem"])
def test_streaming_gives_the_same_image(scan, tmp_path, method):
    io.write_projections(tmp_path / "scan.h5", scan)
    io.write_volume(tmp_path / "map.h5", scan.volume(stack(4).mu))
    on_disk = io.read_projections(tmp_path / "scan.h5", lazy=True)
    with h5py.File(tmp_path / "out.h5", "w") as file, h5py.File(tmp_path / "map.h5") as maps:
        out = file.create_dataset("image", (4, 32, 32), "f4")
        options = {"method": method, "slices_per_chunk": 1, "out": out}
        sx.reconstruct_scan(on_disk, maps["exchange/data"], **options)
        assert_close(out[...], sx.reconstruct_scan(scan, stack(4).mu, method=method).values, 2e-4)


@pytest.mark.parametrize("method", ["novikov", "osem"])
def test_a_small_image_is_cut_from_the_whole_one(scan, method):
    maps = scan.volume(stack(4).mu)
    whole, small = (sx.reconstruct_scan(scan, maps, method=method, output_size=n) for n in (32, 12))
    assert np.array_equal(small.values, whole.values[:, 10:22, 10:22])


def test_a_start_is_placed_by_its_affine(scan):
    s = stack(4)
    start = scan.volume(20 * s.truth + 1)
    mirror = np.diag([-1.0, 1, 1, 1])
    mirrored = io.Volume(start.values[..., ::-1], start.affine @ mirror)
    images = [
        sx.reconstruct_scan(scan, s.mu, method="mlem", iterations=1, initial=given).values
        for given in (start, mirrored)
    ]
    assert_close(*images, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_size": 2}, "pixel_size comes from the scan"),
        ({"attenuation": "map.dcm"}, "attenuation is a path"),
        ({"attenuation": np.full((4, 32, 32), -1000.0)}, "CT numbers"),
        ({"attenuation": None, "flip_map": "x"}, "flip_map changes a map"),
        ({"upper_window": 2}, "upper_window needs lower_window"),
        ({"lower_window": 2}, "came from no file"),
        ({"scatter": np.ones((3, 3))}, "scatter has shape"),
        ({"scatter": "monte-carlo"}, "window_limits"),
        ({"energy": 140}, "energy serves simulated scatter"),
        ({"method": "fbp"}, "takes no attenuation"),
        ({"method": "novikov", "subsets": 2}, "subsets is not an option"),
        ({"out": np.empty((1, 2, 3))}, "out has shape"),
    ],
)
def test_refusals_name_the_argument(scan, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sx.reconstruct_scan(scan, **{"attenuation": stack(4).mu, **options})


def test_the_map_that_was_used_can_be_saved_and_drawn(cli):
    cli("simulate", "-o", "scan.hs", "--map", "map.hv", "--size", 24, "--slices", 2)
    flags = ("--attenuation", "map.hv", "--flip-map", "y", "-o", "a.npy")
    cli("reconstruct", "scan.hs", *flags, "--save-map", "used.nii", "--preview-map", "used.png")
    assert_close(io.read_volume("used.nii").values, io.read_volume("map.hv").values[:, ::-1], 1e-6)
    assert Path("used.png").read_bytes().startswith(b"\x89PNG")
    refusal = cli("reconstruct", "scan.hs", "-o", "b.npy", "--save-map", "b.nii", status=2)
    assert "--save-map needs a map" in refusal.err


@pytest.mark.parametrize("method", ["auto", "osem"])
def test_simulated_scatter_brings_the_total_right(cli, data_dir, method):
    folder = data_dir / "simulated-camera"
    given = (folder / "torso.dcm", "--window", 1, "--ct", folder / "torso-ct", "--method", method)
    said = cli("reconstruct", *given, "--scatter", "monte-carlo", "-o", "image.npy").err
    assert "140.5 keV, Tc-99m's line" in said
    decay = 0.5 ** (7.5 / 360)  # to the middle of the scan
    assert np.load("image.npy").sum() == pytest.approx(
        decay * Study(data_dir).truth.sum(), rel=0.03
    )


@pytest.mark.parametrize("flip", [None, "xz"])
def test_a_shift_brings_back_a_map_that_lies_partly_outside_the_image(scan, flip):
    scan, mu = replace(scan, position=np.zeros(3)), stack(4).mu
    wrong = scan.volume(mu[::-1, :, ::-1] if flip else mu)
    affine = wrong.affine.copy()
    affine[:2, 3] += (80, -50)
    changes = {"flip_map": flip, "shift_map": (8 if flip else -8, 5, 0)}
    used = sx.reconstruct_scan(scan, replace(wrong, affine=affine), **changes).attenuation
    assert_close(used.values, mu, 1e-5)


def test_fbp_takes_a_map_for_its_scatter_alone(scan):
    line = {"scatter": "monte-carlo", "window_limits": (126, 154)}
    with pytest.warns(UserWarning, match="attenuation is not corrected"):
        volume = sx.reconstruct_scan(scan, stack(4).mu, method="fbp", denoise=None, **line)
    assert 0.6 < volume.values.sum() / sx.fbp(scan.projections, scan.angles).sum() < 0.9
    assert volume.settings["corrected"] == ["SCAT"]


def test_more_scatter_than_counts_is_doubted(scan):
    with pytest.warns(UserWarning, match="scatter holds 2 times the counts"):
        sx.reconstruct_scan(scan, stack(4).mu, scatter=2 * scan.projections)


def test_scatter_from_other_angles_is_doubted(scan):
    other = replace(scan, projections=scan.projections / 9, angles=-scan.angles)
    with pytest.warns(UserWarning, match="angles of scatter differ"):
        sx.reconstruct_scan(scan, stack(4).mu, scatter=other)
