"""What makes a phantom's files a clinic's: one patient, one study, one frame, and a CT series."""

import datetime
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import require
from .._base.version import __version__
from . import _dicom_values as values
from ._dicom_common import decimals, item, new_uid, save
from ._files import FileFormatError
from ._model import Acquisition, Header, Volume, adopting

_CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"
_PATIENT_ID = "spect-ext-phantom"
_CT_SLICE = re.compile(r"phantom-\d+\.dcm")
_LOWEST_CT_NUMBER = -1024


def phantom_identity(start: datetime.datetime) -> dict[str, Any]:
    """The attributes that all files of one study share."""
    return {
        "PatientName": "Phantom^Torso",
        "PatientID": _PATIENT_ID,
        "PatientPosition": "HFS",
        "StudyID": "1",
        "StudyDate": f"{start:%Y%m%d}",
        "StudyTime": f"{start:%H%M%S}",
        "StudyInstanceUID": new_uid(),
        "FrameOfReferenceUID": new_uid(),
    }


def identified(scan: Acquisition, identity: dict[str, Any]) -> Acquisition:
    """As if it were read from a file of that study."""
    header = Header(
        "DICOM",
        (),
        scan.projections.shape,
        [],
        lambda window, gate: scan.projections,
        frame_of_reference=identity["FrameOfReferenceUID"],
        dicom=item(**identity),
    )
    return adopting(scan, _header=header)


def is_phantom_scan(path: Path) -> bool:
    try:
        with values.reading(path):
            return values.text(values.load(path), "PatientID") == _PATIENT_ID
    except (FileFormatError, OSError):
        return False


def refuse_other_ct(folder: Path) -> None:
    """The series is replaced whole, so it must hold nothing of the user's."""
    if folder.is_dir() and not all(_CT_SLICE.fullmatch(file.name) for file in folder.iterdir()):
        raise FileExistsError(
            f"{folder} holds files that are not the phantom's, and those are never replaced; "
            "choose another folder."
        )


def write_ct_series(folder: Path, ct: Volume, kvp: float, identity: dict[str, Any]) -> None:
    """Axial slices of CT numbers, a file each."""
    pydicom, affine = require("pydicom", "DICOM"), np.array(ct.affine)
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    empty = (
        "PatientBirthDate", "PatientSex", "AccessionNumber", "ReferringPhysicianName",
        "PositionReferenceIndicator", "AcquisitionNumber",
    )  # fmt: skip
    dataset = item(
        SOPClassUID=_CT_IMAGE,
        SeriesInstanceUID=new_uid(),
        SeriesNumber=2,
        SeriesDescription="spect-ext simulate",
        Modality="CT",
        Manufacturer=values.MAKER,
        SoftwareVersions=f"spect-ext {__version__}",
        ImageType=["DERIVED", "SECONDARY", "AXIAL"],
        BodyPartExamined="CHESTABDOMEN",
        KVP=decimals(kvp),
        ImageOrientationPatient=decimals((affine[:3, :2] / spacing[:2]).T),
        PixelSpacing=decimals(spacing[1::-1]),
        SliceThickness=decimals(spacing[2]),
        Rows=ct.values.shape[1],
        Columns=ct.values.shape[2],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=0,
        RescaleSlope=1,
        RescaleIntercept=_LOWEST_CT_NUMBER,
        RescaleType="HU",
        **dict.fromkeys(empty),
        **identity,
    )
    folder.mkdir()
    for index, numbers in enumerate(ct.values):
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        dataset.SOPInstanceUID, dataset.InstanceNumber = new_uid(), index + 1
        dataset.ImagePositionPatient = decimals(affine[:3] @ (0, 0, index, 1))
        stored = np.rint(numbers - _LOWEST_CT_NUMBER).astype("<u2")
        dataset.add_new("PixelData", "OW", stored.tobytes())
        save(dataset, folder / f"phantom-{index + 1:04}.dcm", {})
