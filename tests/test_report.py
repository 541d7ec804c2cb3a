import csv
import dataclasses
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread
from test_writing import dicom_errors

from spect_ext import io
from spect_ext.io import _folders, _report_figures, _results
from spect_ext.io._results import check_folder

FILES = ["activity.dcm", "activity.nii.gz", "regions.csv", "report.html"]
MARKUP = '</td><script>document.title="ran"</script><img src=x.png> $\\frac$ & rén'
LIVER = io.Region(3, "liver", 1200.0, 45e3, 310.0, 54.0, 47.5e3, 420.0, 4.91, 5.18)
UNDOSED = io.Region(7, MARKUP, 2.0, -12.5, 3.0, 0.0, float("nan"), float("nan"), None, None)


def study(regions=(LIVER, UNDOSED), **changes):
    """One hot voxel, toward the patient's left, front and head, in voxels of 10 by 10 by 20 mm."""
    counts = np.arange(8 * 6 * 12, dtype=float).reshape(8, 6, 12)
    angles = np.arange(8) * np.pi / 4
    scan = io.Acquisition(counts, angles, 1.0, 2.0, position=np.zeros(3))
    values = np.zeros((6, 12, 12))
    values[1, 3, 9] = 8e4
    settings = {
        "units": "Bq/mL",
        "prior": {"beta": 2.5},
        "beds": [{"rows": [0, 6]}],
        MARKUP: [MARKUP],
    }
    fields = {"settings": settings, "attenuation": scan.volume(np.full(values.shape, 0.15))}
    image = dataclasses.replace(scan.volume(values), **fields | changes)
    said = (f"a note {MARKUP}",), ("the map does not fit", MARKUP)
    return io.Quantification(image, regions, scan, counts, counts + 1, angles, *said)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "out"
    io.write_quantification(folder, study())
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    for name in ("planes_png", "views_png"):
        monkeypatch.setattr(_report_figures, name, lambda _: b"")


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def test_the_images_hold_becquerels(written):
    assert sorted(contents(written)) == FILES
    for name in FILES[:2]:
        volume = io.read_volume(written / name)
        index = np.unravel_index(volume.values.argmax(), volume.values.shape)
        assert volume.values[index] == pytest.approx(8e4, rel=1e-4)
        assert volume.affine[:3] @ (*index[::-1], 1) == pytest.approx([35, -25, -20])
        assert volume.settings["units"] == "Bq/mL"
    assert not dicom_errors(written / "activity.dcm")


def test_the_table_has_every_field(written):
    with (written / "regions.csv").open(encoding="utf-8", newline="") as file:
        head, liver, other = csv.reader(file)
    assert head == list(vars(LIVER))
    assert liver == [str(value) for value in vars(LIVER).values()]
    assert other == ["7", MARKUP, "2.0", "-12.5", "3.0", "0.0", "", "", "", ""]


def test_no_name_runs_as_a_formula(tmp_path, undrawn):
    formulas, plain = ["=1+1", "+1", "-1", "@A1", " =1", "\t1", "\n=1", "＝1"], ['a,"b"\n=', ""]
    regions = [dataclasses.replace(LIVER, name=name) for name in formulas + plain]
    io.write_quantification(tmp_path, study(tuple(regions)))
    with (tmp_path / "regions.csv").open(encoding="utf-8", newline="") as file:
        names = [row["name"] for row in csv.DictReader(file)]
    assert names == [f"'{name}" for name in formulas] + plain


def check_page(page):
    assert "script" not in page.tags
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    assert page.texts.count(MARKUP) == 4  # a warning, a name, a setting's key and its value
    assert {"45.0 ± 0.31", "47.5 ± 0.42", "1,200", "beta", "2.5", "0, 6"} <= set(page.texts)
    assert f"a note {MARKUP}" in page.texts
    assert page.texts.index("the map does not fit") < page.texts.index("Regions")
    assert "not a medical device" in "".join(page.texts)


def test_the_page_stands_alone_and_text_stays_text(written):
    text = (written / "report.html").read_text("utf-8")
    check_page(Page(text))
    assert not re.search(r"url\(|@import|https?:", text)


def test_chromium_shows_the_page(written, tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    command = [
        *(program, "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *(f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"),
        *("--window-size=1000,1400", "--dump-dom", (written / "report.html").as_uri()),
    ]
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120, env=plain)
    check_page(Page(shown.stdout.decode()))
    # Only the picture of the map has large areas of its grey.
    grey = np.abs(imread(tmp_path / "page.png")[..., :3] - 0.4).max(axis=2) < 0.02
    assert grey.mean() > 0.05


def test_the_page_holds_no_paths(tmp_path, undrawn):
    ct = tmp_path / "a secret" / "ct"
    settings = {"units": "Bq/mL", "ct": str(ct), "map": ct, "other": ["/secret/b/labels.nii"]}
    warning = f"{ct} has no value near 0.15 /cm, in Bq/mL and/or 1/cm; see C:\\secret\\x.dcm"
    result = dataclasses.replace(study(settings=settings, files=(ct,)), warnings=(warning,))
    io.write_quantification(tmp_path, result)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "secret" not in text
    assert tmp_path.name not in text
    kept = {"ct has no value near 0.15 /cm, in Bq/mL and/or 1/cm; see x.dcm", "labels.nii"}
    assert kept <= set(Page(text).texts)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
@pytest.mark.parametrize("flipped", [False, True])
def test_the_planes_follow_the_affine(order, flipped):
    image = study().image
    values, affine = image.values, image.affine
    if flipped:
        values = values[::-1, ::-1, ::-1]
        affine = affine @ [[-1, 0, 0, 11], [0, -1, 0, 11], [0, 0, -1, 5], [0, 0, 0, 1]]
    affine = affine[:, [*(2 - axis for axis in order[::-1]), 3]]
    turned = io.Volume(values.transpose(order), affine, attenuation=image.attenuation)
    *panels, bar = _report_figures.planes_figure(turned).axes
    expected = {"APRL": (3, 9), "HFRL": (1, 9), "HFAP": (1, 3)}  # top, bottom, left, right
    for axes, (letters, place) in zip(panels, expected.items(), strict=True):
        body, activity = axes.images
        assert "".join(text.get_text() for text in axes.texts) == letters
        assert activity.get_array()[place] == 80
        assert np.allclose(body.get_array(), 0.15)
        assert (*activity.get_extent(), axes.get_aspect()) == (0, 120, 120, 0, 1)
    assert (bar.get_ylabel(), bar.get_ylim()) == ("kBq/mL", (0, 80))


def test_overwriting_replaces_only_our_files(tmp_path, undrawn):
    (tmp_path / "mine.txt").write_text("mine")
    io.write_quantification(tmp_path, study())
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite"):
        io.write_quantification(tmp_path, study(()))
    with pytest.raises(FileExistsError, match="is an input"):
        io.write_quantification(tmp_path, study((), files=(tmp_path / FILES[2],)), overwrite=True)
    assert contents(tmp_path) == before
    io.write_quantification(tmp_path, study(()), overwrite=True)
    after = contents(tmp_path)
    assert sorted(after) == [*FILES[:2], "mine.txt", "report.html"]
    assert after["mine.txt"] == b"mine"
    assert after["report.html"] != before["report.html"]


def test_a_failed_run_changes_nothing(tmp_path, monkeypatch, undrawn):
    io.write_quantification(tmp_path / "old", study())
    before, replace = contents(tmp_path), os.replace

    def fail(*_):
        raise OSError("failed")

    def fail_at_the_last(source, target):
        (fail if source.parts[-2:] == ("new", "report.html") else replace)(source, target)

    monkeypatch.setattr(_folders.os, "replace", fail_at_the_last)
    with pytest.raises(OSError, match="failed"):
        io.write_quantification(tmp_path / "old", study(()), overwrite=True)
    monkeypatch.setattr(_results, "report_page", fail)
    for name in ("old", "fresh"):
        with pytest.raises(OSError, match="failed"):
            io.write_quantification(tmp_path / name, study(()), overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "regions.csv").write_text("mine")
    (tmp_path / "odd" / "report.html").mkdir(parents=True)
    before = contents(tmp_path)
    check_folder(tmp_path / "new", False, ())
    check_folder(tmp_path, True, [tmp_path])
    for folder, overwrite, inputs, said in [
        (tmp_path, False, (), "overwrite"),
        (tmp_path, True, [tmp_path / "regions.csv"], "is an input"),
        (tmp_path / "regions.csv", True, (), "is no folder"),
        (tmp_path / "odd", True, (), "is a folder"),
        (tmp_path / "no" / "where", True, (), "a folder that exists"),
    ]:
        with pytest.raises(OSError, match=said):
            check_folder(folder, overwrite, inputs)
    assert contents(tmp_path) == before


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(TypeError, match="result is of type tuple"):
        io.write_quantification(tmp_path, tuple(study()))
    with pytest.raises(ValueError, match="units None"):
        io.write_quantification(tmp_path, study(settings={}))
    with pytest.raises(ValueError, match="3 angles"):
        io.write_quantification(tmp_path, dataclasses.replace(study(), angles=np.zeros(3)))
    assert not contents(tmp_path)


def test_the_table_keeps_eight_digits_and_whole_labels(tmp_path, undrawn):
    region = dataclasses.replace(LIVER, label=1234567891, mean_bq_ml=1e5 / 3, total_mbq=2e-9 / 3)
    io.write_quantification(tmp_path, study((region,)))
    with (tmp_path / "regions.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    cells = (row["label"], row["mean_bq_ml"], row["total_mbq"])
    assert cells == ("1234567891", "33333.333", "6.6666667e-10")
