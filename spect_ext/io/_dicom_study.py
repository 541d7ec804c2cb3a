"""Reads a scan's times, nuclide and dose from DICOM. A damaged value counts as absent."""

import contextlib
import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from .._base.optional import require
from . import _dicom_values as values
from ._nuclides import half_life_of, nuclide_coded, nuclide_named
from ._study import Study

_MOST_MBQ = 1e5  # beyond any therapy
_MOMENT = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d(?:\.\d*)?)?(?:([+-]\d\d)(\d\d))?")


def study_of(dataset: Any, views: Array, wanted: Array) -> Study:
    """`views` has the rotation, head and number of each view in the file; `wanted` picks some."""
    drug = values.entry(dataset, "RadiopharmaceuticalInformationSequence")
    nuclide, dose = _nuclide(drug), _amount(drug, "RadionuclideTotalDose")
    if dose is not None and dose > _MOST_MBQ:
        warn(f"the header's dose of {dose:g} is too large for MBq, so it is read as Bq.")
        dose /= 1e6
    detector = values.entry(dataset, "DetectorInformationSequence")
    study = Study(
        start=_start(dataset),
        nuclide=nuclide,
        half_life_s=_amount(drug, "RadionuclideHalfLife") or half_life_of(nuclide),
        injection=_moment(dataset, values.text(drug, "RadiopharmaceuticalStartDateTime")),
        dose_mbq=dose,
        weight_kg=_amount(dataset, "PatientWeight"),
        collimator_name=values.text(detector, "CollimatorGridName") or None,
    )
    clock = _moment({}, "20000101" + values.text(drug, "RadiopharmaceuticalStartTime"))
    # Midnight without a dose is a form that nobody filled in.
    if study.injection is None and clock and (dose or clock.time() != datetime.time()):
        study = study.injected_at(clock.time())
    return _timed(study, dataset, views, wanted)


def _timed(study: Study, dataset: Any, views: Array, wanted: Array) -> Study:
    """Rotations follow one another. DICOM does not record the pauses between views."""
    rotations, of_view = np.unique(views[:, 0], return_inverse=True)
    items = [values.entry(dataset, "RotationInformationSequence", i) for i in rotations]
    seconds = np.array([_amount(item, "ActualFrameDuration") or 0 for item in items]) / 1000
    if not seconds.all() or values.has_first_layout(dataset):
        return study
    lengths = seconds * [views[views[:, 0] == rotation, 2].max() + 1 for rotation in rotations]
    starts = ((np.cumsum(lengths) - lengths)[of_view] + seconds[of_view] * views[:, 2])[wanted]
    return replace(
        study,
        start=study.start and study.start + datetime.timedelta(seconds=float(starts.min())),
        view_seconds=seconds[of_view][wanted],
        view_starts=starts - starts.min(),
    )


def _amount(item: Any, keyword: str) -> float | None:
    with contextlib.suppress(ValueError):
        value = values.number(item, keyword)
        return value if value is not None and value > 0 else None
    return None


def _start(dataset: Any) -> datetime.datetime | None:
    days = (values.text(dataset, f"{part}Date") for part in ("Acquisition", "Series"))
    day, time = next(filter(None, days), ""), values.text(dataset, "AcquisitionTime")
    stamp = values.text(dataset, "AcquisitionDateTime")
    return _moment(dataset, stamp) or _moment({}, day.replace(".", "") + time if day else "")


def _moment(dataset: Any, text: str) -> datetime.datetime | None:
    """In the file's own zone. A day without an hour is no moment."""
    found = _MOMENT.fullmatch(text.replace(":", ""))
    if found is None:
        return None
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    seconds = float(found[6] or 0)
    zone = re.fullmatch(r"([+-]\d\d)(\d\d)", values.text(dataset, "TimezoneOffsetFromUTC"))
    if zone and found[7]:
        seconds += _zone_seconds(zone[1], zone[2]) - _zone_seconds(found[7], found[8])
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.datetime(year, month, day, hour, minute)
        return moment + datetime.timedelta(seconds=seconds) if 1 < year < 9999 else None
    return None


def _zone_seconds(hours: str, minutes: str) -> int:
    return 3600 * int(hours) + 60 * int(hours[0] + minutes)


def _nuclide(drug: Any) -> str | None:
    item = values.entry(drug, "RadionuclideCodeSequence")
    code = values.text(item, "CodeValue")
    found = nuclide_named(values.text(item, "CodeMeaning")) or nuclide_coded(code)
    if found is None and code.startswith("C-"):  # SNOMED's older codes
        coding = require("pydicom.sr.coding", "DICOM")
        found = nuclide_coded(getattr(coding, "snomed_mapping", {}).get("SRT", {}).get(code))
    return found or nuclide_named(values.text(drug, "Radiopharmaceutical"))
