import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from scanner_files import FRAME, PATIENT, STUDY, assert_degrees, camera_views, ct_series, save, tomo
from scenes import assert_close, centroid, circle

import spect_ext as sx
from spect_ext import io

VOLUMES = [".dcm", ".nii", ".nii.gz", ".hv", ".h33", ".tif", ".npy", ".h5", ".zarr"]
VALUES = np.random.default_rng(0).normal(size=(3, 8, 8)).astype(np.float32)
SCAN = io.Acquisition(
    np.arange(288.0).reshape(12, 3, 8), circle(12, 40, -360), 0.4, 0.6, radii=np.arange(20.0, 32)
)


def dicom_errors(path):
    program = shutil.which("dciodvfy", path=Path(sys.executable).parent) or shutil.which("dciodvfy")
    if program is None:
        pytest.skip("dciodvfy is not installed")
    report = subprocess.run([program, path], capture_output=True, text=True).stderr
    assert "NMImage" in report
    return [line for line in report.splitlines() if "Error" in line]


@pytest.mark.parametrize("suffix", VOLUMES)
def test_an_image_comes_back_with_its_record(tmp_path, suffix):
    path = tmp_path / f"image{suffix}"
    io.write_volume(path, SCAN.volume(VALUES), settings={"method": "noo", "cutoff": 0.625})
    again = io.read_volume(path)
    assert_close(io.resample(again, SCAN).values, np.maximum(VALUES, 0), 1e-4)
    assert again.values.min() == pytest.approx(VALUES.min(), abs=1e-3)
    assert again.settings == {"method": "noo", "cutoff": 0.625}
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    if suffix == ".nii.gz":
        stored = nibabel.load(path).header.extensions[0].get_content()
    for fact in ("noo", "0.625", sx.__version__):
        assert fact.encode() in stored.replace(b"\0", b"")


@pytest.mark.parametrize("suffix", [".dcm", ".hs", ".h33", ".h5", ".zarr", ".npz"])
def test_projections_come_back(tmp_path, suffix):
    io.write_projections(tmp_path / f"scan{suffix}", SCAN)
    again = io.read_projections(tmp_path / f"scan{suffix}")
    assert np.array_equal(again.projections, SCAN.projections)
    assert_degrees(again.angles, np.degrees(SCAN.angles))
    assert (again.pixel_size, again.slice_spacing) == pytest.approx((0.4, 0.6))


@pytest.mark.parametrize("image", [VALUES, np.abs(VALUES), 0 * VALUES, VALUES[:1]])
@pytest.mark.parametrize("acquisition", [None, SCAN])
def test_dicom_validates(tmp_path, image, acquisition):
    io.write_volume(tmp_path / "image.dcm", SCAN.volume(image), acquisition=acquisition)
    assert dicom_errors(tmp_path / "image.dcm") == []


def test_a_marker_has_one_place_in_the_ct_the_dicom_and_the_nifti(cli):
    marker, axis, corner = np.array([37.0, -41, 71]), np.array([4.0, -9, 100]), (-88, -95, 31)
    source = tomo(
        camera_views([marker - axis * (1, 1, 0)], 30 - 6 * np.arange(60), 14, 40, 5, 100),
        (30, 210),
        "CW",
    )
    detector = source.DetectorInformationSequence[0]
    detector.ImagePositionPatient = (axis - (97.5, 97.5, 0)).tolist()
    detector.ImageOrientationPatient = [1, 0, 0, 0, 0, -1]
    z, y, x = 2 * np.indices((40, 90, 90)) + np.array(corner)[::-1, None, None, None]
    distance = np.linalg.norm(np.stack([x, y, z], axis=-1) - marker, axis=-1)
    ct_series("ct", 200 * np.exp(-((distance / 9) ** 2)) - 1000, corner, (2, 2, 2))
    save(source, "scan.dcm")
    for output in ("out.dcm", "out.nii.gz"):
        said = cli(
            "reconstruct", "scan.dcm", "--ct", "ct", "--denoise", "none", "-o", output, "--preview"
        )
        assert "Confidential" not in said.err + said.out

    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames("ct")
    for volume in map(SimpleITK.ReadImage, (files, "out.dcm", "out.nii.gz")):
        values = SimpleITK.GetArrayFromImage(volume).astype(float)
        index = centroid(values - np.median(values))[::-1]
        assert volume.TransformContinuousIndexToPhysicalPoint(index.tolist()) == pytest.approx(
            marker, abs=0.3
        )
    written = pydicom.dcmread("out.dcm")
    assert (written.FrameOfReferenceUID, written.StudyInstanceUID, written.PatientName) == (
        FRAME,
        STUDY,
        PATIENT,
    )
    assert written.SeriesInstanceUID != source.SeriesInstanceUID
    assert json.loads(written.ImageComments)["method"] == "chang"
    assert dicom_errors("out.dcm") == []


@pytest.mark.parametrize("suffix", VOLUMES)
def test_nothing_is_replaced_unasked(tmp_path, suffix):
    path = tmp_path / f"image{suffix}"
    io.write_volume(path, SCAN.volume(np.ones((3, 8, 8))))
    with pytest.raises(FileExistsError, match="--overwrite"):
        io.write_volume(path, SCAN.volume(VALUES))
    first = io.read_volume(path)
    assert first.values == pytest.approx(1)
    with pytest.raises(FileExistsError, match="is an input"):
        io.write_volume(path, io.resample(first, SCAN), overwrite=True)
    io.write_volume(path, SCAN.volume(np.full((3, 8, 8), 2)), overwrite=True)
    assert io.read_volume(path).values == pytest.approx(2)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path, sheared = tmp_path / "image.dcm", np.triu(np.ones((4, 4)))
    path.write_text("old")
    with pytest.raises(ValueError, match="sheared"):
        io.write_volume(path, io.Volume(VALUES, sheared), overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
