"""What `info` says of maps and images."""

import json

import nibabel
import numpy as np
import pytest
from scanner_files import ct_series, interfile
from scenes import stack
from small_study import SmallStudy

from spect_ext import io

S = stack(3)


def facts_of(cli, *arguments):
    return json.loads(cli("info", *arguments, "--json").out)


def test_a_ct_folder(cli, tmp_path):
    numbers = np.round(1000 * (S.mu / 0.15 - 1))[:, 2:]
    ct_series(tmp_path / "ct", numbers, (-40, -30, 100), (2, 2, 5))
    facts = facts_of(cli, "ct")
    assert (facts["kind"], facts["slices"], facts["rows"], facts["columns"]) == ("image", 3, 30, 32)
    assert facts["voxel_size_cm"] == [0.2, 0.2, 0.5]
    assert facts["orientation"] == {"columns": "left", "rows": "back", "slices": "head"}
    assert (facts["position_cm"], facts["middle_cm"]) == ([-4, -3, 10], [-0.9, -0.1, 10.5])
    assert (facts["minimum"], facts["maximum"]) == (-1000, numbers.max())
    text = cli("info", "ct").out
    assert "looks like     CT numbers" in text
    assert "Confidential" not in text


def test_axes_in_another_order_and_tilted(cli):
    cos, sin = np.cos(np.radians(10)), np.sin(np.radians(10))
    ras = [[0, 0, 4, 10], [2 * cos, 3 * sin, 0, 20], [2 * sin, -3 * cos, 0, 30], [0, 0, 0, 1]]
    nibabel.save(nibabel.Nifti1Image(S.mu.T, np.array(ras)), "map.nii")
    facts = facts_of(cli, "map.nii")
    assert facts["orientation"] == {"columns": "front", "rows": "feet", "slices": "right"}
    assert facts["voxel_size_cm"] == [0.2, 0.3, 0.4]
    assert (facts["tilt_degrees"], facts["position_cm"]) == (10, [-1, -2, 3])


@pytest.mark.parametrize("ending", ["dcm", "nii.gz", "hv", "tif", "h5", "zarr", "npy"])
def test_a_map_in_every_format(cli, ending):
    io.write_volume(f"map.{ending}", io.Volume(S.mu, np.diag([4.0, 4, -4, 1])))
    assert facts_of(cli, f"map.{ending}")["maximum"] == pytest.approx(S.mu.max(), rel=1e-3)
    assert "looks like     1/cm" in cli("info", f"map.{ending}").out


@pytest.mark.parametrize("values", [1e4 * S.mu, S.truth, 0 * S.mu, 1000 * (S.truth - 0.3)])
def test_other_values_are_not_taken_for_a_map(cli, values):
    np.save("image.npy", values)
    assert facts_of(cli, "image.npy")["looks_like"] is None


def test_a_bare_array_is_a_scan_only_with_flags(cli):
    np.save("bare.npy", S.data)
    assert "pass --arc" in cli("info", "bare.npy").out
    assert facts_of(cli, "bare.npy")["voxel_size_cm"] is None
    assert facts_of(cli, "bare.npy", "--arc", 360)["views"] == 48


def test_a_scans_flags_are_refused_for_an_image(cli):
    nibabel.save(nibabel.Nifti1Image(S.mu.T, np.eye(4)), "map.nii")
    assert "--window describes a scan" in cli("info", "map.nii", "--window", 1, status=2).err


def test_a_faulty_scan_is_not_passed_off_as_an_image(cli, tmp_path):
    interfile(tmp_path, S.data, tail="collimator type := diverging\n")
    assert "diverging" in cli("info", "scan.hs", status=2).err


def test_a_files_name_does_not_make_it_an_image(cli, tmp_path):
    np.savez("reconstructed.npz", projections=S.data, angles=S.angles[1:])
    assert "one finite angle for each" in cli("info", "reconstructed.npz", status=2).err


@pytest.mark.parametrize("name", ["scan.dcm", "scan.hs"])
def test_a_scan_shows_what_quantify_will_read(cli, name):
    io.write_projections(name, SmallStudy(2).scan())
    assert cli("info", name).out.splitlines()[-6:] == [
        "nuclide        Tc-99m, half-life 6.0067 hours",
        "time per view  20 s",
        "scan start     2026-03-01 10:00:00",
        "injection      2026-03-01 03:59:35",
        "dose           400 MBq",
        "weight         80 kg",
    ]
    facts = facts_of(cli, name)
    assert (facts["scan_start"], facts["dose_mbq"]) == ("2026-03-01T10:00:00", 400)


def test_what_a_scan_lacks_of_its_study_is_left_out(cli):
    io.write_projections("scan.hs", io.Acquisition(S.data, S.angles, 1, 1))
    assert cli("info", "scan.hs").out.splitlines()[-1].startswith("window 1")
    assert facts_of(cli, "scan.hs")["nuclide"] is None
