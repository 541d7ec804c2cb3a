"""Seeded mutations of sound files. SPECT_EXT_FUZZ sets how many; a failure names its seed."""

import os
import random
import tracemalloc
import warnings

import numpy as np
import pytest
from scanner_files import image, interfile, item, save, tomo

from spect_ext import io

SEEDS = range(int(os.environ.get("SPECT_EXT_FUZZ", 300)))
COUNTS = np.arange(3 * 2 * 4 * 2 * 4).reshape(3, 2, 4, 2, 4)
NUMBERS = [0, -1, 1, 2, 3, 0.5, 1e-300, 65535, 2**31, 1e14, -1e14, 1e308, "nan", "inf"]
WORDS = [
    *map(str, NUMBERS),
    "",
    "{",
    "{1,2",
    "1,2,3",
    "CW",
    "simind",
    ".",
    "/",
    "\0",
    "é",
    "9" * 5000,
]
MORE_KEYS = [
    "number of detector heads", "number of energy windows", "data offset in bytes", "radii",
    "data starting block", "total number of images", "X_offset", "originating system",
    "matrix size [3]", "number of slices", "NUD/rescale slope", "conversion program",
    "scaling factor (mm/pixel) [3]", "slice thickness (pixels)", ";# non-uniform orbit file",
    "energy window lower level", "energy window upper level", "collimator hole diameter",
    "study date", "study time", "time per projection (sec)", "radius (cm)", "quantification units",
    "focal length", "first projection angle in data set", "; spect-ext-annex", "program version",
    "centre_of_rotation", "image scaling factor [1]", "tracer injection time",
]  # fmt: skip


def survives(path, seed):
    """Whether the file was read. If not, the error must be ours, naming the file or a cure."""
    tracemalloc.start()
    outcomes = []
    try:
        for read in (lambda: io.read_projections(path, window=1), lambda: io.read_volume(path)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                try:
                    found = read()
                except (ValueError, FileNotFoundError, MemoryError) as error:
                    outcomes.append(str(error))
                    continue
            if isinstance(found, io.Acquisition):
                assert found.angles.shape == found.projections.shape[:1], seed
                assert np.isfinite([*found.angles, found.pixel_size, found.center]).all(), seed
        assert tracemalloc.get_traced_memory()[1] < 2**26, seed
    finally:
        tracemalloc.stop()
    for message in outcomes:
        assert path.name in message or ";" in message, (seed, message)
        assert "Confidential" not in message, seed
    return len(outcomes) < 2


def damaged(raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(raw))
        raw[at : at + rng.choice([1, 1, 1, 4])] = rng.randbytes(rng.choice([0, 1, 1, 1, 4]))
    return bytes(raw[: rng.randrange(len(raw))] if rng.random() < 0.1 else raw)


def test_interfile(tmp_path):
    path = interfile(tmp_path, COUNTS[0, 0].astype("<f4"))
    clean, outcomes = path.read_text().splitlines(), set()
    for seed in SEEDS:
        rng, lines = random.Random(seed), list(clean)
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(1, len(lines))
            key = rng.choice([lines[at].partition(":=")[0], rng.choice(MORE_KEYS)])
            lines[at : at + rng.randint(0, 1)] = [f"{key} := {rng.choice(WORDS)}"] * rng.randint(
                0, 2
            )
        raw = "\n".join(lines).encode()
        path.write_bytes(damaged(raw, rng) if seed % 3 == 0 else raw)
        outcomes.add(survives(path, seed))
    assert outcomes == {True, False}


def sound_dicom(volume):
    place = {"ImagePositionPatient": [-9, -9, 0], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    if volume:
        spacing = {"PixelSpacing": [4, 4], "SpacingBetweenSlices": 4, "SliceVector": [1, 2, 3, 4]}
        return image(
            COUNTS[0, 0].astype(np.uint16),
            DetectorInformationSequence=[item(**place)],
            RescaleSlope=2,
            **spacing,
        )
    dataset = tomo(COUNTS, (0, 180), RescaleSlope=2, CorrectedImage="UNIF")
    for head in dataset.DetectorInformationSequence:
        head.update(item(RadialPosition=[9, 9], CenterOfRotationOffset=1, ZoomFactor=1, **place))
        head.update(item(ImageOrientationPatient=[1, 0, 0, 0, 0, -1], FocalDistance=0))
    dataset.RotationInformationSequence[0].update(item(ActualFrameDuration=9, TableHeight=9))
    drug = item(RadiopharmaceuticalStartTime="0900", RadionuclideTotalDose=9)
    dataset.update(item(AcquisitionDate="20240101", AcquisitionTime="1000"))
    dataset.RadiopharmaceuticalInformationSequence = [drug]
    return dataset


@pytest.mark.parametrize("volume", [False, True])
def test_dicom(tmp_path, volume):
    path, outcomes = tmp_path / "scan.dcm", set()
    for seed in SEEDS:
        rng, dataset = random.Random(seed), sound_dicom(volume)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for element in rng.sample(list(dataset.iterall())[2:], rng.randint(0, 3)):
                element.VR, choices = rng.choice(
                    [("LO", WORDS), ("DS", NUMBERS), ("US", [0, 1, 2, 65535])]
                )
                element.value = rng.choices(choices, k=rng.choice([0, 1, 1, 1, 2, 3, 6, 24]))
            try:
                save(dataset, path)
            except (ValueError, TypeError, AttributeError, OSError):  # pydicom cannot write it
                continue
        if seed % 3 == 0:
            path.write_bytes(damaged(path.read_bytes(), rng))
        outcomes.add(survives(path, seed))
    assert outcomes == {True, False}
