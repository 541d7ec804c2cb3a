"""What method="auto" chooses, and how good its image is."""

import logging

import numpy as np
import pytest
from scenes import assert_close, circle, lopsided, scene, stack
from simulated_camera import Study

import spect_ext as sx
from spect_ext import io, phantoms


@pytest.mark.parametrize(
    ("arc", "uniform", "counts", "trimmed", "method"),
    [
        (360, False, None, 0, "novikov"),
        (360, False, 2e5, 0, "chang"),
        (180, False, None, 0, "chang"),
        (270, True, None, 0, "chang"),
        (180, True, None, 0, "noo"),
        (180, True, 2e5, 0, "chang"),
        (180, True, None, 9, "noo"),
    ],
)
def test_the_choice_suits_the_scan_and_is_told(arc, uniform, counts, trimmed, method, caplog):
    s = scene(lopsided(uniform=uniform), 64, circle(72, 20, arc))
    data = s.data if counts is None else phantoms.poisson(s.data, counts, seed=0)
    scan = io.Acquisition(data[:, None, trimmed : 64 - trimmed], s.angles, s.pixel, s.pixel)
    with caplog.at_level(logging.INFO, "spect_ext"):
        volume = sx.reconstruct_scan(scan, s.mu, output_size=64)
    assert volume.settings["method"] == method
    assert caplog.messages[0].startswith(f"chose {method}, because ")
    image = volume.values[0]
    assert phantoms.error(image, s.truth, (image != 0) & (s.mu > 0)) < (0.25 if counts else 0.13)


@pytest.mark.parametrize("arc", [180, 360])
def test_a_streamed_scan_gets_the_same_choice_and_image(arc):
    s = stack(44)
    views = slice(48 * arc // 360)
    counts = np.random.default_rng(0).poisson(3 * s.data[views]).astype(np.float32)
    scan = io.Acquisition(counts, s.angles[views], s.pixel, s.pixel)
    whole, streamed = (sx.reconstruct_scan(scan, s.mu, slices_per_chunk=n) for n in (None, 20))
    assert streamed.settings["method"] == whole.settings["method"] == "chang"
    assert_close(streamed.values, whole.values, 2e-4)


def test_the_default_on_a_realistic_scan(cli, data_dir):
    study, folder = Study(data_dir), data_dir / "simulated-camera"
    given = (folder / "torso.dcm", "--window", 1, "--lower-window", 2, "--ct", folder / "torso-ct")
    said = cli("reconstruct", *given, "-o", "plain.npy").err
    cli("reconstruct", *given, "--holes", 0.111, 2.405, 0.38, "-o", "sharp.npy")
    assert "chose chang" in said
    assert "refined to order 2" in said
    assert study.error(np.load("plain.npy")) <= 0.26
    assert study.error(np.load("sharp.npy")) <= 0.228
    assert study.recovery(np.load("sharp.npy"), "myocardium") >= 0.85
