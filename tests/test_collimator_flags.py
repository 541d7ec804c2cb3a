"""Each collimator from a file and its flags to a placed image."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scanner_files import interfile
from scenes import assert_close, centroid, circle, lopsided, radii, scene
from scipy import signal
from test_fan_beam import fan_data

import spect_ext as sx
from spect_ext import io, phantoms
from spect_ext.io._model import centred_affine

FAN = sx.FanBeam(55, 18, 0.8)
S = scene(lopsided(uniform=True), 64, circle(60))
COUNTS = np.stack([fan_data(lopsided(uniform=True), FAN, S.angles, 72, 0.5)] * 2, 1).astype("f4")
KEYS = {
    "!scaling factor (mm/pixel) [1]": 8,
    "!scaling factor (mm/pixel) [2]": 8,
    "!direction of rotation": "CCW",
    "start angle": 180,
    "radius": 180,
}
IN_HEADER = {"collimator type": "fan beam", "focal length": 550}
GRID = "--voxel-size 0.5 --output-size 64"


def error(volume):
    return phantoms.error(volume.values[0], S.truth, radii(64) < 30)


@pytest.fixture
def run(cli, tmp_path):
    """The command on a scan with those keys: what it said, and its image."""
    fine = lopsided(uniform=True).attenuation(128, oversample=2)[None].repeat(2, axis=0)
    io.write_volume("map.nii", io.Volume(fine, centred_affine(fine.shape, (2.5, 2.5, 8))))

    def reconstruct(flags, keys=IN_HEADER, status=0, counts=COUNTS, output="out.nii"):
        interfile(tmp_path, counts, KEYS | keys)
        words = ("reconstruct", "scan.hs", "-o", output, "--overwrite", *flags.split())
        said = cli(*words, status=status).err
        return said if status else (said, io.read_volume(output))

    return reconstruct


@pytest.mark.parametrize(
    ("keys", "flags"),
    [
        (IN_HEADER, "--attenuation map.nii"),
        (IN_HEADER, "--attenuation map.nii --slices-per-chunk 1"),
        (IN_HEADER, "--uniform-attenuation 0.15"),
        ({}, "--attenuation map.nii --fan-beam --focal-length 55 --method osem"),
    ],
)
def test_a_fan_lands_on_its_own_grid(run, keys, flags):
    said, image = run(f"{flags} {GRID} --save-map used.nii", keys)
    assert "fan-beam collimator: focal length 55 cm" in said
    assert "warning" not in said
    assert error(image) < 0.17
    # The map spans all that the detector sees.
    for volume, side in ((image, 64), (io.read_volume("used.nii"), 78)):
        assert np.allclose(volume.affine, centred_affine((2, side, side), (5, 5, 8)))


def test_the_default_voxel_is_announced(run):
    said, image = run("--attenuation map.nii", output="out.npy")
    assert "voxels are 0.538 cm" in said
    assert image.values.shape == (2, 72, 72)
    assert image.affine[0, 0] == pytest.approx(5.38)


def test_half_a_turn_of_a_fan_goes_to_osem(run):
    keys = IN_HEADER | {"!extent of rotation": 180}
    said, image = run(f"--attenuation map.nii {GRID}", keys, counts=COUNTS[:30])
    assert "chose osem, because the arc" in said
    assert error(image) < 0.25


def test_python_takes_the_fan_from_the_header(tmp_path):
    with pytest.warns(UserWarning, match="fan-beam collimator"):
        scan = io.read_projections(interfile(tmp_path, COUNTS, KEYS | IN_HEADER))
    assert error(sx.reconstruct_scan(scan, S.mu, voxel_size=0.5, denoise=None)) < 0.12
    for options, message in [
        ({}, "map has no spacing.*voxel_size"),
        ({"collimator": sx.GaussianCollimator(0, 1, 18)}, "pass a FanBeam"),
        ({"collimator": sx.FanBeam(55, 18, 0.5)}, "bin_size of 0.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            sx.reconstruct_scan(scan, S.mu, **options)
    with pytest.raises(ValueError, match="voxels"):
        scan.volume(S.truth)
    with pytest.raises(ValueError, match="a voxel is not a bin"):
        io.resample(io.Volume(np.zeros((2, 72, 72))), scan)


PINHOLE = {"collimator type": "pinhole"}
HOLE = "--pinhole 0.5 --focal-length 20"


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ({"collimator type": "fan beam", "radius": None}, "", "give --focal-length, --radius"),
        ({"collimator type": "cone beam"}, "", "cone-beam collimator, which cannot"),
        ({"focal length": 550}, "", "--fan-beam or --pinhole"),
        (IN_HEADER, "--pinhole 0.1", "but a pinhole was given"),
        (IN_HEADER, "--collimator-name ge-lehr", "describes parallel holes"),
        (IN_HEADER, "--output-slices 3", "--output-slices serves a pinhole"),
        (IN_HEADER, "--attenuation map.nii --scatter monte-carlo", "is a FanBeam, but scatter"),
        (PINHOLE, "", "give --pinhole (its diameter), --focal-length"),
        (PINHOLE, f"{HOLE} --method fbp", "Pinhole, whose rays cross slices, but fbp"),
        (PINHOLE, f"{HOLE} --slices-per-chunk 1", "but streaming"),
        (PINHOLE, f"{HOLE} --uniform-attenuation 0.15", "which a Pinhole does not give"),
        (PINHOLE, f"{HOLE} --holes 1 2 3", "this is a pinhole"),
        (PINHOLE, f"{HOLE} --slice-spacing 1", "square"),
        ({}, "--voxel-size 0.5", "a voxel is a bin"),
        ({}, "--focal-length 50", "needs converging holes"),
        ({}, "--intrinsic-fwhm 0.3", "needs --collimator-name"),
        ({}, "--collimator-name ge-lehr", "pass --energy"),
        ({}, "--collimator-name ge-lehr --holes 1 2 3", "both give the blur"),
        ({}, "--point-images map.nii", "add --point-distances"),
    ],
)
def test_refusals_name_the_cure(run, keys, flags, message):
    assert message in run(flags, keys, status=2)


def test_info_describes_a_fan_and_check_refuses_it(cli, tmp_path):
    interfile(tmp_path, COUNTS, KEYS | IN_HEADER)
    assert "fan-beam, focal length 55 cm" in cli("info", "scan.hs").out
    assert json.loads(cli("info", "scan.hs", "--json").out)["converging"]["kind"] == "fan-beam"
    assert "fan-beam" in cli("check", "scan.hs", "--uniform-attenuation", 0.15, status=2).err


def test_a_named_collimator_takes_the_windows_energy(run):
    window = {"energy window lower level [1]": 126, "energy window upper level [1]": 154}
    for flags, energy in (("", 140), ("--energy 100", 100)):
        said, image = run(f"--collimator-name siemens-lehr {flags}", window)
        assert ("140 keV" in said) == (energy == 140)
        wanted = sx.GaussianCollimator.named("siemens-lehr", energy, 18)
        assert image.settings["collimator"]["sigma0"] == pytest.approx(wanted.sigma0)


def test_point_images_come_from_a_file(run):
    point = np.outer(*[signal.windows.gaussian(15, 2)] * 2)
    np.save("point.npy", point)
    flags = "--point-images point.npy --point-distances 10 --point-pixel-size 0.4 --method osem"
    measured = sx.MeasuredCollimator(point, 10, 0.4, 18)
    wanted = sx.osem(COUNTS, S.angles, pixel_size=0.8, collimator=measured)
    assert_close(run(flags, {})[1].values, wanted, 1e-4)


def test_a_point_behind_a_pinhole_lands_at_its_place_in_the_patient():
    angles, (x, y, down) = circle(16), (0.6, -0.4, 0.5)  # cm, from the middle
    s, h = x * np.cos(angles) + y * np.sin(angles), 4 + x * np.sin(angles) - y * np.cos(angles)
    rows, bins = np.indices((24, 32)) - np.reshape([11.5, 15.5], (2, 1, 1))
    counts = [
        np.exp(-((rows + 30 * down / far) ** 2 + (bins + 30 * along / far) ** 2) / 2)
        for along, far in zip(s, h, strict=True)
    ]
    scan = io.Acquisition(np.array(counts), angles, 0.2, 0.2, position=np.array([10.0, 20, 30]))
    hole = sx.Pinhole(0.1, 4, 6, 0.2)
    image = sx.reconstruct_scan(
        scan, 0 * S.mu[:20, :20], collimator=hole, voxel_size=0.15, output_slices=15
    )
    assert image.values.shape == (15, 20, 20)
    assert image.settings["method"] == "osem"
    place = image.affine @ [*centroid(image.values)[::-1], 1]
    assert np.allclose(place[:3], [10 + 6, 20 + 4, 30 - 23 - 5], atol=0.3)


def test_the_documented_command_finds_the_three_lines(cli, data_dir):
    manual = (Path(__file__).parents[1] / "docs/collimators.md").read_text("utf-8")
    command = re.search(r"^\$ spect-ext (.*?)^```", manual, re.MULTILINE | re.DOTALL)[1]
    folder = data_dir / "pinhole-lines"
    words = shlex.split(command.replace("\\\n", " "))
    cli(*(folder / word if (folder / word).exists() else word for word in words))
    image = io.read_volume("lines.nii.gz")
    assert np.allclose(image.affine, centred_affine((120, 92, 92), (0.5, 0.5, 0.5)))
    for x, y in [(0, 0), (0, 10), (10, 0)]:
        line = image.values[40:80, 40 - 2 * y :, 40 + 2 * x :][:, :12, :12].sum(axis=0)
        assert np.hypot(*(centroid(line) - 5.5)) / 2 < 0.25
        for profile in (line.sum(axis=0), line.sum(axis=1)):
            assert signal.peak_widths(profile, [profile.argmax()])[0][0] / 2 < 1.9


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--pixel-size 8", "--pixel-size is 8 cm"),
        ("--slice-spacing 80", "--slice-spacing is 80 cm"),
        ("--attenuation map.nii --map-pixel-size 2.5", "--map-pixel-size is 2.5 cm"),
        ("--post-filter 8", "--post-filter is 8 cm"),
        ("--holes 1.5 35 3.8", "sigma at the face"),
        ("--fan-beam --focal-length 550", "focal length is 550 cm"),
        ("--fan-beam --focal-length 55 --intrinsic-fwhm 3.8", "crystal's sigma"),
        ("--pinhole 0.4 --focal-length 20 --radius 150", "radius is 150 cm"),
        ("--point-images dot.npy --point-distances 100 --point-pixel-size 0.4", "furthest point"),
    ],
)
def test_lengths_in_mm_are_doubted(run, flags, said):
    np.save("dot.npy", np.outer([1, 3, 1], [1, 3, 1]))
    assert said in run(f"{flags} --method osem --iterations 1", {})[0]
