import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scanner_files import interfile, save, tomo
from scenes import ALL, assert_close, circle, stack

import spect_ext as sx
from spect_ext import io, phantoms
from spect_ext._base.messages import advance
from spect_ext.cli import _demo, _progress

S = stack(3, uniform=True)


@pytest.fixture
def reconstruct(cli):
    """The scene's image by the command, with more flags."""
    io.write_projections("scan.hs", io.Acquisition(S.data, S.angles, 1, 1, radii=np.full(48, 20)))
    np.save("map.npy", S.mu)

    def run(*flags, status=0):
        said = cli(
            "reconstruct",
            "scan.hs",
            "--attenuation",
            "map.npy",
            "-o",
            "out.npy",
            *flags,
            status=status,
        )
        return said.err if status else np.load("out.npy")

    return run


def test_demo(cli, monkeypatch):
    monkeypatch.setattr("spect_ext.cli._demo._STUDY_SIZE", 24)
    monkeypatch.setattr("spect_ext.cli._demo._STUDY_VIEWS", 16)
    report = cli("demo", "-o", "shown").out
    errors = [float(line.split()[2]) for line in report.splitlines() if "error" in line]
    assert errors[1] < 0.11 < 0.5 < errors[0]
    assert Path("shown/demo.png").read_bytes().startswith(b"\x89PNG")
    assert report.splitlines()[-1] == f"wrote {Path('shown/report/report.html')}"
    assert "There were no warnings" in Path("shown/report/report.html").read_text("utf-8")
    table = np.genfromtxt("shown/report/regions.csv", delimiter=",", names=True)
    truth = [35e3, 45e3, 90e3, 80e3]  # of the organs that are wider than two of these voxels
    assert table["corrected_bq_ml"][1:5] == pytest.approx(truth, rel=0.1)


def test_the_demo_says_what_it_skips_and_numbers_its_outputs(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "xraydb", None)
    monkeypatch.setattr("spect_ext.cli._demo._SLICES", 2)
    Path("shown/report").mkdir(parents=True)
    assert "report, for want of xraydb; install" in cli("demo", "-o", "shown").out
    assert sorted(path.name for path in Path("shown").rglob("*")) == ["demo-2.png", "report"]


@pytest.mark.parametrize(
    ("scan", "mu"),
    [("a.dcm", "a-map.dcm"), ("a.hs", "a-map.hv"), ("a.h5", "a-map.h5"), ("a.npz", "a-map.npy")],
)
def test_a_simulated_scan_reconstructs_to_its_truth(cli, scan, mu):
    geometry = [
        "--size",
        48,
        "--slices",
        4,
        "--views",
        60,
        "--start-angle",
        50,
        "--direction",
        "cw",
    ]
    cli("simulate", "-o", scan, "--truth", "truth.npy", "--counts", 1e7, *geometry)
    said = cli("reconstruct", scan, "--attenuation", mu, "-o", "out.npy", "--preview").err
    assert phantoms.error(np.load("out.npy"), np.load("truth.npy")) < 0.2
    assert "Wiener filter" in said
    assert "100%" in said
    assert "warning" not in said
    assert Path("out.npy.png").is_file()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"denoise": "wiener"}),
        ("--denoise none --filter hann --cutoff 0.7", {"filter_name": "hann", "cutoff": 0.7}),
        ("--method chang --order 1 --denoise none", {"method": "chang", "order": 1}),
        (
            "--method mlem --iterations 3 --initial chang",
            {"method": "mlem", "iterations": 3, "initial": "chang"},
        ),
        (
            "--method osem --subsets 4 --post-filter 2",
            {"method": "osem", "subsets": 4, "post_filter": 2},
        ),
        (
            "--method osem --collimator 0.03 0.4",
            {"method": "osem", "collimator": sx.GaussianCollimator(0.03, 0.4, 20)},
        ),
        (
            "--method osem --holes 0.15 2.4 0.4 --radius 25",
            {"method": "osem", "collimator": sx.GaussianCollimator.from_holes(0.15, 2.4, 0.4, 25)},
        ),
        (
            "--method osem --prior relative-difference --beta 2 --gamma 1 --prior-2d",
            {"method": "osem", "prior": sx.RelativeDifferencePrior(2, 1, across_slices=False)},
        ),
    ],
)
def test_flags_reach_the_method(reconstruct, flags, options):
    assert_close(
        reconstruct(*flags.split()), sx.reconstruct(S.data, S.angles, S.mu, **options), 1e-3
    )
    record = json.loads(Path("out.npy.json").read_text())
    assert (record["method"], record["version"]) == (
        options.get("method", "novikov"),
        sx.__version__,
    )
    assert set(options) <= set(record)


def test_masks_come_from_files(reconstruct):
    support, measured = S.mu > 0, np.broadcast_to(np.arange(32) > 5, S.data.shape)
    np.save("support.npy", support)
    np.save("measured.npy", measured)
    masks = ["--support", "support.npy", "--measured", "measured.npy"]
    image = reconstruct("--method", "noo", "--denoise", "none", *masks)
    assert_close(image, sx.noo(S.data, S.angles, S.mu, support=support, measured=measured), 1e-3)


@pytest.mark.parametrize("method", ["osem", "fbp"])
@pytest.mark.parametrize("triple", [False, True])
def test_scatter_windows(cli, method, triple):
    lower, peak, upper = counts = np.rint([9 * S.data, 30 * S.data, 4 * S.data[::-1]])
    save(tomo(counts[:, None], (190,)), "scan.dcm")
    flags = ["--upper-window", 3] * triple + ["--denoise", "none"] * (method == "fbp")
    cli(
        "reconstruct",
        "scan.dcm",
        "--method",
        method,
        "--window",
        2,
        "--lower-window",
        1,
        "-o",
        "out.npy",
        *flags,
    )
    scatter = (lower / 18 + triple * upper / 6) * 28 / 2
    wanted = (
        sx.fbp(peak - scatter, S.angles)
        if method == "fbp"
        else sx.osem(peak, S.angles, scatter=scatter)
    )
    assert_close(np.load("out.npy"), wanted, 1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--iterations 3", "--iterations is not an option of auto"),
        ("--method fbp", "fbp takes no attenuation"),
        ("--method osem --denoise none", "--denoise is not an option of osem"),
        ("--method osem --beta 1", "add --prior"),
        ("--method osem --iterations 2.5", "--iterations"),
        ("--energy 140", "only converts a CT"),
        ("--radius 20", "only places a collimator"),
        ("--upper-window 3", "needs --lower-window"),
        ("--arc 180 --method novikov", "noo or rullgard"),
        ("--center 99", "off the detector"),
        ("--window 2", "1 energy window"),
        ("--pixel-size nan", "pixel_size"),
        ("--unknown", "--help"),
        ("-o out.xyz", "names no format"),
        ("-o absent/out.npy", "cannot be written"),
        ("-o map.npy --overwrite", "is an input"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(reconstruct, flags, message):
    before = sorted(os.listdir())
    (line,) = reconstruct(*flags.split(), status=2).splitlines()
    assert message in line
    assert sorted(os.listdir()) == before


def test_an_output_is_replaced_only_when_asked(reconstruct):
    first = reconstruct()
    assert "--overwrite" in reconstruct("--method", "osem", status=2)
    assert np.array_equal(np.load("out.npy"), first)
    assert not np.array_equal(reconstruct("--method", "osem", "--overwrite"), first)


def test_the_data_file_that_a_header_names_is_never_replaced(cli, tmp_path):
    interfile(tmp_path, S.data, {"name of data file": "out.v"})
    assert (
        "is an input" in cli("reconstruct", "scan.hs", "-o", "out.hv", "--overwrite", status=2).err
    )


def test_without_a_map_it_says_that_nothing_is_corrected(cli):
    np.save("scan.npy", S.data)
    np.savetxt("angles.txt", np.degrees(S.angles))
    said = cli(
        "reconstruct", "scan.npy", "--angles", "angles.txt", "--denoise", "none", "-o", "out.npy"
    )
    assert "attenuation is not corrected" in said.err
    assert_close(np.load("out.npy"), sx.fbp(S.data, S.angles), 1e-4)


def test_info(cli):
    save(tomo(np.ones((3, 1, 12, 4, 8)), (30, 210), "CW", mm=(3, 4)), "scan.dcm")
    text, facts = cli("info", "scan.dcm").out, json.loads(cli("info", "scan.dcm", "--json").out)
    for fact in (
        "12 views of 4 slices by 8 bins",
        "0.4 cm",
        "from 210 deg, cw, step 30 deg",
        "126-154 keV",
    ):
        assert fact in text
    assert "Confidential" not in text + json.dumps(facts)
    assert facts["angles_degrees"] == pytest.approx(
        np.degrees(circle(12, 210, -360)) % 360, abs=1e-6
    )
    assert (facts["coverage_degrees"], facts["slice_spacing_cm"]) == (360, 0.3)


def test_help_names_every_method(cli, capsys):
    with pytest.raises(SystemExit):
        cli("reconstruct", "--help")
    assert ",".join(ALL) in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 2 --lower-window 3", "154-160 keV, which is not below"),
        ("--window 3 --lower-window 2 --upper-window 1", "108-126 keV, which is not above"),
    ],
)
def test_a_scatter_window_on_the_wrong_side_is_refused(cli, flags, message):
    save(tomo(np.ones((3, 1, 12, 4, 8))), "scan.dcm")
    assert message in cli("reconstruct", "scan.dcm", "-o", "o.npy", *flags.split(), status=2).err


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (
            "1 --method pml",
            "--slices-per-chunk 3 if that fits in memory, or choose another --method",
        ),
        ("1 --method osem --prior quadratic --beta 1", "--prior ties all 3 slices"),
        ("1 --method osem --prior quadratic --beta 1", "or give it --prior-2d."),
        ("1 --method osem --holes 0.1 2 0.3", "error: the collimator ties all 3 slices"),
        ("0 --method osem", "error: --slices-per-chunk"),
    ],
)
def test_advice_on_chunks_names_the_flags(cli, flags, advice):
    io.write_projections("scan.h5", io.Acquisition(S.data, S.angles, 1, 1))
    np.save("map.npy", S.mu)
    radius = "--radius 20" * ("--holes" in flags)
    words = f"scan.h5 --attenuation map.npy -o d.h5 {radius} --slices-per-chunk {flags}".split()
    assert advice in cli("reconstruct", *words, status=2).err


def test_a_log_gets_plain_lines_of_progress(capsys, monkeypatch):
    seconds = iter([0, 1, 31, 32, 62, 63])
    monkeypatch.setattr(_progress, "monotonic", lambda: next(seconds), raising=False)
    with _progress.progress("working", quiet=False):
        for _ in range(4):
            advance(0.25)
    assert capsys.readouterr().err == "working: 50% after 31 s\nworking: 100% after 63 s\n"


def test_a_terminal_gets_a_bar_unless_quiet(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for quiet in (False, True):
        with _progress.progress("working", quiet):
            advance(1)
        assert ("\rworking: 100%|" in capsys.readouterr().err) != quiet


def test_the_demo_names_the_packages_that_it_lacks(cli, monkeypatch):
    monkeypatch.setattr(_demo, "_compare_methods", lambda *_: None)
    monkeypatch.setattr(_demo, "_missing_packages", lambda: ["pydicom", "xraydb"])
    assert cli("demo", "-o", "shown").out.endswith("pip install 'pydicom' 'xraydb'\n")
