import re
import shutil
import subprocess

import numpy as np
import pytest
from scanner_files import assert_degrees, camera_views, interfile, save, tomo
from scenes import centroid

import spect_ext as sx
from spect_ext import io

DATA = np.random.default_rng(0).integers(0, 200, (6, 3, 5)).astype("<f4")
STEPS = 60 * np.arange(6)


def test_stirs_dialect(tmp_path):
    scan = io.read_projections(interfile(tmp_path, DATA))
    assert np.array_equal(scan.projections, DATA)
    assert_degrees(scan.angles, 12.5 - STEPS)
    assert (scan.pixel_size, scan.slice_spacing, scan.radii[3]) == pytest.approx(
        (0.442, 0.35, 20.15)
    )


RESAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "dos": lambda text: text.encode("cp850"),
    "old mac": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "upper": lambda text: text.upper().encode(),
    "commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
    "spaces": lambda text: text.replace(" := ", "\t:=").replace("\n", " ; remark\n\n ").encode(),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_resaved_header_reads_as_the_clean_one(tmp_path, resave):
    radii = "{200.5, 201, 202.25, 203, 204, 205.5}"
    path = interfile(
        tmp_path, DATA, {"name of data file": "données.s", "radius": None, "radii": radii}
    )
    clean = io.read_projections(path)
    path.write_bytes(resave(path.read_text("utf-8")))
    again = io.read_projections(path)
    assert again.radii == pytest.approx([20.05, 20.1, 20.225, 20.3, 20.4, 20.55])
    for name in ("projections", "angles", "pixel_size", "slice_spacing"):
        assert np.array_equal(getattr(again, name), getattr(clean, name))


@pytest.mark.parametrize(
    ("dtype", "name"),
    [
        (">u2", "unsigned integer"),
        ("<i4", "signed integer"),
        ("u1", "unsigned integer"),
        (">f8", "long float"),
    ],
)
@pytest.mark.parametrize("offset", [{"data offset in bytes": 2048}, {"data starting block": 1}])
def test_number_formats_and_offsets(tmp_path, dtype, name, offset):
    stored = DATA.astype(dtype)
    keys = {
        "!number format": name,
        "!number of bytes per pixel": stored.itemsize,
        "imagedata byte order": "BIGENDIAN" if ">" in dtype else "LITTLEENDIAN",
    }
    path = interfile(tmp_path, stored, keys | offset)
    (tmp_path / "scan.s").write_bytes(bytes(2048) + stored.tobytes())
    assert np.array_equal(io.read_projections(path).projections, DATA)


def test_each_head_repeats_a_block(tmp_path):
    keys = {"number of detector heads": 2, "!number of projections": 3, "!extent of rotation": 90}
    scan = io.read_projections(
        interfile(tmp_path, DATA, keys, "start angle := 102.5\nradius := 150\n")
    )
    assert_degrees(scan.angles, 12.5 - STEPS / 2)
    assert scan.radii == pytest.approx([20.15] * 3 + [15] * 3)


def test_several_windows(tmp_path):
    keys = {"number of energy windows": 2, "!number of projections": 3}
    keys |= {"energy window lower level [2]": 126, "energy window upper level [2]": 154}
    scan = io.read_projections(interfile(tmp_path, DATA, keys), window=2)
    assert np.array_equal(scan.projections, DATA[3:])
    assert scan.window == ((126, 154),)


def test_simind_is_half_a_turn_away_and_keeps_its_orbit_in_a_remark(tmp_path):
    keys = {"!originating system": "simind", "radius": None, ";# Non-Uniform Orbit File": "a.cor"}
    (tmp_path / "a.cor").write_text("".join(f" {20 + k}.5 64\n" for k in range(6)))
    scan = io.read_projections(interfile(tmp_path, DATA, keys))
    assert_degrees(scan.angles, 192.5 - STEPS)
    assert scan.radii == pytest.approx(20.5 + np.arange(6))
    with pytest.warns(UserWarning, match="programs disagree"):
        io.read_projections(interfile(tmp_path, DATA, keys | {"!direction of rotation": "CCW"}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"!matrix size [1]": 6}, "cut short"),
        ({"!matrix size [1]": 10**9, "!matrix size [2]": 10**9}, "cut short"),
        ({"!matrix size [1]": None}, r"'matrix size \[1\]' is missing"),
        ({"!matrix size [1]": "five"}, "no usable number"),
        ({"!number of projections": -6}, "whole number"),
        ({"!number format": "ASCII"}, "number format"),
        ({"process status": "Reconstructed"}, "reconstructed volume"),
        ({"collimator type": "diverging"}, "diverging"),
        ({"!direction of rotation": "sideways"}, "--direction"),
        ({"Matrix_Size[1]": 4}, "given as both"),
    ],
)
def test_a_bad_header_names_the_cause(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        io.read_projections(interfile(tmp_path, DATA, changes))


def test_missing_and_surplus_data(tmp_path):
    with pytest.warns(UserWarning, match="accounts for only"):
        io.read_projections(interfile(tmp_path, DATA, {"!number of projections": 4}))
    (tmp_path / "scan.s").unlink()
    with pytest.raises(FileNotFoundError, match=r"scan\.s.*beside the header"):
        io.read_projections(tmp_path / "scan.hs")


@pytest.mark.skipif(not shutil.which("medcon"), reason="medcon is not installed")
@pytest.mark.parametrize("maker", [None, "Some maker"])
@pytest.mark.parametrize("starts", [(70,), (70, 250)])
@pytest.mark.parametrize(("direction", "sign"), [("CC", 1), ("CW", -1)])
def test_xmedcons_conversion_gives_the_dicoms_image(tmp_path, maker, starts, direction, sign):
    views = camera_views([(40, -25, -15)], 70 + sign * 6 * np.arange(60), 12, 33, 5, 0)
    dataset = tomo(
        views, starts, direction, Manufacturer=maker, NumberOfEnergyWindows=1, NumberOfRotations=1
    )
    dataset.RotationInformationSequence[0].NumberOfFramesInRotation = 60 // len(starts)
    save(dataset, tmp_path / "scan.dcm")
    subprocess.run(
        ["medcon", "-f", "scan.dcm", "-c", "intf", "-o", "made"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    # It drops a second head's start angle, and counts angles from the front.
    given = {"start_angle": 180 - np.array(starts)} if len(starts) > 1 else {}
    scan = io.read_projections(next(tmp_path.glob("*.h33")), **given)
    assert scan.pixel_size == 0.5
    assert centroid(sx.fbp(scan.projections, scan.angles)) == pytest.approx((3, 11, 24), abs=0.05)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("start angle", "#start angle := 0\nstart angle"),
        ("start angle", "; copied from D:\\scans\\\nstart angle"),
        ("start angle", "original institution := D:\\scans\\\nstart angle"),
        ("start angle", "start angle := 192.50\nstart angle"),
        ("192.5", "192.5° # behind the back"),
        ("201.5", "20.15 cm"),
        ("radius := 201.5", "radius (cm) := 20.15"),
        ("radius := 201.5", "radii := {20.15, 20.15, 20.15, ; first half\n20.15, 20.15, 20.15} cm"),
        ("scaling factor (mm/pixel) [1] := 4.42", "scale factor (mm/pixel)[1] := 4.42 mm"),
        ("scan.s", '"C:\\Data\\Old\\SCAN.S" ; moved'),
        ("scan.s", "A:SCAN.S"),
        ("CW", "clockwise"),
    ],
)
def test_a_header_as_people_edit_it(tmp_path, old, new):
    path = interfile(tmp_path, DATA)
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    scan = io.read_projections(path)
    assert_degrees(scan.angles, 12.5 - STEPS)
    assert (scan.pixel_size, *scan.radii) == pytest.approx((0.442, *[20.15] * 6))


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("start angle := 0\n", "lines 14 and 16: 'start angle' is given as both"),
        ("X_offset := 3 keV\n", "line 16: 'X_offset' is '3 keV'"),
        ("matrix axis label [1] := view\n", "line 16.*bins first"),
        ("data description := TRANSMISSION\n", "transmission scan"),
    ],
)
def test_what_is_unclear_names_its_line(tmp_path, tail, message):
    with pytest.raises(io.FileFormatError, match=message):
        io.read_projections(interfile(tmp_path, DATA, tail=tail))


def test_a_cameras_angles_count_from_the_top(tmp_path):
    keys = {"originating system": "A camera", "!number format": "short float", "start angle": 90}
    with pytest.warns(UserWarning, match="top of the gantry"):
        scan = io.read_projections(interfile(tmp_path, DATA, keys))
    assert_degrees(scan.angles, -90 - STEPS)
    assert_degrees(io.read_projections(tmp_path / "scan.hs", start_angle=0).angles, -STEPS)
    with pytest.warns(UserWarning, match="posture 'prone'"):
        io.read_projections(interfile(tmp_path, DATA, {"patient rotation": "prone"}))


@pytest.mark.parametrize(("version", "per_cm"), [("V7.0.3", 1), ("V8.0", 10)])
def test_siminds_units_follow_its_version(tmp_path, version, per_cm):
    keys = {"originating system": "simind", "program version": version, "radius": 15 * per_cm}
    keys |= {";# Collimator hole diameter": 0.15 * per_cm, ";# Collimator thickness": 3 * per_cm}
    scan = io.read_projections(interfile(tmp_path, DATA, keys))
    assert (scan.radii[0], *scan._header.holes_cm) == pytest.approx((15, 0.15, 3, 0))


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"quantification units": 0.5}, 0.5),
        ({"quantification units": 0.5, "image scaling factor[1]": 0.5}, 0.5),
        ({"quantification units": "1/mm"}, 10),
        ({"image scaling factor[1]": "{1,2,3,4,5,6}"}, np.arange(1, 7)[:, None, None]),
    ],
)
def test_an_images_scale_factors(tmp_path, keys, factor):
    image = {"!number of projections": None, "matrix size[3]": 6, "scale factor (mm/pixel)[3]": 7}
    volume = io.read_volume(interfile(tmp_path, DATA, image | keys))
    assert np.array_equal(volume.values, DATA * factor)
    assert np.diag(volume.affine).tolist() == [4.42, 3.5, -7, 1]
