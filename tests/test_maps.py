import nibabel
import numpy as np
import pytest
from scanner_files import ct_series, save, tomo
from scenes import assert_close, centroid

from spect_ext import io


@pytest.fixture
def scan(tmp_path):
    """8 slices of 32 bins, 5 mm each, from z = 100 mm downward."""
    return io.read_projections(
        save(tomo(np.ones((12, 8, 32))), tmp_path / "scan"), position=(0, 0, 10)
    )


def body(slices=30):
    numbers = np.full((slices, 80, 80), -1000.0)
    numbers[:, 15:65, 10:70] = 0
    return numbers


def test_ct_numbers_follow_two_lines():
    mu = io.ct_to_attenuation([-3000, -1000, -500, 0, 1000])
    assert mu == pytest.approx([0, 0, 0.077, 0.154, 0.259], abs=5e-4)
    # Water at 80 and 300 keV, from NIST's table.
    assert [io.ct_to_attenuation([0], kev)[0] for kev in (80, 300)] == pytest.approx(
        [0.1837, 0.1186], rel=0.005
    )
    assert (
        io.ct_to_attenuation([1000], 80) - 0.1837
        > 0.105
        > io.ct_to_attenuation([1000], 300) - 0.1186
    )


def test_a_ct_lands_in_patient_coordinates_without_overshoot(scan, tmp_path):
    numbers = body()
    numbers[12:18, 25:31, 50:56] = 1000
    mu = io.attenuation_from_ct(
        ct_series(tmp_path / "ct", numbers, (-80, -75, 55), (2, 2, 2)), scan
    ).values
    x, y, z = np.add((-80, -75, 55), 2 * np.array([52.5, 27.5, 14.5]))
    place = centroid(np.maximum(mu - 0.155, 0))
    assert place == pytest.approx(((100 - z) / 5, 15.5 + y / 5, 15.5 + x / 5), abs=0.1)
    assert 0 == mu.min() < mu.max() <= 0.26
    assert mu[0].sum() * 25 == pytest.approx(0.1538 * 100 * 120, rel=0.01)


@pytest.mark.parametrize(
    ("numbers", "changes", "message"),
    [
        (body(), {"FrameOfReferenceUID": "1.9"}, "different frames of reference"),
        (body(12), {}, "does not cover 5 slices"),
        (body()[:, :, :50], {}, "does not cover the body"),
    ],
)
def test_a_doubtful_ct_warns(scan, tmp_path, numbers, changes, message):
    with pytest.warns(UserWarning, match=message):
        io.attenuation_from_ct(
            ct_series(tmp_path / "ct", numbers, (-80, -80, 55), (2, 2, 2), **changes), scan
        )


def test_an_unusable_ct_is_refused(scan, tmp_path):
    folder = ct_series(tmp_path / "ct", body(), (-80, -80, 900), (2, 2, 2))
    with pytest.raises(ValueError, match="does not cover any"):
        io.attenuation_from_ct(folder, scan)
    with pytest.raises(ValueError, match="--ct"):
        io.read_attenuation(folder, scan)
    for k in range(5, 15):
        (folder / f"{k * 37 % 101}.dcm").unlink()
    with pytest.raises(ValueError, match="missing slices, which leave a gap of 22 mm"):
        io.attenuation_from_ct(folder, scan)


def test_a_nifti_map_in_any_orientation(scan, tmp_path):
    wanted = 0.1 + 0.1 * np.random.default_rng(0).random((8, 32, 32))
    affine = np.array([[-5, 0, 0, 77.5], [0, -5, 0, 77.5], [0, 0, -5, 100], [0, 0, 0, 1]])
    stored = nibabel.Nifti1Image(wanted.T, affine)
    for k, turned in enumerate((stored, stored.as_reoriented([[2, 1], [0, -1], [1, -1]]))):
        turned.to_filename(tmp_path / f"{k}.nii.gz")
        assert_close(io.read_attenuation(tmp_path / f"{k}.nii.gz", scan).values, wanted, 1e-6)


def test_mismatched_grids_name_both_shapes_and_spacings(scan, tmp_path):
    np.save(tmp_path / "map.npy", io.ct_to_attenuation(body(20)))
    with pytest.raises(
        ValueError, match=r"\(20, 80, 80\) and spacing unknown.*\(8, 32, 32\) and 5 x 5 x 5 mm"
    ):
        io.read_attenuation(tmp_path / "map.npy", scan)
    mu = io.read_attenuation(tmp_path / "map.npy", scan, pixel_size=0.2).values
    assert mu[4].sum() * 25 == pytest.approx(0.1538 * 100 * 120, rel=0.01)
