"""A camera's sensitivity, from a scan of a known activity."""

import math
from typing import Any

from .._base.messages import named, tell, warn
from .._base.validation import positive, refuse_given
from ..io._study import Study
from ..physics.optics import Collimator
from .beds import Joined, Scans, beds_of
from .images import Attenuation
from .study_setup import Setup, taken
from .timing import Facts, Moment, decay_constant, gain_to_injection, moment_of

_LIT_END = 0.1  # of the fullest row


def calibrate(
    scans: Scans,
    attenuation: Attenuation = None,
    *,
    activity: float | None = None,
    activity_time: Moment | None = None,
    collimator: Collimator | str | None = None,
    method: str = "pml",
    window: int | None = None,
    workers: int | None = None,
    **options: Any,
) -> float:
    """The sensitivity that `quantify` takes: counts a second for each MBq in air, for one head.

    A phantom is reconstructed as a patient would be, so that the two share their errors.

    Parameters
    ----------
    scans : path-like or Acquisition, or a list of those
        All of the activity must lie within them.
    attenuation : Volume, array_like or float, optional
        Without it, the source is taken to be in air.
    activity : float, optional
        In MBq; by default the header's dose.
    activity_time : datetime or str, optional
        When it was measured. By default that is the scan's start if you give `activity`, and
        the header's time of injection if you do not.
    collimator, method, window, workers, **options
        As for `quantify`.

    Returns
    -------
    float
    """
    if attenuation is None:
        rest = dict(options)
        facts, energy = taken(Facts, rest), rest.pop("energy", None)
        refuse_given(
            rest | {"collimator": collimator, "method": None if method == "pml" else method},
            f"has no use in air; drop it, or add {named('attenuation')}",
        )
        joined = Joined.of(facts.applied(beds_of(scans, window, facts.nuclide_name, energy)))
        known = _activity_at_start(joined.beds[0]._study, activity, activity_time)
        rate = _rate_in_air(joined)
    else:
        # The total settles long before each voxel does.
        options = {"tolerance": 0.05, **options} if method == "pml" else options
        setup = Setup.checked(scans, attenuation, collimator, method, window, workers, options)
        joined = setup.joined
        known = _activity_at_start(joined.beds[0]._study, activity, activity_time)
        fit = setup.fitted()
        rate = float(fit.image.sum(dtype=float)) * fit.counts_per_second
    rows = joined.merged(joined.scan.projections, joined.seconds).sum(axis=(0, 2))
    if rows[[0, -1]].max() > _LIT_END * rows.max():
        warn(
            "the source runs past the detector's ends, so the sensitivity is too low; scan all "
            "of it."
        )
    return rate / known


def _rate_in_air(joined: Joined) -> float:
    rates = joined.merged(joined.scan.projections, joined.seconds)
    totals = rates.sum(axis=(1, 2), dtype=float)
    if not totals.any():
        raise ValueError("the scan holds no counts; check the file and its window.")
    warn(
        "there is no map, so the source is taken to be in air; for a phantom with water in it, "
        f"add {named('attenuation')}."
    )
    return float(totals.mean())


def _activity_at_start(study: Study, activity: float | None, time: Moment | None) -> float:
    """In MBq."""
    if activity is not None and time is None:
        tell(f"the activity is taken as that at the scan's start; {named('activity_time')} sets it")
        return positive(named("activity"), activity)
    known = study.dose_mbq if activity is None else positive(named("activity"), activity)
    if not known:
        raise ValueError(f"the scan gives no dose; pass {named('activity')}, in MBq.")
    if study.start is None:
        raise ValueError(f"the scan gives no time for its start; pass {named('scan_start')}.")
    if time is not None:
        seconds = (moment_of("activity_time", time, study.start) - study.start).total_seconds()
        if abs(seconds) > 20 * (study.half_life_s or math.inf):
            raise ValueError(
                f"{named('activity_time')} is over 20 half-lives from the scan; correct it."
            )
        return known * math.exp(decay_constant(study) * seconds)
    if (gain := gain_to_injection(study)) is None:
        raise ValueError(
            f"the scan does not say when its dose was measured; pass {named('activity_time')}."
        )
    tell(f"the activity is the header's dose of {known:g} MBq at {study.injection}")
    return known / gain
