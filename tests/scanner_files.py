"""Writes scanners' files for the tests, from the standards and without the package's writers."""

from pathlib import Path

import numpy as np
import pydicom
from pydicom import uid

FRAME, STUDY = "1.2.3.4", "1.2.3.5"
PATIENT = "Phantom^Confidential"
WINDOWS = [(108, 126), (126, 154), (154, 160)]


def item(**attributes):
    dataset = pydicom.Dataset()
    for keyword, value in attributes.items():
        if value is not None:
            setattr(dataset, keyword, value)
    return dataset


def image(pixels, **attributes):
    dataset = item(
        SOPClassUID=uid.NuclearMedicineImageStorage,
        SOPInstanceUID=uid.generate_uid(),
        StudyInstanceUID=STUDY,
        SeriesInstanceUID="1.2.3.6",
        FrameOfReferenceUID=FRAME,
        PatientName=PATIENT,
        Modality="NM",
    )
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    dataset.update(item(**attributes))
    return dataset


def save(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return Path(path)


def tomo(counts, starts=(0,), direction="CC", arc=None, mm=(5, 5), order=None, **attributes):
    """`counts` is ([windows, gates,] views, rows, bins), with one head's views after another."""
    counts = counts.reshape((1, 1, *counts.shape)[-5:])
    windows, gates, total, rows, bins = counts.shape
    views, arc = total // len(starts), arc or 360 / len(starts)
    order = slice(None) if order is None else order
    index = np.indices((windows, gates, len(starts), views)).reshape(4, -1)[:, order] + 1
    names = ["EnergyWindowVector", "TimeSlotVector", "DetectorVector", "AngularViewVector"]
    vectors = dict(zip(names, index.tolist(), strict=True)) | {
        "RotationVector": [1] * index.shape[1]
    }
    if gates == 1:
        del vectors["TimeSlotVector"]
    ranges = [
        item(EnergyWindowLowerLimit=low, EnergyWindowUpperLimit=high) for low, high in WINDOWS
    ]
    return image(
        counts.reshape(-1, rows, bins)[order].astype(np.uint16),
        ImageType=["ORIGINAL", "PRIMARY", "GATED TOMO" if gates > 1 else "TOMO", "EMISSION"],
        PixelSpacing=list(mm),
        FrameIncrementPointer=list(vectors),
        NumberOfDetectors=len(starts),
        EnergyWindowInformationSequence=[
            item(EnergyWindowRangeSequence=[one])
            for one in (ranges if windows > 1 else ranges[1:2])
        ],
        DetectorInformationSequence=[item(CollimatorType="PARA", StartAngle=a) for a in starts],
        RotationInformationSequence=[
            item(
                StartAngle=starts[0],
                AngularStep=arc / views,
                ScanArc=arc,
                RotationDirection=direction,
            )
        ],
        **vectors,
        **attributes,
    )


def camera_views(points, degrees, rows, bins, mm, top):
    """Gaussian sources at patient coordinates, as a camera at DICOM's angles records them."""
    a = np.radians(degrees)[:, None, None]
    across, z = mm * (np.arange(bins) - (bins - 1) / 2), top - mm * np.arange(rows)[:, None]
    return sum(
        1e4
        * np.exp(-((across + x * np.cos(a) - y * np.sin(a)) ** 2 + (z - height) ** 2) / (4 * mm**2))
        for x, y, height in points
    )


def ct_series(folder, numbers, corner, mm, **attributes):
    """`numbers` is (slices, rows, columns), toward the head; the files are named out of order."""
    Path(folder).mkdir()
    for k, layer in enumerate(numbers):
        given = {
            "SOPClassUID": uid.CTImageStorage,
            "Modality": "CT",
            "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
            "ImagePositionPatient": [corner[0], corner[1], corner[2] + k * mm[2]],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [mm[1], mm[0]],
            "RescaleSlope": 1,
            "RescaleIntercept": -1024,
        }
        stored = np.rint(layer + 1024).astype(np.uint16)
        save(image(stored, **given | attributes), Path(folder, f"{k * 37 % 101}.dcm"))
    return Path(folder)


def interfile(folder, data, changes=None, tail=""):
    """A header in STIR's dialect beside its data. A change to None drops that key."""
    keys = {
        "!INTERFILE": "",
        "name of data file": "scan.s",
        "!type of data": "Tomographic",
        "imagedata byte order": "LITTLEENDIAN",
        "!number format": "float",
        "!number of bytes per pixel": 4,
        "!number of projections": len(data),
        "!matrix size [1]": data.shape[2],
        "!matrix size [2]": data.shape[1],
        "!scaling factor (mm/pixel) [1]": 4.42,
        "!scaling factor (mm/pixel) [2]": 3.5,
        "!extent of rotation": 360,
        "!direction of rotation": "CW",
        "start angle": 192.5,
        "radius": 201.5,
    } | (changes or {})
    lines = [f"{key} := {value}\n" for key, value in keys.items() if value is not None]
    data.tofile(folder / keys["name of data file"])
    (folder / "scan.hs").write_text("".join(lines) + tail + "!END OF INTERFILE :=\n", "utf-8")
    return folder / "scan.hs"


def assert_degrees(radians, degrees):
    assert np.abs(np.exp(1j * radians) - np.exp(1j * np.radians(degrees))).max() < 1e-6
