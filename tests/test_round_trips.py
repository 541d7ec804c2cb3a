"""What we write is true and whole, and what version 0.1.0 wrote keeps its meaning."""

import datetime
import json
import shutil
import subprocess

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
from scanner_files import FRAME, assert_degrees, item, save, tomo
from scenes import circle
from test_writing import VOLUMES, dicom_errors

from spect_ext import io
from spect_ext.io._model import adopting
from spect_ext.io._study import Study

STUDY = Study(
    start=datetime.datetime(2024, 3, 4, 10, 11, 12),
    view_seconds=np.full(12, 15.0),
    view_starts=np.tile(17.5 * np.arange(6), 2),
    nuclide="Lu-177",
    half_life_s=574000.0,
    injection=datetime.datetime(2024, 3, 1, 9, 30),
    dose_mbq=7400.0,
    weight_kg=71.5,
    collimator_name="Medium energy, general purpose",
)
SCAN = io.Acquisition(
    np.arange(288.0).reshape(12, 3, 8),
    circle(12, 40, -360),
    0.4,
    0.6,
    center=4.25,
    radii=np.arange(20.0, 32),
    window=((102.0, 124.0), (187.0, 229.0)),
    position=np.array([3.0, -150, 100]),
    _study=STUDY,
)
SCANS = [".dcm", ".hs", ".H33", ".h5", ".zarr", ".npz", ".npy", ".TIF"]


@pytest.mark.parametrize("suffix", SCANS)
@pytest.mark.parametrize("whole", [True, False])
def test_a_scan_reads_back_the_same(tmp_path, suffix, whole):
    bare = io.Acquisition(SCAN.projections[:, :1], SCAN.angles, 0.4, 0.6)
    scan = adopting(SCAN, _rising=True) if whole else bare
    io.write_projections(tmp_path / f"scan{suffix}", scan)
    again = io.read_projections(tmp_path / f"scan{suffix}")
    assert np.array_equal(again.projections, scan.projections)
    assert_degrees(again.angles, np.degrees(scan.angles))
    assert (again.window, again._rising) == (scan.window, whole)
    assert again._study.plain() == scan._study.plain()
    assert again.center == pytest.approx(scan.center or 4)
    for name in ("pixel_size", "slice_spacing", "radii", "position"):
        assert getattr(again, name) == pytest.approx(getattr(scan, name), abs=1e-5)
    if suffix == ".dcm":
        assert dicom_errors(tmp_path / "scan.dcm") == []


def test_dicom_tells_other_readers_the_heads_the_times_and_the_first_pixel(tmp_path):
    io.write_projections(tmp_path / "scan.dcm", adopting(SCAN, angles=circle(12), center=None))
    written = pydicom.dcmread(tmp_path / "scan.dcm")
    drug = written.RadiopharmaceuticalInformationSequence[0]
    assert (written.AcquisitionDate, written.AcquisitionTime) == ("20240304", "101112")
    assert (drug.RadionuclideTotalDose, drug.RadiopharmaceuticalStartTime) == (7400, "093000")
    assert written.RotationInformationSequence[0].ActualFrameDuration == 15000
    corners = [head.ImagePositionPatient for head in written.DetectorInformationSequence]
    assert np.array(corners) == pytest.approx(np.array([[-11, -150, 100], [17, -150, 100]]))


def value_at(volume, point):
    index = (np.linalg.inv(volume.affine) @ [*point, 1])[2::-1]
    assert index == pytest.approx(np.rint(index), abs=1e-3)
    return volume.values[tuple(np.rint(index).astype(int))]


@pytest.mark.parametrize("suffix", [*VOLUMES, ".NII.Gz"])
@pytest.mark.parametrize("placed", [True, False])
def test_every_writer_keeps_any_axes(tmp_path, suffix, placed):
    values = np.arange(60, dtype=np.float32).reshape(3, 4, 5)
    affine = np.array([[0, -2, 0, 7], [0, 0, 3, -90], [4, 0, 0, 250], [0, 0, 0, 1.0]])
    io.write_volume(tmp_path / f"a{suffix}", io.Volume(values, affine, placed))
    again = io.read_volume(tmp_path / f"a{suffix}")
    assert again.placed == placed
    for k, j, i in ((0, 0, 1), (2, 1, 4), (1, 3, 0)):
        assert value_at(again, (affine @ (i, j, k, 1))[:3]) == pytest.approx(values[k, j, i], 1e-3)
    if suffix == ".hv":  # for a reader that knows no affine: head first, front first, right first
        raw = np.fromfile(tmp_path / "a.v", "<f4").reshape(5, 3, 4)
        assert (raw[0, 0, 0], raw[-1, -1, -1]) == (values[0, 3, 4], values[2, 0, 0])


def test_a_sidecar_that_outlived_its_array_is_not_used(tmp_path):
    io.write_volume(tmp_path / "a.npy", SCAN.volume(np.ones((3, 8, 8))))
    np.save(tmp_path / "a.npy", np.zeros((3, 8, 8)))
    with pytest.warns(UserWarning, match="describes another array"):
        assert io.read_volume(tmp_path / "a.npy").affine is None


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".tif"])
def test_the_image_of_a_scan_without_a_size_claims_none(cli, suffix):
    np.save("scan.npy", SCAN.projections)
    flags = ["reconstruct", "scan.npy", "--arc", 360, "--method", "mlem", "--iterations", 1]
    cli(*flags, "-o", f"a{suffix}")
    assert io.read_volume(f"a{suffix}").affine is None
    cli(*flags, "--initial", f"a{suffix}", "-o", "b.npy")


def test_invented_coordinates_claim_no_frame(tmp_path):
    scan = io.read_projections(save(tomo(SCAN.projections), tmp_path / "scan"))
    for name in ("a.dcm", "a.nii"):
        io.write_volume(tmp_path / name, scan.volume(np.ones((3, 8, 8))), acquisition=scan)
    io.write_projections(tmp_path / "b.dcm", scan)
    assert FRAME not in {pydicom.dcmread(tmp_path / f"{n}.dcm").FrameOfReferenceUID for n in "ab"}
    assert nibabel.load(tmp_path / "a.nii").header.get_value_label("sform_code") != "scanner"


@pytest.mark.parametrize(("decay_to", "term"), [("start", "START"), ("injection", "ADMIN")])
def test_activity_in_dicom(tmp_path, decay_to, term):
    source = save(tomo(SCAN.projections, PatientPosition="FFP"), tmp_path / "scan")
    with pytest.warns(UserWarning, match="not head-first supine"):
        scan = adopting(io.read_projections(source), _study=STUDY)
    values, joined = 1e3 * np.arange(448.0).reshape(7, 8, 8), np.diag([5, 5, -5, 1.0])
    settings = {"units": "Bq/mL", "decay_to": decay_to, "corrected": ["ATTN"]}
    volume = io.Volume(values, joined, True, FRAME, settings=settings)
    io.write_volume(tmp_path / "a.dcm", volume, acquisition=scan)
    written = pydicom.dcmread(tmp_path / "a.dcm")
    mapping = written.RealWorldValueMappingSequence[0]
    assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == "Bq/ml"
    assert written.pixel_array[::-1] * mapping.RealWorldValueSlope == pytest.approx(values, abs=4)
    assert written.DetectorInformationSequence[0].ImagePositionPatient == [0, 0, -30]
    assert (written.DecayCorrection, written.CorrectedImage) == (term, ["ATTN", "DECY"])
    assert written.PatientGantryRelationshipCodeSequence[0].CodeMeaning == "feet-first"
    drug = written.RadiopharmaceuticalInformationSequence[0]
    assert drug.RadionuclideCodeSequence[0].CodeMeaning == "^177^Lutetium"
    assert dicom_errors(tmp_path / "a.dcm") == []
    with pytest.raises(io.FileFormatError, match="holds activity"):
        io.read_attenuation(tmp_path / "a.dcm", scan)


def keys_of(path):
    pairs = (line.partition(":=") for line in path.read_text().splitlines())
    return {key.strip("! "): value.strip() for key, _, value in pairs}


def test_interfile_has_what_stir_needs(tmp_path):
    io.write_projections(tmp_path / "a.hs", adopting(SCAN, radii=None))
    io.write_volume(tmp_path / "a.hv", SCAN.volume(np.ones((3, 8, 8))), acquisition=SCAN)
    scan, image = keys_of(tmp_path / "a.hs"), keys_of(tmp_path / "a.hv")
    assert (scan["number format"], image["number format"], scan["radius"]) == (
        "float",
        "float",
        "0",
    )
    assert list(image).index("number of dimensions") < list(image).index("matrix size [3]")
    assert (image["matrix size [3]"], image["scaling factor (mm/pixel) [3]"]) == ("3", "6")
    assert (image["energy window lower level [1]"], image["study time"]) == ("102", "10:11:12")


@pytest.mark.skipif(not shutil.which("medcon"), reason="medcon is not installed")
def test_xmedcon_finds_the_angles_in_our_h33(tmp_path):
    io.write_projections(tmp_path / "a.h33", SCAN)
    command = ["medcon", "-f", "a.h33", "-c", "dicom", "-o", "made"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    turning = pydicom.dcmread(next(tmp_path.glob("*.dcm"))).RotationInformationSequence[0]
    assert (turning.StartAngle % 360, turning.RotationDirection) == (220, "CW")


def test_first_layout_of_dicom(tmp_path):
    """It gave the corner of the image as the position, and a second for every view."""
    dataset = tomo(SCAN.projections, (220,), "CW", mm=(6, 4), Manufacturer="spect-ext")
    dataset.RotationInformationSequence[0].ActualFrameDuration = 1000
    axes = [0.766044, -0.642788, 0, 0, 0, -1]
    place = item(ImagePositionPatient=[-11, -164, 100], ImageOrientationPatient=axes)
    dataset.DetectorInformationSequence[0].update(place)
    scan = io.read_projections(save(dataset, tmp_path / "old.dcm"))
    assert np.array_equal(scan.projections, SCAN.projections)
    assert (scan.position.tolist(), scan._study.view_seconds) == ([3, -150, 100], None)


def test_first_layout_of_interfile_and_arrays(tmp_path):
    """Its .h33 had STIR's angles, and its arrays had slices in the order of the scan's rows."""
    record = json.dumps({"software": "spect-ext", "version": "0.1.0"})
    (tmp_path / "old.h33").write_text(
        f"!INTERFILE :=\n!version of keys := 3.3\n; spect-ext := {record}\n"
        "!name of data file := old.i33\n!total number of images := 12\n"
        "imagedata byte order := LITTLEENDIAN\n!matrix size [1] := 8\n!matrix size [2] := 3\n"
        "!number format := short float\nscaling factor (mm/pixel) [1] := 4\n"
        "!number of projections := 12\n!extent of rotation := 360\n"
        "!direction of rotation := CW\nstart angle := 220\n"
    )
    SCAN.projections.astype("<f4").tofile(tmp_path / "old.i33")
    assert_degrees(io.read_projections(tmp_path / "old.h33").angles, 40 - 30 * np.arange(12))
    values = np.arange(192.0).reshape(3, 8, 8)
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file["exchange/data"] = values
        file["exchange/data"].attrs.update({"pixel_size": 0.4, "slice_spacing": 0.6})
    np.save(tmp_path / "old.npy", values)
    (tmp_path / "old.npy.json").write_text(record[:-1] + ', "pixel_size": 9}')
    for name in ("old.h5", "old.npy"):
        for scan in (SCAN, adopting(SCAN, _rising=True)):
            assert np.array_equal(io.read_attenuation(tmp_path / name, scan).values, values)
