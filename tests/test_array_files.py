import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from scanner_files import assert_degrees
from scipy.io import savemat

from spect_ext import io

DATA = np.random.default_rng(0).integers(0, 900, (12, 5, 8)).astype(np.uint16)
DEGREES = 7 - 30.0 * np.arange(12)


def write(kind, path):
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file["exchange/data"], file["exchange/theta"] = DATA, DEGREES
    elif kind == "tiff":
        tifffile.imwrite(path, DATA)
    elif kind == "npz":
        with path.open("wb") as file:
            np.savez(file, projections=DATA, angles=np.radians(DEGREES))
    else:
        with path.open("wb") as file:
            np.save(file, DATA)
    return path


@pytest.mark.parametrize("kind", ["hdf5", "npz", "tiff", "npy"])
def test_formats_are_told_by_content(tmp_path, kind):
    path, flags = write(kind, tmp_path / "misnamed.dcm"), {}
    if kind in ("tiff", "npy"):
        with pytest.raises(ValueError, match="--arc DEGREES or --angles"):
            io.read_projections(path)
        flags = {"start_angle": 7, "arc": 360, "direction": "cw"}
    scan = io.read_projections(path, **flags)
    assert np.array_equal(scan.projections, DATA)
    assert_degrees(scan.angles, DEGREES)


@pytest.mark.parametrize("kind", ["hdf5", "npz", "tiff", "npy"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = write(kind, tmp_path / "scan")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(io.FileFormatError, match="cut short"):
        io.read_projections(path, arc=360)


def test_a_folder_of_tiffs_is_sorted_by_number(tmp_path):
    for k, view in enumerate(DATA):
        tifffile.imwrite(tmp_path / f"view{k}.tif", view)
    assert np.array_equal(io.read_projections(tmp_path, arc=360).projections, DATA)


def test_declared_sizes_and_objects_are_not_trusted(tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**4,) * 3}
        )
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    for name, message in (("huge.npy", "cut short"), ("objects.npy", "Python objects")):
        with pytest.raises(io.FileFormatError, match=message):
            io.read_projections(tmp_path / name, arc=360)


def test_theta_in_radians_is_noticed(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = DATA, np.radians(DEGREES)
    with pytest.warns(UserWarning, match="read as radians"):
        assert_degrees(io.read_projections(tmp_path / "scan.h5").angles, DEGREES)


def test_what_is_no_scan_is_refused(tmp_path):
    (tmp_path / "notes").write_text("nothing")
    h5py.File(tmp_path / "empty.h5", "w").close()
    for name, message in (
        ("notes", "is not DICOM"),
        ("empty.h5", "/exchange/data"),
        ("absent", "check the path"),
    ):
        with pytest.raises((io.FileFormatError, FileNotFoundError), match=message):
            io.read_projections(tmp_path / name)


def test_angles_that_pass_through_zero_keep_their_direction(tmp_path):
    np.savez(tmp_path / "a.npz", projections=DATA, angles=np.radians(DEGREES % 360))
    for flags in ({}, {"direction": "cw"}, {"arc": 360}):
        assert_degrees(io.read_projections(tmp_path / "a.npz", **flags).angles, DEGREES)


@pytest.mark.parametrize("size", [0.4, [0.4], "0.4", np.bytes_("4 mm"), [[0.4, 0.4]]])
def test_hdf5_attributes_of_any_usual_type(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = DATA, np.radians(DEGREES)[:, None]
        file["exchange/theta"].attrs["units"] = np.array([b"Radians"])
        file["exchange/data"].attrs.update(
            {"pixel_size": size, "axes": ["theta", "y", "x"], "center": [3], "scale_factor": [2]}
        )
    scan = io.read_projections(tmp_path / "a.h5")
    assert (scan.pixel_size, scan.center) == pytest.approx((0.4, 3))
    assert np.array_equal(scan.projections, 2 * DATA)
    assert_degrees(scan.angles, DEGREES)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_matlab_arrays_in_either_order(tmp_path, order):
    counts = DATA * np.hanning(8)
    savemat(tmp_path / "a.mat", {"sino": counts.transpose(order), "theta": DEGREES, "note": "x"})
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["sino"] = counts.transpose(order).T
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    scan = io.read_projections(tmp_path / "a.mat")
    assert_degrees(scan.angles, DEGREES)
    with pytest.warns(UserWarning, match="does not name its axes"):
        newest = io.read_projections(tmp_path / "b.mat", arc=360)
    assert np.array_equal([scan.projections, newest.projections], [counts, counts])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair])
@pytest.mark.parametrize("packed", ["", ".gz"])
def test_a_nifti_pair_by_either_name(tmp_path, kind, packed):
    kind(DATA.T / 7, np.diag([2, 3, 4, 1.0]), dtype=np.int16).to_filename(
        tmp_path / f"a.img{packed}"
    )
    (tmp_path / f"a.hdr{packed}").rename(tmp_path / f"A.HDR{packed}")
    for name in ("A.HDR", "a.img"):
        volume = io.read_volume(tmp_path / f"{name}{packed}")
        assert volume.values == pytest.approx(DATA / 7, abs=0.01)
        assert (np.diag(volume.affine).tolist(), len(volume.files)) == ([-2, -3, 4, 1], 2)


def test_a_tiffs_rows_are_as_high_as_its_resolution_says(tmp_path):
    scale = {"resolution": (1 / 4, 1 / 6), "metadata": {"unit": "mm", "spacing": 1, "axes": "ZYX"}}
    tifffile.imwrite(tmp_path / "a.tif", DATA, imagej=True, **scale)
    scan = io.read_projections(tmp_path / "a.tif", arc=360)
    assert (scan.pixel_size, scan.slice_spacing) == pytest.approx((0.4, 0.6))


def test_a_pixel_size_of_zero_is_none(cli):
    np.savez("a.npz", projections=DATA, angles=np.radians(DEGREES), pixel_size=0)
    assert "gives no pixel size" in cli("reconstruct", "a.npz", "-o", "a.nii").err


@pytest.mark.parametrize("settings", [{}, {"pixel_size": 0.4, "slice_spacing": 0.4}])
def test_npy_gives_back_the_settings_that_it_took(tmp_path, settings):
    io.write_volume(
        tmp_path / "a.npy", io.Volume(DATA, np.diag([4.0, 4, -4, 1]), settings=settings)
    )
    assert io.read_volume(tmp_path / "a.npy").settings == settings
