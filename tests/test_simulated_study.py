import datetime
from pathlib import Path

import numpy as np
import pytest
from test_writing import dicom_errors

import spect_ext as sx
from spect_ext import io
from spect_ext.cli import main

TINY = ("simulate", "--study", "--size", 16, "--slices", 2, "--views", 6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "torso"
    flags = ["--size", "32", "--slices", "16", "--views", "12", "--beds", "2"]
    assert main(["simulate", "--study", "-o", str(folder), *flags]) == 0
    return folder


def value_at(volume, cm):
    index = np.linalg.solve(volume.affine, [*(10 * np.array(cm)), 1])[2::-1]
    return volume.values[tuple(np.rint(index).astype(int))]


def test_the_files_are_one_clinical_study(study):
    first, second = (io.read_projections(study / f"scan-{bed}.dcm") for bed in (1, 2))
    facts = first._study
    assert (facts.nuclide, facts.dose_mbq, facts.weight_kg) == ("Tc-99m", 740, 72)
    assert facts.start - facts.injection == datetime.timedelta(hours=1)
    assert second._study.start - facts.start == datetime.timedelta(minutes=20)
    assert facts.view_starts.tolist() == [0, 30, 60, 90, 120, 150] * 2
    assert first.position - second.position == pytest.approx([0, 0, 12 * 14])
    assert first.radii[0] < first.radii[3] - 4
    assert first.frame_of_reference == io.read_volume(study / "ct").frame_of_reference
    assert not dicom_errors(study / "scan-1.dcm")


def test_the_regions_the_ct_and_the_truth_agree(study):
    names = dict(
        line.split(" ", 1) for line in (study / "region-names.txt").read_text().splitlines()
    )
    labels, truth, ct = (
        io.read_volume(study / n) for n in ("regions.nii.gz", "truth.nii.gz", "ct")
    )
    assert (names["3"], names["6"]) == ("liver", "tumour")
    assert set(np.unique(labels.values)) == {0, *map(int, names)}
    liver = (-6, -1, -1)  # on the patient's right
    assert [value_at(volume, liver) for volume in (labels, truth, ct)] == [3, 45e3, 60]
    assert (value_at(ct, (-7, 1, 12)), value_at(ct, (0, 7.5, -12))) == (-720, 450)
    millilitres = abs(np.linalg.det(labels.affine)) / 1000 * (labels.values == 6).sum()
    assert millilitres == pytest.approx(4 / 3 * np.pi * 1.7**3, rel=0.05)


def test_the_counts_follow_from_the_truth(study):
    scan, truth = io.read_projections(study / "scan-1.dcm"), io.read_volume(study / "truth.nii.gz")
    mu = io.attenuation_from_ct(study / "ct", scan).values
    per_second = io.resample(truth, scan).values * 90e-6 * 1.4**3
    model = {"pixel_size": 1.4}
    model["collimator"] = sx.GaussianCollimator.named("siemens-lehr", 140.5, scan.radii)
    direct = sx.project(per_second, scan.angles, mu, **model)
    scatter = sx.simulate_scatter(
        per_second, scan.angles, mu, energy=140.5, window=scan.window[0], photons=50_000, **model
    )
    expected, counts = 30 * (direct + scatter)[:, 2:-2], scan.projections[:, 2:-2]
    assert counts.sum(axis=(1, 2)) == pytest.approx(expected.sum(axis=(1, 2)), rel=0.04)
    assert np.linalg.norm(counts - expected) < 0.12 * np.linalg.norm(expected)


def test_the_second_bed_sees_the_same_rows_decayed(study):
    first, second = (io.read_projections(study / f"scan-{n}.dcm").projections for n in (1, 2))
    earlier, later = first[:, -4:], second[:, :4]
    left = 0.5 ** (20 / 60 / 6.007)
    assert later.sum() / earlier.sum() == pytest.approx(left, abs=0.006)
    variance = later + left**2 * earlier
    bright = variance > 40
    chi = (later - left * earlier)[bright] ** 2 / variance[bright]
    assert chi.mean() == pytest.approx(1, abs=0.15)


def test_overwriting_leaves_no_stale_bed_and_the_users_files(cli):
    cli(*TINY, "-o", "s", "--beds", 2)
    Path("s/scan-9.dcm").write_text("mine")
    assert "--overwrite" in cli(*TINY, "-o", "s", status=2).err
    cli(*TINY, "-o", "s", "--overwrite")
    assert sorted(p.name for p in Path("s").glob("*.dcm")) == ["scan-9.dcm", "scan.dcm"]
    Path("s/ct/1.dcm").write_text("mine")
    assert "not the phantom's" in cli(*TINY, "-o", "s", "--overwrite", status=2).err
    assert Path("s/ct/1.dcm").read_text() == "mine"


@pytest.mark.parametrize(
    "flags",
    [
        ("--map", "m.npy"),
        ("--truth", "t.npy"),
        ("--phantom", "thorax-3d"),
        ("--counts", 0),
        ("--views", 7),
        ("--beds", 0),
        ("--size", 4),
        ("--seed", -1),
        ("--slices", 1, "--beds", 2),
    ],
)
def test_flags_that_cannot_serve_are_refused(cli, flags):
    assert f"error: {flags[0]} " in cli(*TINY, "-o", "s", *flags, status=2).err
    assert not list(Path().iterdir())


def test_beds_need_a_study(cli):
    assert "add --study" in cli("simulate", "-o", "a.npy", "--beds", 2, status=2).err
