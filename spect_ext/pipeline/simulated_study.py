"""A torso phantom's study, as a clinic would have it, with the truth beside it."""

import datetime
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import io
from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.messages import named, stage
from .._base.optional import require
from .._base.validation import whole
from ..io import _phantom_files
from ..io._folders import filling
from ..io._model import MM_PER_CM, centred_affine
from ..io._nuclides import half_life_of
from ..io._study import Study
from ..phantoms._torso import ORGANS, PARTS, painted, reach
from ..physics.gaussian import GaussianCollimator
from ..physics.projector import project
from ..physics.scatter import PHOTONS, simulate_scatter

SENSITIVITY = 90.0  # counts a second per MBq in air, for one head
COLLIMATOR = "siemens-lehr"
_NUCLIDE, _KEV, _WINDOW = "Tc-99m", 140.5, (126.45, 154.55)
_HEADS, _KVP = 2, 120.0
_DOSE_MBQ, _WEIGHT_KG = 740.0, 72.0
_INJECTION, _START = datetime.datetime(2025, 1, 6, 9), datetime.datetime(2025, 1, 6, 10)
_BED_TO_BED = datetime.timedelta(minutes=20)
_BED_SECONDS, _LONGEST_VIEW = 900.0, 30.0
_PHOTONS_A_PIXEL = 100
# All in cm.
_WIDTH, _USUAL_LENGTH, _CT_WIDTH = 44.8, 28.0, 50.0
_CLEARANCE = 2.5  # from the skin to the collimator
_MARGIN = 6.0  # of body past the detector's ends, whose photons reach it too
_COARSEST = 0.5  # wider pixels are projected in halves, as a real body has no voxels


@dataclass(frozen=True)
class _Coverage:
    """The voxels that all beds see together. They are cubes, about the phantom's origin."""

    size: int
    slices: int  # of one bed
    beds: int

    @property
    def pixel(self) -> float:
        return _WIDTH / self.size

    @property
    def step(self) -> int:
        """Slices from one bed to the next, which leaves a quarter of them shared."""
        return self.slices - math.ceil(self.slices / 4)

    @property
    def rows(self) -> int:
        return self.slices + (self.beds - 1) * self.step

    @property
    def margin(self) -> int:
        return math.ceil(_MARGIN / self.pixel)

    @property
    def split(self) -> int:
        return 2 if self.pixel > _COARSEST else 1


def write_study(
    folder: Path,
    angles: Array,
    *,
    size: int,
    slices: int | None = None,
    beds: int = 1,
    seed: int = 0,
    overwrite: bool = False,
) -> list[Path]:
    """Give the paths of the scans, the CT, the regions, their names and the truth.

    The first half of `angles` is one head's, and the second half the other's.
    """
    coverage = _checked_coverage(size, slices, beds, len(angles))
    noise = np.random.default_rng(whole(named("seed"), seed, least=0))
    for package in ("pydicom", "nibabel", "xraydb"):
        require(package, "simulating a study")
    scans = ["scan.dcm"] if beds == 1 else [f"scan-{bed + 1}.dcm" for bed in range(beds)]
    names = [*scans, "ct/", "regions.nii.gz", "region-names.txt", "truth.nii.gz"]
    _phantom_files.refuse_other_ct(folder / "ct")
    with filling(folder, [*names, *_stale_scans(folder, scans)], overwrite, ()) as staged:
        identity = _phantom_files.phantom_identity(_START)
        settings = {"method": "simulate", "phantom": "torso", "seed": seed}
        truth, rates = _truth_and_rates(coverage, angles, seed)
        for bed, name in enumerate(scans):
            scan = _phantom_files.identified(_bed(coverage, bed, rates, angles, noise), identity)
            camera = {"sensitivity": SENSITIVITY, "collimator": COLLIMATOR}
            io.write_projections(staged / name, scan, settings=settings | camera)

        frame = identity["FrameOfReferenceUID"]
        ct, labels = _ct_and_labels(coverage, frame)
        _phantom_files.write_ct_series(staged / "ct", ct, _KVP, identity)
        io.write_volume(staged / "regions.nii.gz", labels, settings=settings)
        lines = (f"{label} {organ.name}\n" for label, organ in ORGANS.items())
        (staged / "region-names.txt").write_text("".join(lines), "utf-8")
        mm = coverage.pixel * MM_PER_CM
        volume = io.Volume(truth, centred_affine(truth.shape, (mm, mm, mm)), True, frame)
        units = {"units": "Bq/mL", "decay_to": "start"}
        io.write_volume(staged / "truth.nii.gz", volume, settings=settings | units)
    return [folder / name for name in names]


def _checked_coverage(size: int, slices: int | None, beds: int, views: int) -> _Coverage:
    size, beds = whole(named("size"), size, least=16), whole(named("beds"), beds)
    slices = round(size * _USUAL_LENGTH / _WIDTH) if slices is None else slices
    # A bed must both overlap the last one and see something new.
    coverage = _Coverage(size, whole(named("slices"), slices, least=1 if beds == 1 else 2), beds)
    if views % _HEADS or views < 3 * _HEADS:
        raise ValueError(
            f"{named('views')} is {views}, but two heads share them; pass an even number from 6."
        )
    within_limits("the study", bins=size, slices=coverage.rows, views=views)
    within_memory("the study", 256 * (coverage.rows + 2 * coverage.margin) * size * (size + views))
    return coverage


def _stale_scans(folder: Path, scans: list[str]) -> list[str]:
    """An earlier study's other beds, which would pass for this one's."""
    found = (*folder.glob("scan.dcm"), *folder.glob("scan-[0-9]*.dcm"))
    return [p.name for p in found if p.name not in scans and _phantom_files.is_phantom_scan(p)]


def _centres(count: int, step: float) -> Array:
    return step * (np.arange(count) - (count - 1) / 2)


def _binned(values: Array, factors: tuple[int, int, int]) -> Array:
    shape = [n for side, by in zip(values.shape, factors, strict=True) for n in (side // by, by)]
    return values.reshape(shape).sum(axis=(1, 3, 5))


def _truth_and_rates(coverage: _Coverage, angles: Array, seed: int) -> tuple[Array, Array]:
    """Bq/mL, and each view's mean counts a second, both at the first scan's start."""
    split, pixel = coverage.split, coverage.pixel
    fine = pixel / split
    across = _centres(split * coverage.size, fine)
    down = _centres(split * (coverage.rows + 2 * coverage.margin), -fine)
    coefficients = io.ct_to_attenuation([part.ct_number for part in PARTS], _KEV, kvp=_KVP)
    with stage(0.2):
        activity = painted([part.bq_ml for part in PARTS], across, across, down, 2)
        attenuation = painted(coefficients, across, across, down, 2)
    collimator = GaussianCollimator.named(COLLIMATOR, _KEV, reach(angles) + _CLEARANCE)
    with stage(0.3):
        direct = project(activity, angles, attenuation, pixel_size=fine, collimator=collimator)
    activity, attenuation = (_binned(v, (split,) * 3) / split**3 for v in (activity, attenuation))
    with stage(0.5):
        scatter = simulate_scatter(
            activity,
            angles,
            attenuation,
            pixel_size=pixel,
            energy=_KEV,
            window=_WINDOW,
            collimator=collimator,
            photons=coverage.beds * min(PHOTONS, _PHOTONS_A_PIXEL * coverage.size**2),
            seed=seed + 1,  # not the photons that a reconstruction draws by default
        )
    becquerels = _binned(direct, (1, split, split)) * fine**3 + scatter * pixel**3
    seen = slice(coverage.margin, -coverage.margin)
    return activity[seen], SENSITIVITY / 1e6 * np.maximum(becquerels[:, seen], 0)


def _bed(
    coverage: _Coverage, bed: int, rates: Array, angles: Array, noise: np.random.Generator
) -> io.Acquisition:
    """Beds follow one another from the head down."""
    stops, half_life = len(angles) // _HEADS, half_life_of(_NUCLIDE)
    assert half_life is not None
    seconds = round(min(_BED_SECONDS / stops, _LONGEST_VIEW), 3)  # DICOM holds milliseconds
    study = Study(
        start=_START + bed * _BED_TO_BED,
        nuclide=_NUCLIDE,
        half_life_s=half_life,
        injection=_INJECTION,
        dose_mbq=_DOSE_MBQ,
        weight_kg=_WEIGHT_KG,
        collimator_name="LEHR",
    ).timed(seconds, stops, _HEADS)
    decay = math.log(2) / half_life
    starts = bed * _BED_TO_BED.total_seconds() + np.array(study.view_starts)
    exposures = np.exp(-decay * starts) * -math.expm1(-decay * seconds) / decay
    first, pixel = bed * coverage.step, coverage.pixel
    counts = noise.poisson(rates[:, first : first + coverage.slices] * exposures[:, None, None])
    return io.Acquisition(
        counts.astype(np.float32),
        angles,
        pixel,
        pixel,
        radii=reach(angles) + _CLEARANCE,
        window=(_WINDOW,),
        position=MM_PER_CM * np.array([0, 0, _centres(coverage.rows, -pixel)[first]]),
        _study=study,
    )


def _ct_and_labels(coverage: _Coverage, frame: str) -> tuple[io.Volume, io.Volume]:
    """On a grid of the CT's own: finer, wider, off the axis, and from the feet up."""
    size = max(2 * coverage.size, 96)
    pixel, spacing = _CT_WIDTH / size, min(0.8 * coverage.pixel, 0.4)
    x, y = _centres(size, pixel) + 0.7, _centres(size, pixel) - 1.1
    z = _centres(math.ceil((coverage.rows + 2) * coverage.pixel / spacing) + 2, spacing)
    affine = np.diag([*(MM_PER_CM * np.array([pixel, pixel, spacing])), 1])
    affine[:3, 3] = MM_PER_CM * np.array([x[0], y[0], z[0]])
    numbers = painted([part.ct_number for part in PARTS], x, y, z, 2)
    labels = painted([part.label for part in PARTS], x, y, z, 1)
    return io.Volume(numbers, affine, True, frame), io.Volume(labels, affine, True, frame)
