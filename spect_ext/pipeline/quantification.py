"""From a scanner's files to Bq/mL."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.messages import collecting_facts, named, overhearing, stage, tell, warn
from .._base.validation import one_of, positive, real_array, refuse_given
from ..io._model import Volume
from ..io._quantities import Quantification, Region
from ..io._study import Study
from ..io._volumes import read_volume
from ..physics.optics import Collimator
from .beds import Scans
from .doubts import doubt_the_dose
from .images import Attenuation
from .region_table import Measures, shares_within
from .study_setup import Setup
from .timing import gain_to_injection

_DECAY_TO = ("start", "injection")
# Counts a second for each MBq. Parallel holes give from about 10 to 600.
_LIKELY_SENSITIVITY = (2, 3000)


def quantify(
    scans: Scans,
    attenuation: Attenuation,
    *,
    sensitivity: float,
    collimator: Collimator | str | None = None,
    regions: Volume | ArrayLike | None = None,
    decay_to: str = "start",
    region_names: Mapping[int, str] | None = None,
    method: str = "pml",
    window: int | None = None,
    workers: int | None = None,
    **options: Any,
) -> Quantification:
    """Reconstruct a study in Bq/mL, and measure its regions with their uncertainties.

    The nuclide, the photopeak, the times, the orbit, the dose and the weight come from the files.
    A fact that is needed and missing is asked for by name.

    Parameters
    ----------
    scans : path-like or Acquisition, or a list of those
        The beds of one study, in any order. A DICOM file may hold several.
    attenuation : Volume or array_like
        The narrow-beam map at the photopeak, in 1/cm, covering every bed; or one coefficient.
    sensitivity : float
        Counts a second for each MBq in air, for one head; see `calibrate`.
    collimator : str, GaussianCollimator or MeasuredCollimator, optional
        A name that `GaussianCollimator.named` takes, which gets the scan's own orbit.
    regions : Volume or array_like, optional
        Labels, with 0 for none. A `Volume` may be on any grid.
    decay_to : {"start", "injection"}
        The time that the activity holds for. The start is that of the earliest bed.
    region_names : mapping of int to str, optional
    method : str
        Any that corrects attenuation.
    window : int, optional
        The photopeak's window in the files, counted from 1; by default it is told by the nuclide.
    workers : int, optional
    **options
        Facts that override the headers: `nuclide`, `half_life` (hours), `seconds_per_view`,
        `scan_start` (one for each bed), `injection_time`, `dose` (MBq) and `weight` (kg). Times
        are `datetime` objects or text like ``"2026-03-01T14:30"``. Then the arguments of
        `reconstruct_scan` for scatter and for the map, with ``scatter="none"`` for no correction.
        The rest are the method's own.

    Returns
    -------
    Quantification
        It unpacks as ``image, regions``. `spect_ext.io.write_quantification` stores it.

    References
    ----------
    J. A. Fessler, Mean and variance of implicitly defined biased estimators, IEEE Trans. Image
    Process. 5 (1996).

    R. H. Huesman, A new fast algorithm for the evaluation of regions of interest and statistical
    uncertainty in computed tomography, Phys. Med. Biol. 29 (1984).
    """
    with overhearing() as (notes, said), collecting_facts() as told:
        sensitivity = _checked_sensitivity(sensitivity)
        one_of(named("decay_to"), decay_to, _DECAY_TO)
        if regions is None:
            refuse_given({"region_names": region_names}, f"needs {named('regions')}")
        setup = Setup.checked(scans, attenuation, collimator, method, window, workers, options)
        scan, study = setup.joined.scan, setup.joined.beds[0]._study
        gain, suv_per_bq_ml = _decay_and_suv(study, decay_to, regions is not None)
        shares = {} if regions is None else shares_within(scan, labels_of(regions), setup.size)
        with stage(0.5 if shares else 1):
            fit = setup.fitted()
        with stage(0.5 if shares else 0):
            measures = fit.regions(shares) if shares else []
        if suv_per_bq_ml or decay_to == "injection":
            total = float(fit.image.sum(dtype=float)) * fit.counts_per_second / sensitivity
            doubt_the_dose(study, total * (gain_to_injection(study) or 1))

    voxel_ml = scan.pixel_size**2 * scan.slice_spacing
    to_bq_ml = gain * fit.counts_per_second / (sensitivity * 1e-6 * voxel_ml)
    table = [
        _row(m, (region_names or {}).get(m.label, ""), to_bq_ml, voxel_ml, suv_per_bq_ml)
        for m in measures
    ]
    settings = {
        "units": "Bq/mL",
        "decay_to": decay_to,
        "sensitivity_cps_per_mbq": sensitivity,
        **fit.settings,
        **told,
    }
    sources = [*setup.joined.beds, setup.maps, regions, *options.values()]
    files = tuple(dict.fromkeys(f for source in sources for f in getattr(source, "files", ())))
    values = fit.model.uncropped(fit.image * np.float32(to_bq_ml))
    return Quantification(
        scan._placed(values, files=files, settings=settings, attenuation=setup.maps),
        tuple(table),
        setup.joined.beds[0],
        np.array(scan.projections),
        fit.noise.means * np.float32(fit.unit),
        scan.angles.copy(),
        tuple(notes),
        tuple(said),
    )


def _checked_sensitivity(sensitivity: float) -> float:
    checked = positive(named("sensitivity"), sensitivity)
    if not _LIKELY_SENSITIVITY[0] <= checked <= _LIKELY_SENSITIVITY[1]:
        warn(
            f"{named('sensitivity')} is {checked:g}, where about 100 is usual; give it in counts a "
            "second for each MBq, for one head."
        )
    return checked


def _decay_and_suv(study: Study, decay_to: str, wanted: bool) -> tuple[float, float | None]:
    """The factor to the time asked for, and from a concentration at that time to SUV."""
    facts: dict[str, Any] = {"scan_start": study.start, "injection_time": study.injection}
    if decay_to == "start":
        facts |= {"dose": study.dose_mbq, "weight": study.weight_kg}
    missing = ", ".join(named(name) for name, value in facts.items() if not value)
    if decay_to == "injection" and missing:
        raise ValueError(
            f"{named('decay_to')} injection needs times that the scan lacks; pass {missing}."
        )
    if decay_to == "start" and (missing or not wanted):
        if wanted:
            tell(f"there is no SUV, since the scan lacks what {missing} would give")
        return 1.0, None
    to_injection = gain_to_injection(study) or 1.0
    gain = to_injection if decay_to == "injection" else 1.0
    if not (study.dose_mbq and study.weight_kg):
        return gain, None
    return gain, to_injection / gain * study.weight_kg * 1e3 / (study.dose_mbq * 1e6)


def labels_of(regions: Volume | ArrayLike) -> Volume:
    if isinstance(regions, Volume):
        return regions
    if isinstance(regions, str | os.PathLike):
        return read_volume(regions)
    return Volume(real_array(named("regions"), regions, (3,)))


def _row(found: Measures, name: str, to_bq_ml: float, voxel_ml: float, suv: float | None) -> Region:
    mean, corrected = to_bq_ml * found.mean, to_bq_ml * found.corrected
    volume = found.voxels * voxel_ml
    return Region(
        found.label,
        str(name),
        volume,
        mean,
        to_bq_ml * found.deviation,
        mean * volume / 1e6,
        corrected,
        to_bq_ml * found.corrected_deviation,
        None if suv is None else suv * mean,
        None if suv is None else suv * corrected,
    )
