"""Writes DICOM NM: images as RECON TOMO, and projections as TOMO."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.validation import one_of
from ._dicom_common import coded, common, decimals, item, known, save
from ._dicom_heads import along, collimator_code
from ._model import MM_PER_CM, Acquisition, Volume

_MOST_HEADS = 4
_DECAY_TO = {"start": "START", "injection": "ADMIN"}


def _set_pixels(dataset: Any, stored: Array) -> None:
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = stored.shape
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation = int(stored.dtype.kind == "i")
    dataset.add_new("PixelData", "OW", stored.tobytes())


def _detector(scan: Acquisition | None, corner: Array | None, axes: Array) -> Any:
    converging, name = (scan._converging, scan._study.collimator_name) if scan else (None, None)
    focal = converging and converging.focal_length
    return item(
        CollimatorType=collimator_code(converging),
        FocalDistance=round(focal * MM_PER_CM) if focal else None,
        ImagePositionPatient=None if corner is None else decimals(corner),
        ImageOrientationPatient=decimals(np.round(axes, 9)),
        **known(
            CollimatorGridName=name and name.replace("\\", "/")[:16],
            XFocusCenter=converging and converging.focus[0] * MM_PER_CM,
            YFocusCenter=converging and converging.focus[1] * MM_PER_CM,
        ),
    )


def heads_of(scan: Acquisition) -> int:
    """As many as start at the same time, or else the fewest that each turn evenly."""
    starts = scan._study.view_starts
    together = 1 if starts is None else int((starts == starts[0]).sum())
    counts = (min(together, _MOST_HEADS), *range(1, _MOST_HEADS + 1))
    return next((n for n in counts if scan._is_even(n) and len(scan.angles) > 2 * n), 1)


def _milliseconds(scan: Acquisition) -> int:
    """Of one view. The attribute is required, so 0 stands for a duration that is not known."""
    return round(1000 * (scan._study.mean_seconds or 0))


def _rotation(scan: Acquisition, heads: int) -> Any:
    """Of uneven steps, this keeps the first angle and the usual step."""
    (start, step), views = scan._start_and_step, len(scan.angles) // heads
    return item(
        StartAngle=decimals(start),
        AngularStep=decimals(abs(step)),
        RotationDirection="CW" if step < 0 else "CC",
        ScanArc=decimals(abs(step) * views or 360),
        ActualFrameDuration=_milliseconds(scan),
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

    dataset = common(
        path, acquisition, volume.frame_of_reference if volume.placed else None, record
    )
    dataset.ImageType = ["DERIVED", "PRIMARY", "RECON TOMO", "EMISSION"]
    _set_pixels(dataset, np.rint(image / slope).astype(stored_type))
    dataset.FrameIncrementPointer = "SliceVector"
    dataset.NumberOfSlices, dataset.SliceVector = len(image), list(range(1, len(image) + 1))
    dataset.PixelSpacing = decimals(spacing[1::-1])
    dataset.SliceThickness = dataset.SpacingBetweenSlices = decimals(spacing[2])
    dataset.DetectorInformationSequence = [_detector(acquisition, affine[:3, 3], axes[:2])]
    dataset.RotationInformationSequence = [_rotation(acquisition, 1)] if acquisition else []
    corrected = [*(acquisition._corrected if acquisition else ()), *record.get("corrected", ())]
    label, units = "VALUE", coded("1", "no units", "UCUM")
    if record.get("units") == "Bq/mL":
        label, units = "BQML", coded("Bq/ml", "Becquerels/milliliter", "UCUM")
        dataset.Units = label
        one_of("settings['decay_to']", record.get("decay_to"), (None, *_DECAY_TO))
        if record.get("decay_to"):
            dataset.DecayCorrection = _DECAY_TO[record["decay_to"]]
            corrected.append("DECY")
    if corrected:
        dataset.CorrectedImage = list(dict.fromkeys(corrected))
    mapping = item(
        LUTExplanation="activity concentration" if label == "BQML" else "reconstructed values",
        LUTLabel=label,
        RealWorldValueSlope=slope,
        RealWorldValueIntercept=0.0,
        MeasurementUnitsCodeSequence=units,
    )
    mapping.add_new("RealWorldValueFirstValueMapped", kind, limits.min)
    mapping.add_new("RealWorldValueLastValueMapped", kind, limits.max)
    dataset.RealWorldValueMappingSequence = [mapping]
    save(dataset, path, {} if volume.placed else {"placed": False})


def write_projections(path: Path, scan: Acquisition, record: Mapping[str, Any]) -> None:
    data, heads = scan.projections, heads_of(scan)
    views = len(data) // heads
    if data.min() < 0:
        raise ValueError("projections holds negative values, which TOMO cannot; write Interfile.")
    dataset = common(path, scan, None if scan.position is None else scan.frame_of_reference, record)
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"]
    if scan._corrected:
        dataset.CorrectedImage = scan._corrected
    if data.max() > 65535 or (data % 1).any():
        dataset.RescaleSlope, dataset.RescaleIntercept = decimals(data.max() / 65000), 0
        data = data / float(dataset.RescaleSlope)
    _set_pixels(dataset, np.rint(data).astype("<u2"))
    vectors = ["EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector"]
    dataset.FrameIncrementPointer, dataset.NumberOfDetectors = vectors, heads
    for vector, numbers in zip(vectors, np.indices((1, heads, 1, views)) + 1, strict=True):
        setattr(dataset, vector, numbers.ravel().tolist())
    dataset.PixelSpacing = decimals(MM_PER_CM * np.array([scan.slice_spacing, scan.pixel_size]))

    rotation = _rotation(scan, heads)
    detectors = [_head(scan, first) for first in range(0, len(data), views)]
    if heads > 1:
        for detector, first in zip(detectors, scan.angles[::views], strict=True):
            detector.StartAngle = decimals(np.round(np.degrees(first) + 180, 6) % 360)
    if scan.radii is not None:
        holders = detectors if heads > 1 else [rotation]
        for holder, radii in zip(holders, scan.radii.reshape(heads, -1), strict=True):
            holder.RadialPosition = decimals(radii * MM_PER_CM)
    dataset.DetectorInformationSequence, dataset.RotationInformationSequence = detectors, [rotation]
    study = scan._study
    beyond = study.timing_unlike(study.timed(_milliseconds(scan) / 1000, views, heads))
    if len(study.collimator_name or "") > 16:
        beyond["collimator_name"] = study.collimator_name
    save(dataset, path, {"study": beyond} if beyond else {})


def _head(scan: Acquisition, first: int) -> Any:
    """Its position is that of its first view's first pixel, in the plane of the axis."""
    row = along(np.degrees(scan.angles[first]) + 180)
    to_axis = scan.pixel_size * MM_PER_CM * (scan.projections.shape[2] - 1) / 2 + scan._offset_mm
    corner = None if scan.position is None else np.round(scan.position - to_axis * row, 6)
    detector = _detector(scan, corner, np.array([row, [0, 0, 1 if scan._rising else -1]]))
    detector.CenterOfRotationOffset = decimals(np.round(scan._offset_mm, 9))
    return detector
