"""Writes DICOM NM: images as RECON TOMO, and projections as TOMO."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.optional import require
from .._base.version import __version__
from . import _dicom_values as values
from ._model import MM_PER_CM, Acquisition, Volume

_NM_IMAGE = "1.2.840.10008.5.1.4.1.1.20"
# Present in every NM file, if only empty, and taken from the source where that is valid.
_INHERITED = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
    "StudyID", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)  # fmt: skip
_EMPTY = (
    "SeriesNumber", "Laterality", "CountsAccumulated", "PatientOrientationCodeSequence",
    "PatientGantryRelationshipCodeSequence", "RadiopharmaceuticalInformationSequence",
    "AcquisitionContextSequence",
)  # fmt: skip


def _item(**attributes: Any) -> Any:
    dataset = require("pydicom", "DICOM").Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def _decimals(numbers: Any) -> list[str]:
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


def _common(
    path: Path, acquisition: Acquisition | None, frame: str | None, record: Mapping[str, Any]
) -> Any:
    pydicom = require("pydicom", "DICOM")
    source = acquisition and acquisition._header and acquisition._header.dicom
    now = datetime.datetime.now()

    def new_uid() -> str:
        return pydicom.uid.generate_uid(None)

    with values.reading(path):
        inherited = {keyword: _valid(source, keyword) for keyword in _INHERITED}
        study = _valid(source, "StudyInstanceUID")
        frame = _valid({"FrameOfReferenceUID": frame}, "FrameOfReferenceUID")
    ranges = [
        _item(EnergyWindowLowerLimit=_decimals(low), EnergyWindowUpperLimit=_decimals(high))
        for low, high in (acquisition.window if acquisition else ())
    ]
    dataset = _item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=_NM_IMAGE,
        SOPInstanceUID=new_uid(),
        StudyInstanceUID=study or new_uid(),
        SeriesInstanceUID=new_uid(),
        FrameOfReferenceUID=frame or new_uid(),
        Modality="NM",
        Manufacturer="spect-ext",
        SoftwareVersions=f"spect-ext {__version__}",
        SeriesDescription=f"spect-ext {record.get('method', '')}".strip()[:64],
        ImageComments=json.dumps(record)[:10240],
        InstanceNumber=1,
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        NumberOfEnergyWindows=1,
        EnergyWindowInformationSequence=[_item(EnergyWindowRangeSequence=ranges)] if ranges else [],
        NumberOfDetectors=1,
        NumberOfRotations=1,
        **inherited,
        **dict.fromkeys(_EMPTY),
    )
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    return dataset


def _set_pixels(dataset: Any, stored: Array) -> None:
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = stored.shape
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation = int(stored.dtype.kind == "i")
    dataset.add_new("PixelData", "OW", stored.tobytes())


def _detector(corner: Array, axes: Array) -> Any:
    return _item(
        CollimatorType="PARA",
        FocalDistance=None,
        ImagePositionPatient=_decimals(corner),
        ImageOrientationPatient=_decimals(np.round(axes, 9)),
    )


def _rotation(acquisition: Acquisition) -> Any:
    """Of several heads or uneven steps, this keeps the first angle and the usual step."""
    (start, step), views = acquisition._start_and_step, len(acquisition.angles)
    return _item(
        StartAngle=_decimals(start),
        AngularStep=_decimals(abs(step)),
        RotationDirection="CW" if step < 0 else "CC",
        ScanArc=_decimals(abs(step) * views or 360),
        ActualFrameDuration=1000,
        NumberOfFramesInRotation=views,
    )


def write_volume(
    path: Path, volume: Volume, acquisition: Acquisition | None, record: Mapping[str, Any]
) -> None:
    image, affine = volume.values, np.array(volume.affine)
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    axes = (affine[:3, :3] / spacing).T
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-4):
        raise ValueError("volume has a sheared affine, which DICOM NM cannot hold; write NIfTI.")
    if np.linalg.det(axes) < 0:  # many readers drop the sign of the spacing, so keep it positive
        image, affine[:, 3] = image[::-1], affine @ (0, 0, len(image) - 1, 1)
    stored_type = np.dtype("<i2" if image.min() < 0 else "<u2")
    limits, kind = np.iinfo(stored_type), "SS" if stored_type.kind == "i" else "US"
    slope = float(np.abs(image).max()) / limits.max or 1.0

    dataset = _common(path, acquisition, volume.frame_of_reference, record)
    dataset.ImageType = ["DERIVED", "PRIMARY", "RECON TOMO", "EMISSION"]
    _set_pixels(dataset, np.rint(image / slope).astype(stored_type))
    dataset.FrameIncrementPointer = "SliceVector"
    dataset.NumberOfSlices, dataset.SliceVector = len(image), list(range(1, len(image) + 1))
    dataset.PixelSpacing = _decimals(spacing[1::-1])
    dataset.SliceThickness = dataset.SpacingBetweenSlices = _decimals(spacing[2])
    dataset.DetectorInformationSequence = [_detector(affine[:3, 3], axes[:2])]
    dataset.RotationInformationSequence = [_rotation(acquisition)] if acquisition else []
    if record.get("corrected"):
        dataset.CorrectedImage = list(record["corrected"])
    mapping = _item(
        LUTExplanation="reconstructed values",
        LUTLabel="VALUE",
        RealWorldValueSlope=slope,
        RealWorldValueIntercept=0.0,
        MeasurementUnitsCodeSequence=[
            _item(CodeValue="1", CodingSchemeDesignator="UCUM", CodeMeaning="no units")
        ],
    )
    mapping.add_new("RealWorldValueFirstValueMapped", kind, limits.min)
    mapping.add_new("RealWorldValueLastValueMapped", kind, limits.max)
    dataset.RealWorldValueMappingSequence = [mapping]
    dataset.save_as(path, enforce_file_format=True)


def write_projections(path: Path, acquisition: Acquisition, record: Mapping[str, Any]) -> None:
    data, views = acquisition.projections, len(acquisition.angles)
    if data.min() < 0:
        raise ValueError("projections holds negative values, which TOMO cannot; write Interfile.")
    dataset = _common(path, acquisition, acquisition.frame_of_reference, record)
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"]
    if data.max() > 65535 or (data % 1).any():
        dataset.RescaleSlope, dataset.RescaleIntercept = _decimals(data.max() / 65000), 0
        data = data / float(dataset.RescaleSlope)
    _set_pixels(dataset, np.rint(data).astype("<u2"))
    vectors = ["EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector"]
    dataset.FrameIncrementPointer = vectors
    for vector in vectors[:-1]:
        setattr(dataset, vector, [1] * views)
    dataset.AngularViewVector = list(range(1, views + 1))
    pixel_mm, bins = acquisition.pixel_size * MM_PER_CM, data.shape[2]
    dataset.PixelSpacing = _decimals([acquisition.slice_spacing * MM_PER_CM, pixel_mm])

    affine = acquisition._affine((data.shape[1], bins, bins))
    first = acquisition.angles[0]
    axes = np.array([[np.cos(first), -np.sin(first), 0], [0, 0, np.sign(affine[2, 2])]])
    detector = _detector(affine[:3, 3], axes)
    detector.CenterOfRotationOffset = _decimals(acquisition._offset_mm)
    dataset.DetectorInformationSequence = [detector]
    rotation = _rotation(acquisition)
    if acquisition.radii is not None:
        rotation.RadialPosition = _decimals(acquisition.radii * MM_PER_CM)
    dataset.RotationInformationSequence = [rotation]
    dataset.save_as(path, enforce_file_format=True)
