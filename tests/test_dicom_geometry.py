"""Where a DICOM scan lies and how its frames are stored, against sources at known places."""

import datetime
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scanner_files import FRAME, camera_views, item, save, tomo
from scenes import centroid

import spect_ext as sx
from spect_ext import io
from spect_ext.io._beds import read_beds
from spect_ext.io._model import Overrides
from spect_ext.io._nuclides import nuclide_named
from spect_ext.io._projections import acquire, read_header

ROWS, BINS, MM = 10, 25, 5
HALF = MM * (BINS - 1) / 2
AXIS, OFFSET = np.array([6.0, -130, 300]), np.array([30.0, -15, -12])
ONES = np.ones((12, 4, 8))


def along(degrees):
    return np.round([-np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0], 6)


def scan_of(starts=(180, 0), mirrored=(), rising=(), position=None, **attributes):
    """A source at AXIS + OFFSET. By default each head gives its own first pixel."""
    degrees = np.add.outer(starts, 9 * np.arange(20))
    frames = [camera_views([OFFSET], turned, ROWS, BINS, MM, 0) for turned in degrees]
    signs = [(-1 if k in rising else 1, -1 if k in mirrored else 1) for k in range(len(starts))]
    stored = [f[:, ::down, ::across] for f, (down, across) in zip(frames, signs, strict=True)]
    dataset = tomo(np.concatenate(stored), starts, arc=180, **attributes)
    for head, (down, across) in zip(dataset.DetectorInformationSequence, signs, strict=True):
        row = across * along(head.StartAngle)
        corner = AXIS - HALF * row - (0, 0, MM * (ROWS - 1) * (down < 0))
        head.ImageOrientationPatient = [*row, 0, 0, -down]
        head.ImagePositionPatient = list(np.round(corner if position is None else position, 4))
    return dataset


@pytest.fixture
def read(tmp_path):
    return lambda dataset, **more: io.read_projections(save(dataset, tmp_path / "scan"), **more)


def source_in(scan):
    volume = scan.volume(sx.fbp(scan.projections, scan.angles, center=scan.center))
    bright = np.maximum(volume.values - volume.values.max() / 10, 0)
    return (volume.affine @ [*centroid(bright)[::-1], 1])[:3]


@pytest.mark.parametrize("posture", ["HFS", "FFS", "HFP"])
@pytest.mark.parametrize(
    ("mirrored", "rising"), [((), ()), ((0, 1), (0, 1)), ((1,), ()), ((), (1,)), ((0,), (0,))]
)
def test_however_the_frames_are_stored_the_source_keeps_its_place(read, posture, mirrored, rising):
    scan = read(scan_of((180, 270), mirrored, rising, PatientPosition=posture))
    assert source_in(scan) == pytest.approx(AXIS + OFFSET, abs=0.5)


@pytest.mark.parametrize("starts", [(180, 0), (40, 130)])
def test_a_head_without_a_start_angle_is_placed_by_its_orientation(read, starts):
    dataset = scan_of(starts)
    for head in dataset.DetectorInformationSequence:
        del head.StartAngle
    assert source_in(read(dataset)) == pytest.approx(AXIS + OFFSET, abs=0.5)
    first, second = dataset.DetectorInformationSequence
    second.ImageOrientationPatient = first.ImageOrientationPatient
    with pytest.raises(ValueError, match="no start angle for head 2"):
        read(dataset)


def test_a_mirrored_head_mirrors_its_offset(read):
    dataset = scan_of(mirrored=(0, 1), CorrectedImage="UNIF")
    dataset.PixelData = np.roll(dataset.pixel_array, 1, axis=2).tobytes()
    for head in dataset.DetectorInformationSequence:
        head.CenterOfRotationOffset = MM
    assert source_in(read(dataset)) == pytest.approx(AXIS + OFFSET, abs=0.5)


@pytest.mark.parametrize(
    ("maker", "position", "axis", "guessed"),
    [
        ("SIEMENS NM", (0, 0, 300), (0, -130, 300), False),
        ("GE MEDICAL SYSTEMS", AXIS - (HALF, HALF, 0), AXIS, False),
        ("GE MEDICAL SYSTEMS", (-HALF, 0, 300), (0, HALF, 300), False),
        ("Mediso", (6 - HALF, 77, 300), (6, 0, 300), True),
        ("Other", AXIS - (HALF, HALF, 0), AXIS, True),
        ("Other", (0, 0, 300), (0, -130, 300), True),
    ],
)
def test_each_vendors_position(read, maker, position, axis, guessed):
    dataset = scan_of(position=position, Manufacturer=maker)
    dataset.RotationInformationSequence[0].TableHeight = 130
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert read(dataset).position == pytest.approx(axis)
    assert ["is a guess" in str(one.message) for one in said] == [True] * guessed
    assert read(dataset, position=(1, 2, 3)).position.tolist() == [10, 20, 30]


def test_one_head_leaves_the_depth_a_guess(read):
    with pytest.warns(UserWarning, match="is a guess.*--position"):
        assert read(scan_of((180,))).position == pytest.approx(AXIS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ZoomCenter": [40, 0]}, "Zoom Center 40 and 0 mm.*--center"),
        ({"GantryDetectorTilt": 15}, "tilt of 15°"),
        ({"FocalDistance": 450}, "focal distance of 450 mm"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}, "contradicts its start angle"),
    ],
)
def test_geometry_that_is_not_modelled_is_named(read, changes, message):
    dataset = tomo(ONES)
    dataset.DetectorInformationSequence[0].update(item(**changes))
    with pytest.warns(UserWarning, match=message):
        read(dataset)


def test_a_transmission_scan_is_refused(read):
    dataset = tomo(ONES)
    dataset.ImageType[3] = "TRANSMISSION"
    with pytest.raises(io.FileFormatError, match="TRANSMISSION"):
        read(dataset)


@pytest.mark.parametrize(("code", "kind"), [("FANB", "fan-beam"), ("", "converging")])
def test_converging_holes_are_refused_unless_asked_for(read, tmp_path, code, kind):
    dataset = tomo(ONES)
    dataset.DetectorInformationSequence[0].update(item(CollimatorType=code, FocalDistance=450))
    with pytest.raises(io.FileFormatError, match=f"{kind} collimator with a focal distance of 45"):
        read(dataset)
    scan = acquire(read_header(tmp_path / "scan"), Overrides(), None, None, converging=True)
    for name in ("again.dcm", "again.hs", "again.npz"):
        io.write_projections(tmp_path / name, scan)
        found = read_header(tmp_path / name).converging
        assert (found.kind, found.focal_length) == (kind, 45)


def test_value_mappings_scale_the_counts(read):
    counts = np.arange(384).reshape(ONES.shape) % 3
    line = item(RealWorldValueSlope=0.25, RealWorldValueIntercept=1)
    table = item(RealWorldValueLUTData=[0, 10, 40])
    for mapping, wanted in ((line, 1 + counts / 4), (table, 10 * counts**2)):
        scan = read(tomo(counts, RealWorldValueMappingSequence=[mapping]))
        assert np.array_equal(scan.projections, wanted)


def test_a_gate_takes_the_accepted_beats(read):
    dataset = tomo(np.arange(1, 5)[:, None, None, None] * ONES)
    slots = np.array(dataset.TimeSlotVector) - 1
    dataset.RRIntervalVector = (slots // 2 + 1).tolist()
    dataset.TimeSlotVector = (slots % 2 + 1).tolist()
    with pytest.warns(UserWarning, match="2 R-R intervals"):
        totals = [read(dataset, gate=gate).projections.max() for gate in (1, 2, None)]
    assert totals == [1, 2, 10]


def test_the_study(read):
    dataset = tomo(ONES, (0, 180), AcquisitionDate="20240301", AcquisitionTime="003000.5")
    assert set(vars(read(tomo(ONES))._study).values()) == {None, False}
    dataset.RotationInformationSequence[0].ActualFrameDuration = 20000
    code = item(CodeValue="C-163A8", CodingSchemeDesignator="SRT")
    drug = item(RadiopharmaceuticalStartTime="2330", RadionuclideCodeSequence=[code])
    dataset.RadiopharmaceuticalInformationSequence = [drug]
    study = pickle.loads(pickle.dumps(read(dataset)))._study
    assert study.start == datetime.datetime(2024, 3, 1, 0, 30, 0, 500000)
    assert study.injection == datetime.datetime(2024, 2, 29, 23, 30)
    assert (study.nuclide, study.dose_mbq, study.injection_day_assumed) == ("Tc-99m", None, True)
    assert study.view_starts.tolist() == [0, 20, 40, 60, 80, 100] * 2


def test_the_simulated_cameras_study(data_dir):
    scan = io.read_projections(data_dir / "simulated-camera/torso.dcm", window=1)
    study = scan._study
    assert study.start - study.injection == datetime.timedelta(hours=2)
    assert (study.dose_mbq, study.weight_kg, study.collimator_name) == (500, 70, "LEHR")
    assert study.half_life_s == pytest.approx(6.007 * 3600, rel=1e-3)
    assert (study.view_seconds == 15).all()
    assert study.view_starts[[0, 59, 60, 119]].tolist() == [0, 885, 0, 885]
    assert scan.position == pytest.approx((0, 0, -300))


def test_nuclides_by_any_spelling():
    names = ["^99m^Technetium", "99mTc", "TC-99M", "Lu177", "177Lu-PSMA", "i123", "In-111", "none"]
    wanted = ["Tc-99m"] * 3 + ["Lu-177"] * 2 + ["I-123", "In-111", None]
    assert list(map(nuclide_named, names)) == wanted


def two_beds(traverse, apart):
    """Two rotations, the second `apart` mm nearer the feet, with sources that both see."""
    degrees, points = 180 + 9 * np.arange(40), [(30, -15, -37), (-10, 20, -12)]
    beds = [camera_views(points, degrees, ROWS, BINS, MM, top) for top in (0, -apart)]
    dataset = tomo(np.concatenate(beds), (180,), Manufacturer="SIEMENS NM")
    dataset.update(item(AcquisitionDate="20240301", AcquisitionTime="100000"))
    dataset.RotationVector, dataset.AngularViewVector = [1] * 40 + [2] * 40, [*range(1, 41)] * 2
    turning = {"StartAngle": 180, "AngularStep": 9, "RotationDirection": "CC", "TableHeight": 130}
    dataset.RotationInformationSequence = [
        item(TableTraverse=mm, ActualFrameDuration=3000, **turning) for mm in (500, 500 + traverse)
    ]
    dataset.DetectorInformationSequence[0].update(
        item(ImagePositionPatient=[0, 0, 300], ImageOrientationPatient=[1, 0, 0, 0, 0, -1])
    )
    return dataset


@pytest.mark.parametrize("traverse", [25, -25])
def test_beds_are_placed_whichever_way_the_maker_counts(read, tmp_path, traverse):
    with pytest.raises(io.FileFormatError, match="the couch moves"):
        read(two_beds(traverse, 25))
    first, second = read_beds(tmp_path / "scan")
    assert [bed.position.tolist() for bed in (first, second)] == [[0, -130, 300], [0, -130, 275]]
    assert np.array_equal(first.projections[:, 5:], second.projections[:, :5])
    assert second._study.start - first._study.start == datetime.timedelta(minutes=2)
    assert (second._study.view_starts[0], second.frame_of_reference) == (0, FRAME)


def test_beds_that_do_not_overlap_are_a_guess(tmp_path):
    with pytest.warns(UserWarning, match="which way its couch went"):
        beds = read_beds(save(two_beds(50, 50), tmp_path / "scan"))
    assert beds[1].position[2] == 250


def test_threads_leave_the_warning_filters_alone(tmp_path):
    path = save(tomo(ONES), tmp_path / "scan")
    io.read_projections(path)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(io.read_projections, [path] * 24))
    assert warnings.filters == before
