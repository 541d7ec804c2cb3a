"""Reads DICOM images: one RECON TOMO file, or a series with a file for each slice."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from . import _dicom_values as values
from ._files import FileFormatError, series
from ._model import Volume, centred_affine


def read_volume(path: Path, modality: str | None = None) -> Volume:
    """`modality` is "CT" to insist on that, or "map" to refuse it."""
    files = series(path, "dicom")
    within_memory(str(path), 4 * sum(file.stat().st_size for file in files))
    with values.reading(path):
        loaded = {file: values.load(file) for file in files}
        if path.is_dir():  # scouts, reports and the scan itself often share the folder
            loaded = {file: one for file, one in loaded.items() if _is_slice(one, modality)}
        if not loaded:
            raise FileFormatError(
                f"{path} holds no {modality or 'image'} slices; name their folder."
            )
        datasets = list(loaded.values())
        _require_kind(datasets, path, modality)
        stacks = [_scaled(dataset, file) for file, dataset in loaded.items()]
        if len({stack.shape[1:] for stack in stacks}) > 1:
            raise FileFormatError(f"{path} holds slices of different sizes; keep one series.")
        image, first = np.concatenate(stacks), datasets[0]
        order, affine, placed = _layout(datasets, image.shape, path)
        frame = str(first.get("FrameOfReferenceUID") or "") or None
    return Volume(image[order], affine, placed, frame, tuple(files))


def _is_slice(dataset: Any, modality: str | None) -> bool:
    kinds = values.words(dataset, "ImageType")
    wanted = modality != "CT" or values.words(dataset, "Modality") == ["CT"]
    return wanted and "Rows" in dataset and not {"LOCALIZER", "TOMO"}.intersection(kinds)


def _require_kind(datasets: list[Any], path: Path, modality: str | None) -> None:
    is_ct = values.words(datasets[0], "Modality") == ["CT"]
    if {"TOMO", "GATED TOMO"}.intersection(values.words(datasets[0], "ImageType")):
        raise FileFormatError(f"{path} holds projections, not an image; pass a reconstructed map.")
    if is_ct and modality == "map":
        raise FileFormatError(f"{path} holds CT numbers, not attenuation; pass it with --ct.")
    if not is_ct and modality == "CT":
        raise FileFormatError(f"{path} is not a CT; pass a map with --attenuation.")
    count = len({str(dataset.get("SeriesInstanceUID")) for dataset in datasets})
    if count > 1:
        raise FileFormatError(
            f"{path} holds {count} series; put the one you want in its own folder."
        )


def _scaled(dataset: Any, path: Path) -> Array:
    count = values.pixel_shape(dataset, path)[0]
    slope, intercept = values.rescaling(dataset)
    mapping = values.entry(dataset, "RealWorldValueMappingSequence")
    if real_slope := values.number(mapping, "RealWorldValueSlope"):
        slope, intercept = real_slope, values.number(mapping, "RealWorldValueIntercept") or 0.0
    if divisor := _siemens_divisor(dataset):
        slope, intercept = 1 / divisor, 0.0
    return np.stack(list(values.frames(dataset, np.arange(count)))) * slope + intercept


def _siemens_divisor(dataset: Any) -> float | None:
    try:
        value = dataset.private_block(0x0033, "SIEMENS MED NM")[0x38].value
    except KeyError:
        return None
    if not isinstance(value, bytes):
        return float(value)
    try:  # an implicit transfer syntax leaves the type unknown
        return float(value)
    except ValueError:
        return float(np.frombuffer(value, f"<f{len(value)}")[0])


def _layout(
    datasets: list[Any], shape: tuple[int, ...], path: Path
) -> tuple[Array, Array | None, bool]:
    """The order of the slices, the affine, and whether that includes the position."""
    first, order = datasets[0], np.arange(shape[0])
    places = [
        dataset
        if "ImagePositionPatient" in dataset
        else values.entry(dataset, "DetectorInformationSequence")
        for dataset in datasets
    ]
    spacing, axes = values.numbers(first, "PixelSpacing"), values.orientation(places[0])
    corners = [corner for corner in map(values.position, places) if corner is not None]
    vector = values.numbers(first, "SliceVector")
    if len(datasets) == 1 and vector is not None and vector.size == shape[0]:
        order = np.argsort(vector, kind="stable")
    apart = values.number(first, "SpacingBetweenSlices") or values.number(first, "SliceThickness")
    if len(datasets) > 1 and (spacing is None or axes is None or len(corners) != shape[0]):
        raise FileFormatError(f"{path} does not give each slice's position; export it again.")
    if spacing is None:
        return order, None, False
    apart = apart or float(spacing[0])
    if axes is None or not corners:
        return order, centred_affine(shape, (spacing[-1], spacing[0], abs(apart))), False

    normal = np.cross(*axes)
    step = apart * normal
    if len(datasets) > 1:
        order = np.argsort(np.array(corners) @ normal)
        steps = np.diff(np.array(corners)[order], axis=0)
        step, corners = steps.mean(axis=0), [corners[order[0]]]
        if np.abs(steps - step).max() >= 0.1 * abs(step @ normal):
            raise FileFormatError(
                f"{path} has missing, repeated or unevenly spaced slices; export it again."
            )
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes[0] * spacing[-1], axes[1] * spacing[0], step, corners[0]])
    return order, affine, True
