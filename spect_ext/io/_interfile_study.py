"""Reads a scan's times, nuclide and dose from Interfile. A damaged value counts as absent."""

import contextlib
import datetime
import re
from dataclasses import replace

from . import _interfile_dialects as dialects
from ._interfile_text import Keys
from ._nuclides import half_life_of, nuclide_named
from ._study import Study

_NUCLIDE = ("radionuclide name [1]", "isotope name", "isotope name [1]", "isotope", "radionuclide")
_HALF_LIFE = ("radionuclide halflife [1]", "isotope gamma halflife", "isotope gamma halflife [1]")
_DOSE = ("tracer activity at time of injection", "dose", "NUD/activity")
_WEIGHT = ("patient weight", "NUD/patient weight")
_INJECTION_DAY = ("tracer injection date", "%tracer injection date (yyyy:mm:dd)")
_INJECTION_TIME = (
    "tracer injection time",
    "%tracer injection time (hh:mm:ss GMT+00:00)",
    "NUD/activity start time",
)


def study_of(keys: Keys, views: int, heads: int) -> Study:
    """Each of the heads takes `views` at the same time as the others."""
    nuclide, dose = nuclide_named(keys.first(*_NUCLIDE)), _amount(keys, _DOSE, "mbq")
    day, time = _day(keys.first("study date")), _time(keys.first("study time"))
    # XMedCon puts the time of DICOM's study here, which may be hours before the scan.
    known = not dialects.is_converted(keys)
    study = Study(
        start=datetime.datetime.combine(day, time) if day and time and known else None,
        nuclide=nuclide,
        half_life_s=_amount(keys, _HALF_LIFE, "s") or half_life_of(nuclide),
        dose_mbq=dose,
        weight_kg=_amount(keys, _WEIGHT, "kg"),
        collimator_name=keys.first("collimator name", "collimator") or None,
    )
    day, time = _day(keys.first(*_INJECTION_DAY)), _time(keys.first(*_INJECTION_TIME))
    if day and time:
        study = replace(study, injection=datetime.datetime.combine(day, time))
    elif dose or time != datetime.time():
        study = study.injected_at(time)
    if seconds := _amount(keys, ("time per projection",), "s"):
        return study.timed(seconds, views, heads)
    # STIR sums the views' times, and does not say how many heads shared them.
    total = _amount(keys, ("image duration [1]",), "s")
    return replace(study.timed(total and total / views / heads, views, heads), view_starts=None)


def _amount(keys: Keys, names: tuple[str, ...], unit: str) -> float | None:
    with contextlib.suppress(ValueError):
        value = keys.number(keys.among(*names), unit)
        return value if value and value > 0 else None
    return None


def _day(text: str) -> datetime.date | None:
    """Only with the year first: other orders are ambiguous."""
    found = re.fullmatch(r"([12]\d{3})[-:/.]?(\d\d?)[-:/.]?(\d\d?)", text)
    with contextlib.suppress(ValueError):
        return datetime.date(*map(int, found.groups())) if found else None
    return None


def _time(text: str) -> datetime.time | None:
    found = re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:Z|[+-][\d:]+)?", text)
    if found is None:
        return None
    hour, minute, second, fraction = found.groups("0")
    with contextlib.suppress(ValueError):
        return datetime.time(int(hour), int(minute), int(second), int(fraction[:6].ljust(6, "0")))
    return None
