"""CT as scanners export it. The numbers rise by 4 for each mm of height, so every error shows."""

import shutil

import numpy as np
import pytest
from pydicom import uid
from scanner_files import ct_series, image, item, save, tomo

from spect_ext import io

AXIAL = [1, 0, 0, 0, 1, 0]


def series(folder, heights, stated=None, **attributes):
    folder.mkdir(parents=True, exist_ok=True)
    for k, (z, said) in enumerate(zip(heights, heights if stated is None else stated, strict=True)):
        given = {"Modality": "CT", "PixelSpacing": [2, 2], "ImageOrientationPatient": AXIAL}
        given |= {"ImagePositionPatient": [-5, -5, float(said)], "RescaleSlope": 0.5} | attributes
        save(image(np.full((6, 6), round(8 * z), np.uint16), **given), folder / f"IM{k}")
    return folder


def assert_true_heights(path, tolerance=0.01):
    volume = io.read_volume(path)
    heights = volume.affine[2, 3] + volume.affine[2, 2] * np.arange(len(volume.values))
    assert volume.values[:, 3, 3] / 4 == pytest.approx(heights, abs=tolerance)
    return heights


def test_two_spacings(tmp_path):
    heights = assert_true_heights(series(tmp_path, [0, 5, 10, 15, 17.5, 20, 22.5]))
    assert heights == pytest.approx(2.5 * np.arange(10))


def test_rounded_positions(tmp_path):
    heights = 2.5 * np.arange(12)
    assert len(assert_true_heights(series(tmp_path, heights, np.round(heights)), 0.15)) == 12


def test_repeated_and_missing_slices(tmp_path):
    assert len(assert_true_heights(series(tmp_path / "a", [0, 3, 3, 6, 9, 0]))) == 4
    with pytest.warns(UserWarning, match="repeated slices that differ"):
        assert_true_heights(series(tmp_path / "b", [0, 2, 4, 6], [0, 3, 3, 6]))
    with pytest.warns(UserWarning, match="missing slices"):
        assert len(assert_true_heights(series(tmp_path / "c", [0, 3, 6, 12, 15]))) == 6


def test_nested_folders_with_a_dose_screen(tmp_path):
    series(tmp_path / "patient/study/2", [0, 3, 6])
    screen = {"SOPClassUID": uid.SecondaryCaptureImageStorage, "SeriesInstanceUID": "1.9"}
    save(image(np.ones((9, 9), np.uint16), Modality="CT", **screen), tmp_path / "patient/dose")
    save(tomo(np.ones((12, 4, 8))), tmp_path / "scan.dcm")
    assert len(assert_true_heights(tmp_path)) == 3
    series(tmp_path / "patient/study/3", [0, 1], SeriesInstanceUID="1.8")
    with pytest.raises(io.FileFormatError, match=r"2 series \(3 file\(s\) from .*study.2"):
        io.read_volume(tmp_path)


def test_enhanced_ct(tmp_path):
    heights = [6, 0, 9, 3]
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[2, 3])],
        PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
        CTXRayDetailsSequence=[item(KVP=100)],
    )
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[-5, -5, z])],
            PixelValueTransformationSequence=[item(RescaleSlope=z + 1, RescaleIntercept=-4)],
        )
        for z in heights
    ]
    groups = {
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": frames,
    }
    path = save(image(np.full((4, 6, 6), 4, np.uint16), Modality="CT", **groups), tmp_path / "ct")
    assert assert_true_heights(path) == pytest.approx([0, 3, 6, 9])
    volume = io.read_volume(path)
    assert (volume.affine[0, 0], volume.affine[1, 1], volume.settings["kvp"]) == (3, 2, 100)


@pytest.mark.parametrize(("padding", "kind"), [(63536, "US"), (-2000, "SS"), (1024, "US")])
def test_padding_is_air_but_tissue_of_its_value_is_not(tmp_path, padding, kind):
    stored = np.full((7, 7), padding % 65536, np.uint16)
    stored[1:-1, 1:-1], stored[3, 3] = 1064, 1024
    dataset = image(stored, Modality="CT", RescaleSlope=1, RescaleIntercept=-1024)
    dataset.add_new("PixelPaddingValue", kind, padding)
    values = io.read_volume(save(dataset, tmp_path / "ct")).values
    assert values[0, 3].tolist() == [-1000, 40, 40, 0, 40, 40, -1000]


def test_the_tube_voltage_sets_the_slope_of_bone(tmp_path):
    scan = io.read_projections(save(tomo(np.ones((12, 2, 16))), tmp_path / "s"), position=(0, 0, 0))
    numbers = np.pad(np.full((4, 8, 8), 1000.0), ((0, 0), (4, 4), (4, 4)), constant_values=-1000)
    folder = ct_series(tmp_path / "ct", numbers, (-37.5, -37.5, -10), (5, 5, 5), KVP=80)
    assert io.attenuation_from_ct(folder, scan).values.max() == pytest.approx(0.232, abs=0.001)
    assert io.attenuation_from_ct(folder, scan, kvp=120).values.max() == pytest.approx(0.259, 0.01)
    with pytest.warns(UserWarning, match="the scan has no position"):
        io.attenuation_from_ct(folder, io.read_projections(tmp_path / "s"))


def test_stacks_that_are_not_one_volume_are_refused(tmp_path):
    series(tmp_path / "a", [0, 3, 6])
    shutil.copy(series(tmp_path / "b", [9], PixelSpacing=[1, 1]) / "IM0", tmp_path / "a/IM9")
    with pytest.raises(io.FileFormatError, match="differ in pixel size"):
        io.read_volume(tmp_path / "a")
    gated = image(np.ones((4, 6, 6), np.uint16), TimeSlotVector=[1, 1, 2, 2])
    with pytest.raises(io.FileFormatError, match="TimeSlotVector"):
        io.read_volume(save(gated, tmp_path / "gated"))
