"""The facts that turn counts into activity: from the headers, unless the user gives them."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, tell, warn
from .._base.validation import positive
from ..io._model import Acquisition, adopting
from ..io._nuclides import half_life_of, nuclide_named
from ..io._projections import resolved_runs
from ..io._study import Study

Moment = datetime.datetime | str
_MOST_HALF_LIVES = 5
_LONGER_THAN_A_DAY_MATTERS = 86400 / 2  # seconds of half-life


@dataclass(frozen=True, eq=False)
class Facts:
    """What overrides the headers. `scan_start` has one entry for each bed, in their order."""

    nuclide: str | None = None
    half_life: float | None = None  # hours
    seconds_per_view: float | None = None
    scan_start: Moment | Sequence[Moment] | None = None
    injection_time: Moment | None = None
    dose: float | None = None  # MBq
    weight: float | None = None  # kg

    @property
    def nuclide_name(self) -> str | None:
        if self.nuclide is None:
            return None
        if (name := nuclide_named(str(self.nuclide))) is None:
            raise ValueError(f"{named('nuclide')} is {self.nuclide!r}; name it like Tc-99m.")
        return name

    def applied(self, scans: Sequence[Acquisition]) -> list[Acquisition]:
        starts: list[Moment | None] = [None] * len(scans)
        if (given := self.scan_start) is not None:
            starts = [given] if isinstance(given, Moment) else [*given]
        if len(starts) != len(scans):
            raise ValueError(
                f"{named('scan_start')} has {len(starts)} values for {len(scans)} beds; pass one "
                "each."
            )
        timed = [
            adopting(s, _study=self._study_of(s, t)) for s, t in zip(scans, starts, strict=True)
        ]
        if len(timed) > 1 and any(scan._study.start is None for scan in timed):
            raise ValueError(
                f"a bed gives no time for its start; pass each with {named('scan_start')}."
            )
        if len({scan._study.nuclide for scan in timed}) > 1:
            raise ValueError(
                f"the beds name different nuclides; pass one study, or {named('nuclide')}."
            )
        return timed

    def _study_of(self, scan: Acquisition, start: Moment | None) -> Study:
        study, source = scan._study, scan.files[0].name if scan.files else "the scan"
        if nuclide := self.nuclide_name:
            study = replace(study, nuclide=nuclide, half_life_s=half_life_of(nuclide))
        if self.half_life is not None:
            study = replace(study, half_life_s=3600 * positive(named("half_life"), self.half_life))
        if study.half_life_s is None:
            wanted = named("half_life" if study.nuclide else "nuclide")
            raise ValueError(f"{source} gives no known nuclide, so no half-life; pass {wanted}.")
        usual = half_life_of(study.nuclide)
        if usual and not 0.9 < study.half_life_s / usual < 1.1:
            warn(
                f"the half-life is {study.half_life_s / 3600:.4g} hours, but that of "
                f"{study.nuclide} is {usual / 3600:.4g}; correct {named('half_life')}, in hours."
            )
        study = self._with_view_times(study, scan, source)
        if np.max(np.asarray(study.view_starts)) > _MOST_HALF_LIVES * (study.half_life_s or 0):
            raise ValueError(
                f"the views of {source} last over {_MOST_HALF_LIVES} half-lives; correct "
                f"{named('seconds_per_view')}, in seconds, or {named('half_life')}, in hours."
            )
        if start is not None:
            study = replace(study, start=moment_of("scan_start", start, None))
            if study.injection and study.injection_day_assumed:  # from the header's start
                study = study.injected_at(study.injection.time())
        if self.injection_time is not None:
            injection = moment_of("injection_time", self.injection_time, study.start)
            study = replace(study, injection=injection, injection_day_assumed=False)
        if self.dose is not None:
            study = replace(study, dose_mbq=positive(named("dose"), self.dose))
        if self.weight is not None:
            study = replace(study, weight_kg=positive(named("weight"), self.weight))
        return study

    def _with_view_times(self, study: Study, scan: Acquisition, source: str) -> Study:
        seconds = self.seconds_per_view
        if seconds is None and study.view_seconds is None:
            raise ValueError(
                f"{source} gives no time for a view; pass {named('seconds_per_view')}."
            )
        if study.view_starts is not None:
            return study if seconds is None else _retimed(study, study.view_starts, seconds)
        views, heads = len(scan.angles), 1
        if scan._header and scan._reading:
            runs = resolved_runs(scan._header, scan._reading.overrides)
            heads = len(runs) if len({run.views for run in runs}) == 1 else 1
        seconds = study.mean_seconds if seconds is None else seconds
        tell(
            f"the views are taken to follow each other without a pause, on {heads} head(s) at once"
        )
        return study.timed(positive(named("seconds_per_view"), seconds), views // heads, heads)


def _retimed(study: Study, starts: Array, given: float) -> Study:
    """The views keep their order. One gate gets only a part of each, so its starts stay."""
    seconds = positive(named("seconds_per_view"), given)
    stretch = seconds / (study.mean_seconds or seconds)
    return replace(study, view_seconds=np.full(len(starts), seconds), view_starts=stretch * starts)


def moment_of(name: str, given: Moment, day_of: datetime.datetime | None) -> datetime.datetime:
    """A time without a day is on that of `day_of`."""
    if isinstance(given, datetime.datetime):
        return given.replace(tzinfo=None)
    try:
        if day_of is not None and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", given):
            clock = datetime.time.fromisoformat(given.zfill(5 if given.count(":") == 1 else 8))
            return datetime.datetime.combine(day_of.date(), clock)
        if ":" in given:
            return datetime.datetime.fromisoformat(given).replace(tzinfo=None)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{named(name)} is {given!r}; write it like 2026-03-01T14:30.")


def decay_constant(study: Study) -> float:
    return math.log(2) / (study.half_life_s or math.inf)


def effective_seconds(scan: Acquisition, reference: datetime.datetime | None) -> Array:
    """For each view, how long the activity at `reference` would take to give its decays."""
    study, rate = scan._study, decay_constant(scan._study)
    seconds, starts = np.asarray(study.view_seconds), np.asarray(study.view_starts)
    late = (study.start - reference).total_seconds() if study.start and reference else 0
    if "DECY" in scan._corrected:
        warn(
            "the counts are already corrected for decay (DECY), which is taken to be to the "
            "scan's start."
        )
        return seconds * math.exp(-rate * late)
    return np.exp(-rate * (late + starts)) * -np.expm1(-rate * seconds) / rate


def gain_to_injection(study: Study) -> float | None:
    """The activity at the injection over that at the scan's start, if both times are known."""
    if study.start is None or study.injection is None:
        return None
    seconds = (study.start - study.injection).total_seconds()
    if not -600 <= seconds <= 20 * (study.half_life_s or math.inf):
        raise ValueError(
            f"the injection at {study.injection} cannot go with a scan at {study.start}; correct "
            f"{named('injection_time')} or {named('scan_start')}."
        )
    long_lived = (study.half_life_s or 0) > _LONGER_THAN_A_DAY_MATTERS
    if study.injection_day_assumed and (long_lived or study.injection.date() < study.start.date()):
        warn(
            "the header gives the injection's time but not its day, so it is taken as within a day "
            f"before the scan; if it was not, pass {named('injection_time')}."
        )
    return math.exp(decay_constant(study) * seconds)
