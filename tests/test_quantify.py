import functools
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scanner_files import ct_series
from small_study import COLLIMATOR, CONCENTRATIONS, PIXEL, SENSITIVITY, SmallStudy

import spect_ext as sx
from spect_ext import io, phantoms
from spect_ext.io._maps import converted_ct
from spect_ext.io._model import adopting
from spect_ext.io._region_names import read_region_names
from spect_ext.physics.shared_rows import SharedRows
from spect_ext.pipeline.beds import beds_of
from spect_ext.pipeline.timing import Facts

pytestmark = pytest.mark.filterwarnings("ignore:scatter is not corrected")
study_of = functools.cache(SmallStudy)


def quantified(study, scans, **options):
    usual = {"sensitivity": SENSITIVITY, "collimator": COLLIMATOR, "scatter": "none"}
    return sx.quantify(scans, options.pop("mu", study.placed(study.mu)), **usual | options)


def test_concentrations_totals_and_suv():
    study = study_of(scattered=True)
    result = quantified(
        study, study.scan(), regions=study.labels, scatter=None, region_names={2: "liver"}
    )
    image, regions = pickle.loads(pickle.dumps(result))
    assert image.values.sum() == pytest.approx(study.truth.sum(), rel=0.03)
    assert [(region.label, region.name) for region in regions] == [(1, ""), (2, "liver")]
    for region in regions:
        inside = study.labels == region.label
        assert region.volume_ml == pytest.approx(inside.sum() * PIXEL**3)
        assert region.mean_bq_ml == pytest.approx(image.values[inside].mean(), rel=1e-5)
        assert region.total_mbq == pytest.approx(region.mean_bq_ml * region.volume_ml / 1e6)
        assert region.corrected_bq_ml == pytest.approx(CONCENTRATIONS[region.label], rel=0.05)
        assert region.suv == pytest.approx(2 * region.mean_bq_ml / (400e6 / 80e3))
    assert result.fitted.sum() == pytest.approx(result.measured.sum(), rel=0.02)
    assert not result.warnings


@pytest.mark.parametrize("method", ["pml", "osem", "chang"])
def test_any_method_and_the_decay_to_the_injection(method):
    study = study_of()
    image, _ = quantified(study, study.scan(), method=method, decay_to="injection")
    assert image.values.sum() == pytest.approx(2 * study.truth.sum(), rel=0.03)


def test_the_deviations_are_those_of_repeated_scans(monkeypatch):
    study = study_of(6)
    stated = quantified(study, study.scan(99), regions=study.labels).regions
    # The repeats need only the means.
    monkeypatch.setattr("spect_ext.pipeline.study_setup.map_fits", lambda *_, **__: True)
    monkeypatch.setattr("spect_ext.pipeline.region_table._linearised", lambda *_: [0, 0])
    repeats = [
        quantified(study, study.scan(seed), regions=study.labels, tolerance=0.03, workers=1).regions
        for seed in range(30)
    ]
    for region, found in zip(stated, zip(*repeats, strict=True), strict=True):
        plain, corrected = np.std(
            [(r.mean_bq_ml, r.corrected_bq_ml) for r in found], axis=0, ddof=1
        )
        assert region.sd_bq_ml == pytest.approx(plain, rel=0.25)
        assert region.corrected_sd_bq_ml == pytest.approx(corrected, rel=0.25)


@pytest.mark.parametrize(("shift", "method"), [(0.4, "pml"), (0, "chang")])
def test_two_beds_an_hour_apart_are_one_long_bed(shift, method):
    study = study_of(20, scattered=True)
    beds = [study.scan(1, slice(7, 19), 3600, shift), study.scan(2, slice(0, 11))]
    joined, long = (
        quantified(study, scans, scatter=None, method=method).image
        for scans in (beds, study.scan(3, slice(0, 19)))
    )
    assert np.allclose(joined.affine, long.affine)
    errors = [phantoms.error(image.values, study.truth[:19]) for image in (joined, long)]
    assert errors[0] <= 1.05 * errors[1]
    sums = joined.values.sum(axis=(1, 2)) / long.values.sum(axis=(1, 2))
    assert sums[5:14] == pytest.approx(1, abs=0.05)


def test_the_blur_of_shared_rows_is_that_of_sharing_and_has_its_transpose():
    shares, angles, rng = np.array([0, 0.4, 0.9]), [0, 1, 2], np.random.default_rng(0)
    model, sheet = {"collimator": SharedRows(None, shares)}, np.zeros((7, 8, 8))
    sheet[3] = 1
    rows = sx.project(sheet, angles, **model).sum(axis=2)
    assert rows @ (np.arange(7) - 3) ** 2 / rows.sum(axis=1) == pytest.approx([0, 0.24, 0.09])
    image, data = rng.random((7, 8, 8)), rng.random((3, 7, 8))
    assert np.vdot(sx.project(image, angles, **model), data) == pytest.approx(
        np.vdot(image, sx.backproject(data, angles, **model))
    )


def test_regions_on_a_finer_mirrored_grid():
    study = study_of()
    coarse = study.placed(study.labels)
    finer = np.array([[-0.5, 0, 0, 31.25], [0, 0.5, 0, -0.25], [0, 0, 0.5, -0.25], [0, 0, 0, 1]])
    fine = np.kron(study.labels, np.ones((2, 2, 2)))[..., ::-1]
    regions = quantified(
        study, study.scan(), regions=replace(coarse, values=fine, affine=coarse.affine @ finer)
    ).regions
    for region in regions:
        assert region.volume_ml == pytest.approx(
            (study.labels == region.label).sum() * PIXEL**3, rel=0.02
        )
        assert region.corrected_bq_ml == pytest.approx(CONCENTRATIONS[region.label], rel=0.1)


@pytest.mark.parametrize(
    ("lacking", "options", "asked"),
    [
        ({"nuclide": None, "half_life_s": None}, {}, "pass nuclide"),
        ({"view_seconds": None, "view_starts": None}, {}, "pass seconds_per_view"),
        ({"injection": None}, {"decay_to": "injection"}, "pass injection_time"),
        ({}, {"nuclide": "I-131"}, "holds 0 known lines of I-131"),
        ({}, {"injection_time": "2026-03-02T10:00", "decay_to": "injection"}, "cannot go with"),
        ({}, {"injection_time": "noon"}, "write it like"),
        ({}, {"regions": np.full((10, 32, 32), 0.5)}, "whole numbers"),
        ({}, {"seconds_per_view": 20_000}, "last over 5 half-lives"),
        ({}, {"scatter": "monte-carlo", "scatter_k": 0.4}, "both give the scatter"),
        ({}, {"energy_resolution": 0.1}, "serves simulated scatter"),
        ({}, {"collimator": replace(COLLIMATOR, radius=[16] * 7)}, "7 radii for 48 views"),
        ({}, {"subsets": 3}, "subsets is not an option of pml"),
    ],
)
def test_what_is_missing_is_asked_for_by_name(lacking, options, asked):
    with pytest.raises((ValueError, TypeError), match=asked):
        quantified(study_of(), study_of().scan(**lacking), **options)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda scan, mu: (scan, 2 * mu), "does not fit the counts"),
        (lambda scan, mu: (scan, mu * (np.arange(32) < 20)), "may cut the body off"),
        (
            lambda scan, mu: (replace(scan, projections=0.37 * scan.projections), mu),
            "already corrected",
        ),
    ],
)
def test_doubts_are_warned_of_and_kept(change, said):
    study = study_of()
    scan, mu = change(study.scan(), study.mu)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        result = quantified(study, scan, mu=mu, tolerance=0.05)
    assert any(said in message for message in result.warnings)
    assert list(result.warnings) == [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"dose": 10}, "but the dose is 10 MBq"),
        ({"weight": 80_000}, "SUV is wrong"),
        ({"half_life": 21_624}, "that of Tc-99m is 6.007"),
        ({"collimator": replace(COLLIMATOR, radius=4)}, "inside a body"),
        ({"collimator": replace(COLLIMATOR, radius=160)}, "beyond any camera"),
    ],
)
def test_numbers_in_other_units_are_doubted(options, said):
    study = study_of()
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        quantified(study, study.scan(), method="osem", decay_to="injection", **options)
    assert any(said in str(warning.message) for warning in caught)


def test_beds_whose_times_contradict_their_counts_are_doubted():
    study = study_of(20, scattered=True)
    beds = [study.scan(2, slice(0, 11)), study.scan(1, slice(7, 19), 600)]
    with pytest.warns(UserWarning, match="the beds disagree"):
        quantified(
            study,
            beds,
            method="osem",
            scatter=None,
            scan_start=["2026-03-01T10:00", "2026-03-01T12:30"],
        )


def test_an_orbit_that_is_given_serves_every_bed():
    study = study_of(20, scattered=True)
    beds = [study.scan(2, slice(0, 11)), study.scan(1, slice(7, 19), 600)]
    wider = replace(COLLIMATOR, radius=np.full(48, 18))
    image, _ = quantified(study, beds, method="osem", scatter=None, collimator=wider)
    assert image.settings["collimator"]["radius"] == 18


def test_beds_that_cannot_be_joined_are_refused(cli):
    study = study_of()
    io.write_projections("a.npz", study.scan())
    io.write_projections("b.npz", study.scan(1, late=600))
    flags = ("--uniform-attenuation", 0.15, "--sensitivity", 90, "-o", "out", "--position", 0, 0, 0)
    assert "in one place" in cli("quantify", "a.npz", "b.npz", *flags, status=2).err
    second = io.read_projections("b.npz")
    second = replace(second, _header=replace(second._header, corrected=("SCAT",)))
    with pytest.raises(ValueError, match="different corrections"):
        quantified(study, ["a.npz", second])


@pytest.mark.parametrize(("header", "step"), [({}, 5), ({"view_seconds": None}, 20)])
def test_a_time_for_each_view_keeps_the_heads_and_a_gates_starts(header, step):
    two_heads = np.tile(np.arange(24), 2)
    scan = study_of().scan(view_starts=20.0 * two_heads, **header)
    (timed,) = Facts(seconds_per_view=5).applied([scan])
    assert np.array_equal(timed._study.view_starts, step * two_heads)


def test_an_injection_without_a_day_follows_the_start_that_is_given():
    scan = study_of().scan(injection_day_assumed=True)
    (timed,) = Facts(scan_start="2026-03-02T10:00").applied([scan])
    assert timed._study.injection.day == 2


def test_a_method_has_no_use_in_air():
    with pytest.raises(ValueError, match="method has no use in air"):
        sx.calibrate(study_of().scan(), method="osem")


def test_names_of_regions_in_the_usual_forms(tmp_path):
    lines = [
        "label,name",
        "1,Läsion",
        "2 =SUM(A1)",
        '3  255 0 0  1 1 1  "left kidney"',
        "4 spleen 9 9 9 255",
    ]
    (tmp_path / "names.txt").write_bytes("\r\n".join(lines).encode("cp1252"))
    names = read_region_names(tmp_path / "names.txt")
    assert names == {1: "Läsion", 2: "=SUM(A1)", 3: "left kidney", 4: "spleen"}


def test_the_commands(cli):
    study = study_of(scattered=True)
    io.write_projections("scan.dcm", study.scan())
    scan = io.read_projections("scan.dcm")
    for name, values in (("map.nii", study.mu), ("labels.nii", study.labels)):
        io.write_volume(name, scan.volume(values))
    given = ("scan.dcm", "--attenuation", "map.nii", "--collimator", 0.03, 0.25)
    cli("quantify", *given, "--sensitivity", 90, "--regions", "labels.nii", "-o", "out")
    rows = np.genfromtxt("out/regions.csv", delimiter=",", names=True)
    assert rows["corrected_bq_ml"] == pytest.approx(list(CONCENTRATIONS.values()), rel=0.05)
    assert io.read_volume("out/activity.dcm").values.sum() == pytest.approx(
        study.truth.sum(), rel=0.03
    )
    printed = cli("calibrate", *given, "--activity", study.truth.sum() * PIXEL**3 / 1e6, "--json")
    assert json.loads(printed.out)["sensitivity_cps_per_mbq"] == pytest.approx(90, rel=0.03)
    assert "runs past the detector's ends" in printed.err


def test_calibration_in_water_and_in_air():
    study = SmallStudy(16)
    source = study.truth * (study.labels == 1)
    for mu in (study.mu, None):
        study.rates = sx.project(
            source, study.scan().angles, mu, pixel_size=PIXEL, collimator=COLLIMATOR
        )
        study.rates *= SENSITIVITY * 1e-6 * PIXEL**3
        megabecquerels = source.sum() * PIXEL**3 / 1e6
        scan = study.scan(dose_mbq=2 * megabecquerels)
        if mu is None:
            with pytest.warns(UserWarning, match="taken to be in air"):
                found = sx.calibrate(scan, activity=megabecquerels)
        else:
            found = sx.calibrate(scan, mu, collimator=COLLIMATOR, scatter="none")
        assert found == pytest.approx(SENSITIVITY, rel=0.025)


def test_windows_serve_where_a_higher_line_scatters_down(data_dir):
    path = data_dir / "simulated-camera/torso.dcm"
    mu = io.attenuation_from_ct(path.with_name("torso-ct"), io.read_projections(path, window=1))
    options = {"sensitivity": 90, "collimator": "siemens-me", "method": "chang", "energy": 140.5}
    result = sx.quantify(path, mu, nuclide="I-123", **options)
    assert result.image.settings["scatter"] == "dual window"
    assert any("529 keV scatters down" in note for note in result.notes)


def test_a_radius_places_the_holes_that_the_header_gives(cli, monkeypatch):
    study = SmallStudy(4)
    io.write_projections("scan.dcm", study.scan())
    np.save("map.npy", study.mu)
    flags = "--sensitivity 90 --radius 18 --method osem --iterations 1 --scatter none -o out"
    command = f"quantify scan.dcm --attenuation map.npy {flags}".split()
    assert "--radius only places a collimator" in cli(*command, status=2).err

    def with_holes(*arguments, **options):
        beds = beds_of(*arguments, **options)
        return [adopting(b, _header=replace(b._header, holes_cm=(0.15, 2.4, 0.4))) for b in beds]

    monkeypatch.setattr("spect_ext.cli._study.beds_of", with_holes)
    assert "from the holes that the header gives" in cli(*command).err


def test_a_ct_is_converted_for_the_nuclides_line_or_else_the_windows_middle(tmp_path):
    ct_series(
        tmp_path / "ct", np.pad(np.zeros((3, 8, 8)), 1, constant_values=-1000), (0, 0, 0), (9, 9, 9)
    )
    for nuclide, energy in (("Tc-99m", 140.5), (None, 150)):
        scan = adopting(SmallStudy(2).scan(nuclide=nuclide), window=((135.0, 165.0),))
        converted = converted_ct(tmp_path / "ct", scan, None, 120)
        assert converted.values.max() == pytest.approx(io.ct_to_attenuation([0.0], energy)[0])
