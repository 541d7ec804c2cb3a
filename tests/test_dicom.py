import numpy as np
import pydicom
import pytest
from scanner_files import assert_degrees, camera_views, image, item, save, tomo
from scenes import assert_close, centroid

import spect_ext as sx
from spect_ext import io

COUNTS = np.random.default_rng(0).integers(0, 900, (3, 2, 12, 4, 8))


@pytest.fixture
def read(tmp_path):
    return lambda dataset, **options: io.read_projections(
        save(dataset, tmp_path / "scan"), **options
    )


@pytest.mark.parametrize("starts", [(30,), (30, 210), (30, 120)])
@pytest.mark.parametrize(("direction", "sign"), [("CC", 1), ("CW", -1)])
def test_every_frame_gets_its_own_angle_and_window(read, starts, direction, sign):
    order = np.random.default_rng(0).permutation(36)
    dataset = tomo(COUNTS[:, :1], starts, direction, arc=90, mm=(3, 4), order=order)
    views = 12 // len(starts)
    for window in (1, 2, 3):
        scan = read(dataset, window=window)
        assert np.array_equal(scan.projections, COUNTS[window - 1, 0])
    assert_degrees(
        scan.angles, np.add.outer(starts, sign * 90 * np.arange(views) / views).ravel() - 180
    )
    assert (scan.pixel_size, scan.slice_spacing, scan.window) == (0.4, 0.3, ((154, 160),))
    assert scan.radii is None


@pytest.mark.parametrize(("direction", "sign"), [("CC", 1), ("CW", -1)])
def test_slices_come_as_radiologists_view_them(read, direction, sign):
    degrees = np.add.outer([70, 250], sign * 6 * np.arange(30)).ravel()
    front_left_and_high = (40, -25, -15)
    scan = read(
        tomo(camera_views([front_left_and_high], degrees, 12, 33, 5, 0), (70, 250), direction)
    )
    assert centroid(sx.fbp(scan.projections, scan.angles)) == pytest.approx((3, 11, 24), abs=0.05)


def test_windows_are_listed_until_one_is_chosen(read):
    for window in (None, 4):
        with pytest.raises(
            ValueError, match=r"1: 108-126 keV; 2: 126-154 keV; 3: 154-160.*--window"
        ):
            read(tomo(COUNTS[:, :1]), window=window)


def test_gates_are_summed_or_selected(read):
    assert np.array_equal(read(tomo(COUNTS), window=2).projections, COUNTS[1].sum(axis=0))
    assert np.array_equal(read(tomo(COUNTS), window=2, gate=2).projections, COUNTS[1, 1])
    with pytest.raises(ValueError, match="gate is 3"):
        read(tomo(COUNTS), window=2, gate=3)


def test_a_slope_of_two_doubles_the_counts(read):
    assert np.array_equal(
        read(tomo(COUNTS[0, 0], RescaleSlope=2, RescaleIntercept=1)).projections,
        2 * COUNTS[0, 0] + 1,
    )


@pytest.mark.parametrize(
    "syntax",
    ["RLELossless", "JPEG2000Lossless", "ImplicitVRLittleEndian", "DeflatedExplicitVRLittleEndian"],
)
def test_transfer_syntaxes(read, syntax):
    counts, syntax = np.tile(COUNTS[0, 0], (1, 8, 4)), getattr(pydicom.uid, syntax)
    dataset = tomo(counts)
    if syntax.is_compressed:
        dataset.compress(syntax)
    dataset.file_meta.TransferSyntaxUID = syntax
    assert np.array_equal(read(dataset).projections, counts)


def test_radii_from_either_sequence(read):
    dataset = tomo(COUNTS[0, 0], (0, 180))
    dataset.RotationInformationSequence[0].RadialPosition = 210
    dataset.DetectorInformationSequence[1].RadialPosition = [200, 190, 180, 170, 160, 150]
    assert read(dataset).radii.tolist() == [21] * 6 + [20, 19, 18, 17, 16, 15]


def test_the_centre_offset_applies_unless_corrected(read):
    dataset = tomo(np.roll(camera_views([(0, 0, 0)], np.arange(12) * 30, 2, 32, 5, 0), 2, axis=2))
    dataset.DetectorInformationSequence[0].CenterOfRotationOffset = 10
    assert read(dataset).center == 18
    assert read(dataset, center=17.5).center == 17.5
    dataset.CorrectedImage = ["UNIF", "COR"]
    assert read(dataset).center == 16


def test_heads_with_different_offsets_share_one_axis(read):
    centred = camera_views([(10, 20, 0)], np.arange(12) * 30, 2, 32, 5, 0)
    dataset = tomo(
        np.concatenate([np.roll(centred[:6], 1, 2), np.roll(centred[6:], -1, 2)]), (0, 180)
    )
    for head, offset in zip(dataset.DetectorInformationSequence, (5, -5), strict=True):
        head.CenterOfRotationOffset = offset
    assert_close(read(dataset).projections, centred, 1e-3)


def test_a_missing_start_angle_is_asked_for(read):
    dataset = tomo(COUNTS[0, 0], (0, None))
    with pytest.raises(ValueError, match=r"no start angle for head 2.*--start-angle"):
        read(dataset)
    assert_degrees(read(dataset, start_angle=[0, 180]).angles, np.arange(12) * 30 - 180)


def test_every_geometric_value_can_be_overridden(read):
    options = {
        "pixel_size": 0.2,
        "slice_spacing": 0.7,
        "center": 3.5,
        "radius": 12,
        "position": (1, 2, 3),
    }
    scan = read(tomo(COUNTS[0, 0], (0, 90)), start_angle=10, arc=60, direction="cw", **options)
    assert_degrees(scan.angles, np.add.outer([10, 100], -10 * np.arange(6)).ravel() - 180)
    assert (scan.pixel_size, scan.slice_spacing, scan.center, scan.radii[7]) == (0.2, 0.7, 3.5, 12)
    assert scan.position.tolist() == [10, 20, 30]
    assert_degrees(read(tomo(COUNTS[0, 0]), angles=np.arange(12) ** 2).angles, np.arange(12) ** 2)


@pytest.mark.parametrize(
    ("sequence", "keyword", "value", "message"),
    [
        ("RotationInformationSequence", "ScanArc", 180, "do not make the scan arc"),
        ("RotationInformationSequence", "StartAngle", 90, "head 1 starts at 0°"),
        ("RotationInformationSequence", "RadialPosition", [1, 2], "2 radii for 12 views"),
        (None, "NumberOfDetectors", 2, "declares 2 heads"),
        (None, "CorrectedImage", "ATTN", "already corrected for attenuation"),
        (None, "PatientPosition", "FFS", "not head-first supine"),
    ],
)
def test_contradictions_are_reported(read, sequence, keyword, value, message):
    dataset = tomo(COUNTS[0, 0])
    setattr(dataset[sequence][0] if sequence else dataset, keyword, value)
    with pytest.warns(UserWarning, match=message):
        read(dataset)


@pytest.mark.parametrize(
    ("sequence", "keyword", "value", "message"),
    [
        ("DetectorInformationSequence", "CollimatorType", "FANB", "fan-beam"),
        ("DetectorInformationSequence", "CollimatorType", "PINH", "pinhole"),
        (None, "ImageType", ["DERIVED", "PRIMARY", "RECON TOMO"], "reconstructed volume"),
        (None, "ImageType", ["ORIGINAL", "PRIMARY", "WHOLE BODY"], "WHOLE BODY"),
        (None, "Rows", 60000, "cut short"),
        (None, "NumberOfFrames", 10**9, "cut short"),
        (None, "AngularViewVector", [1] * 12, "the same view"),
        (None, "AngularViewVector", [1, 2], "AngularViewVector"),
        (None, "PixelSpacing", [0, 0], "--pixel-size"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, sequence, keyword, value, message):
    dataset = tomo(COUNTS[0, 0])
    setattr(dataset[sequence][0] if sequence else dataset, keyword, value)
    with pytest.raises(io.FileFormatError, match=message):
        read(dataset)


def stored_map(values, first_z, apart, **attributes):
    place = item(
        ImagePositionPatient=[-17.5, -17.5, first_z], ImageOrientationPatient=[1, 0, 0, 0, 1, 0]
    )
    return image(
        values.astype(np.uint16),
        ImageType=["DERIVED", "PRIMARY", "RECON TOMO", "TRANSMISSION"],
        PixelSpacing=[5, 5],
        SpacingBetweenSlices=apart,
        DetectorInformationSequence=[place],
        **attributes,
    )


def test_both_signs_of_slice_spacing_give_one_volume(read, tmp_path):
    scan = read(tomo(COUNTS[0, 0]), position=(0, 0, 4))
    values = 1000 + np.arange(256).reshape(4, 8, 8)
    for stored, first_z, apart in ((values, 40, -5), (values[::-1], 25, 5)):
        path = save(stored_map(stored, first_z, apart, RescaleSlope=1e-4), tmp_path / "map")
        assert_close(io.read_attenuation(path, scan).values, values * 1e-4, 1e-6)


@pytest.mark.parametrize(
    "syntax", [pydicom.uid.ImplicitVRLittleEndian, pydicom.uid.ExplicitVRLittleEndian]
)
def test_siemens_maps_are_divided_by_their_private_factor(tmp_path, syntax):
    dataset = stored_map(np.full((4, 8, 8), 1500), 0, 5)
    dataset.private_block(0x0033, "SIEMENS MED NM", create=True).add_new(0x38, "FL", 10000)
    dataset.file_meta.TransferSyntaxUID = syntax
    assert io.read_volume(save(dataset, tmp_path / "map")).values == pytest.approx(0.15)


def test_a_map_left_as_integers_is_named_as_a_mistake_of_units(read, tmp_path):
    path = save(stored_map(np.full((4, 8, 8), 1500), 0, 5), tmp_path / "map")
    with pytest.warns(UserWarning, match=r"units are likely wrong.*--attenuation-scale"):
        io.read_attenuation(path, read(tomo(COUNTS[0, 0]), position=(0, 0, 1.5)))
