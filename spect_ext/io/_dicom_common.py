"""The parts that all our DICOM files share: the patient, the study, the tracer and the window."""

import datetime
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import require
from .._base.version import __version__
from . import _dicom_values as values
from ._dicom_heads import postures
from ._model import Acquisition
from ._nuclides import code_of, spelled_out
from ._study import Study

_NM_IMAGE = "1.2.840.10008.5.1.4.1.1.20"
# Present in every NM file, if only empty, and taken from the source where that is valid.
_INHERITED = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
    "StudyID", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)  # fmt: skip
_EMPTY = (
    "SeriesNumber", "Laterality", "CountsAccumulated", "AcquisitionContextSequence",
)  # fmt: skip
_LONGEST_COMMENT = 10240
# By the letters of Patient Position: SNOMED CT's code and its meaning.
_ENTRIES = {"HF": ("102540008", "headfirst"), "FF": ("102541007", "feet-first")}
_SIDES = {"S": ("40199007", "supine"), "P": ("1240000", "prone")}


def item(**attributes: Any) -> Any:
    dataset = require("pydicom", "DICOM").Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def new_uid() -> str:
    return require("pydicom", "DICOM").uid.generate_uid(None)


def known(**attributes: Any) -> dict[str, Any]:
    """Those that have a value, with numbers as decimal strings."""
    return {
        keyword: decimals(value) if isinstance(value, float | int | np.number) else value
        for keyword, value in attributes.items()
        if value is not None
    }


def coded(value: str, meaning: str, scheme: str = "SCT") -> list[Any]:
    return [item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _clock(moment: datetime.datetime) -> str:
    return f"{moment:%H%M%S.%f}".removesuffix(".000000")


def decimals(numbers: Any) -> list[str]:
    return [f"{number + 0.0:.9g}" for number in np.ravel(numbers)]


def _valid(source: Any, keyword: str) -> Any:
    """The source's value as text, or None if it breaks the standard."""
    pydicom = require("pydicom", "DICOM")
    value = source.get(keyword) if source else None
    if not value or isinstance(value, pydicom.multival.MultiValue):
        return None
    text, kind = str(value), pydicom.datadict.dictionary_VR(keyword)
    try:
        pydicom.valuerep.validate_value(kind, text, pydicom.config.RAISE)
    except ValueError:
        return None
    return None if keyword == "PatientSex" and text not in ("M", "F", "O") else text


def common(
    path: Path, acquisition: Acquisition | None, frame: str | None, record: Mapping[str, Any]
) -> Any:
    pydicom = require("pydicom", "DICOM")
    source = acquisition and acquisition._header and acquisition._header.dicom
    now = datetime.datetime.now()

    with values.reading(path):
        inherited = {keyword: _valid(source, keyword) for keyword in _INHERITED}
        study = _valid(source, "StudyInstanceUID")
        frame = _valid({"FrameOfReferenceUID": frame}, "FrameOfReferenceUID")
        facts = _posture(postures(source or {})) | _study(acquisition, source or {})
    ranges = [
        item(EnergyWindowLowerLimit=decimals(low), EnergyWindowUpperLimit=decimals(high))
        for low, high in (acquisition.window if acquisition else ())
    ]
    dataset = item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=_NM_IMAGE,
        SOPInstanceUID=new_uid(),
        StudyInstanceUID=study or new_uid(),
        SeriesInstanceUID=new_uid(),
        FrameOfReferenceUID=frame or new_uid(),
        Modality="NM",
        Manufacturer=values.MAKER,
        ManufacturerModelName=values.LAYOUT,
        SoftwareVersions=f"spect-ext {__version__}",
        SeriesDescription=f"spect-ext {record.get('method', '')}".strip()[:64],
        ImageComments=_comment(record),
        InstanceNumber=1,
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        NumberOfEnergyWindows=1,
        EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=ranges)] if ranges else [],
        NumberOfDetectors=1,
        NumberOfRotations=1,
        **inherited,
        **facts,
        **dict.fromkeys(_EMPTY),
    )
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    return dataset


def _comment(record: Mapping[str, Any]) -> str:
    """The longest settings give way, so that what is left is still JSON."""
    kept = dict(record)
    while len(json.dumps(kept)) > _LONGEST_COMMENT:
        del kept[max(kept, key=lambda name: len(json.dumps([name, kept[name]])))]
    return json.dumps(kept)


def _posture(said: list[str]) -> dict[str, Any]:
    def found(codes: dict[str, tuple[str, str]], letters: slice) -> list[Any]:
        for short, (code, meaning) in codes.items():
            spelled = meaning.upper().replace("-", "")
            if any(word == spelled or (len(word) == 3 and word[letters] == short) for word in said):
                return coded(code, meaning)
        return []

    side = found(_SIDES, slice(2, 3))
    lying = coded("102538003", "recumbent") if side else []
    for one in lying:
        one.PatientOrientationModifierCodeSequence = side
    return {
        "PatientOrientationCodeSequence": lying,
        "PatientGantryRelationshipCodeSequence": found(_ENTRIES, slice(2)),
    }


def _study(acquisition: Acquisition | None, source: Any) -> dict[str, Any]:
    study = acquisition._study if acquisition else Study()
    given = values.entry(source, "RadiopharmaceuticalInformationSequence")
    injection, start = study.injection, study.start
    dated = injection and not study.injection_day_assumed
    tracer = known(
        Radiopharmaceutical=_valid(given, "Radiopharmaceutical"),
        RadionuclideTotalDose=study.dose_mbq,
        RadionuclideHalfLife=study.half_life_s,
        RadiopharmaceuticalStartTime=_clock(injection)
        if injection
        else _valid(given, "RadiopharmaceuticalStartTime"),
        RadiopharmaceuticalStartDateTime=f"{injection:%Y%m%d}{_clock(injection)}"
        if injection and dated
        else None,
    )
    nuclide = []
    if study.nuclide:
        code, meaning = code_of(study.nuclide), spelled_out(study.nuclide)
        nuclide = coded(code, meaning) if code else coded(study.nuclide, meaning, "99SPECTEXT")
    return known(
        AcquisitionDate=f"{start:%Y%m%d}" if start else _valid(source, "AcquisitionDate"),
        AcquisitionTime=_clock(start) if start else _valid(source, "AcquisitionTime"),
        PatientWeight=study.weight_kg,
        RadiopharmaceuticalInformationSequence=[item(RadionuclideCodeSequence=nuclide, **tracer)]
        if nuclide or tracer
        else [],
    )


def save(dataset: Any, path: Path, annex: Mapping[str, Any]) -> None:
    if annex:
        block = dataset.private_block(values.ANNEX_GROUP, values.MAKER, create=True)
        block.add_new(values.ANNEX_ELEMENT, "UT", json.dumps(annex))
    buffer = io.BytesIO()  # on a file, pydicom's errors do not tell that the disk is full
    dataset.save_as(buffer, enforce_file_format=True)
    path.write_bytes(buffer.getbuffer())
