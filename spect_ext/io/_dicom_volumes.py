"""Reads DICOM images: one file of many frames, or a series with a file for each slice."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import warn
from . import _annex, _dicom_pixels
from . import _dicom_values as values
from ._dicom_pixels import is_ct
from ._files import FileFormatError, WrongContentError, series
from ._model import MM_PER_CM, Volume, centred_affine
from ._stacking import evenly_stacked

_NOT_SLICES = {"LOCALIZER", "TOMO", "GATED TOMO", "SCREEN SAVE", "DOSE_INFO"}
_SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7"


def read_volume(path: Path, modality: str | None = None) -> Volume:
    """`modality` is "CT" to insist on that, or "map" to refuse it."""
    with values.reading(path):
        loaded = _series_in(path, modality) if path.is_dir() else {path: values.load(path)}
        datasets = list(loaded.values())
        first = datasets[0]
        _require_kind(first, path, modality)
        _dicom_pixels.report_scaling(first)
        stacks = [_scaled(dataset, file) for file, dataset in loaded.items()]
        if len({stack.shape[1:] for stack in stacks}) > 1:
            raise FileFormatError(f"{path} holds slices of different sizes; keep one series.")
        frames = [(d, k) for d, s in zip(datasets, stacks, strict=True) for k in range(len(s))]
        image, affine, placed = _laid_out(np.concatenate(stacks), frames, path)
        frame = (placed and values.text(first, "FrameOfReferenceUID")) or None
        files = tuple(series(path, "dicom", nested=True))
        volume = Volume(image, affine, placed, frame, files, settings=_facts(frames))
        return _annex.restored_volume(volume, values.annex(first), first.get("ImageComments"))


def _series_in(folder: Path, modality: str | None) -> dict[Path, Any]:
    """Scouts, dose screens, reports and the scan itself often share the folder."""
    groups: dict[str, dict[Path, Any]] = defaultdict(dict)
    size = 0
    for file in series(folder, "dicom", nested=True):
        dataset = values.load(file)
        if _is_slice(dataset, modality):
            size += file.stat().st_size
            within_memory(str(folder), 4 * size)
            groups[values.text(dataset, "SeriesInstanceUID")][file] = dataset
    found = list(groups.values())
    if not found:
        raise FileFormatError(f"{folder} holds no {modality or 'image'} slices; name their folder.")
    for is_likelier in (
        lambda one: modality != "map" or not is_ct(one[0]),
        lambda one: not values.text(one[0], "SOPClassUID").startswith(_SECONDARY_CAPTURE),
        lambda one: len(one) > 1 or (values.number(one[0], "NumberOfFrames") or 1) > 1,
    ):
        found = [group for group in found if is_likelier(list(group.values()))] or found
    if len(found) > 1:
        listed = ", ".join(f"{len(group)} file(s) from {min(group)}" for group in found[:4])
        raise FileFormatError(
            f"{folder} holds {len(found)} series ({listed}); put the one you want in its own "
            "folder, and name that."
        )
    return _without_strays(found[0], folder)


def _is_slice(dataset: Any, modality: str | None) -> bool:
    kinds = values.words(dataset, "ImageType")
    grey = "Rows" in dataset and (values.number(dataset, "SamplesPerPixel") or 1) == 1
    capture = values.text(dataset, "SOPClassUID") == _SECONDARY_CAPTURE
    picture = capture and "ImagePositionPatient" not in dataset
    wanted = modality != "CT" or is_ct(dataset)
    return wanted and grey and not picture and not _NOT_SLICES.intersection(kinds)


def _without_strays(loaded: dict[Path, Any], folder: Path) -> dict[Path, Any]:
    """A reformatted series often opens with one picture, in another plane, of where it lies."""
    planes = {}
    for file, dataset in loaded.items():
        axes = values.orientation(dataset)
        planes[file] = None if axes is None else int(np.abs(np.cross(*axes)).argmax())
    usual, count = Counter(planes.values()).most_common(1)[0]
    stray = next((file for file, plane in planes.items() if plane not in (usual, None)), None)
    if stray is None or count != len(loaded) - 1 or count < 3:
        return loaded
    warn(f"{stray} lies in another plane than the other slices in {folder}, so it is left out.")
    return {file: dataset for file, dataset in loaded.items() if file != stray}


def _require_kind(dataset: Any, path: Path, modality: str | None) -> None:
    kinds = values.words(dataset, "ImageType")
    if {"TOMO", "GATED TOMO"}.intersection(kinds):
        raise WrongContentError(
            f"{path} holds projections, not an image; pass a reconstructed map."
        )
    if is_ct(dataset) and modality == "map":
        raise FileFormatError(f"{path} holds CT numbers, not attenuation; pass it with --ct.")
    if not is_ct(dataset) and modality == "CT":
        raise FileFormatError(f"{path} is not a CT; pass a map with --attenuation.")
    for name in ("TimeSlot", "RRInterval", "EnergyWindow", "TimeSlice"):
        vector = values.numbers(dataset, f"{name}Vector")
        if vector is not None and np.ptp(vector):
            raise FileFormatError(
                f"{path} holds an image for each value of its {name}Vector; export one alone."
            )
    rescaling = values.of_frame(dataset, 0, "PixelValueTransformationSequence")
    unit = values.text(rescaling, "RescaleType").upper()
    if modality == "CT" and unit not in ("", "US") and not unit.startswith(("HU", "HOUNS")):
        raise FileFormatError(
            f"{path} has the Rescale Type {unit!r:.20}, not HU; pass a series of CT numbers."
        )


def _scaled(dataset: Any, path: Path) -> Array:
    every = np.arange(values.pixel_shape(dataset, path)[0])
    stack = np.stack(list(_dicom_pixels.frames(dataset, every, _siemens_divisor(dataset))))
    return stack * MM_PER_CM if _dicom_pixels.units(dataset) in ("/mm", "1/mm", "mm-1") else stack


def _siemens_divisor(dataset: Any) -> float | None:
    value = values.private(dataset, 0x0033, "SIEMENS MED NM", 0x38)
    try:
        return None if value is None else float(value)
    except ValueError:  # an implicit transfer syntax leaves the type unknown
        return float(np.frombuffer(value, f"<f{len(value)}")[0])


def _facts(frames: list[tuple[Any, int]]) -> dict[str, Any]:
    first = frames[0][0]
    if _dicom_pixels.units(first) == "bq/ml" or values.text(first, "Units") == "BQML":
        return {"units": "Bq/mL"}
    details = (values.of_frame(*frame, "CTXRayDetailsSequence") for frame in frames)
    voltages = [kvp for item in details if (kvp := values.number(item, "KVP"))]
    return {"kvp": float(np.median(voltages))} if voltages else {}


def _laid_out(
    image: Array, frames: list[tuple[Any, int]], path: Path
) -> tuple[Array, Array | None, bool]:
    """The slices in order, their affine, and whether that includes the position."""
    first, several_files = frames[0][0], frames[-1][0] is not frames[0][0]
    measures = values.of_frame(first, 0, "PixelMeasuresSequence")
    spacing = values.numbers(measures, "PixelSpacing")
    axes = values.orientation(_place(first, 0, "PlaneOrientationSequence"))
    each_placed = several_files or (len(image) > 1 and "PerFrameFunctionalGroupsSequence" in first)
    places = frames if each_placed else frames[:1]
    found = (values.position(_place(*frame, "PlanePositionSequence")) for frame in places)
    corners = [corner for corner in found if corner is not None]
    if each_placed and (spacing is None or axes is None or len(corners) != len(image)):
        raise FileFormatError(f"{path} does not give each slice's position; export it again.")
    vector = values.numbers(first, "SliceVector")
    if not each_placed and vector is not None and vector.size == len(image):
        image = image[np.argsort(vector, kind="stable")]
    if spacing is None:
        return image, None, False
    apart = values.number(measures, "SpacingBetweenSlices") or values.number(
        measures, "SliceThickness"
    )
    if not apart and not each_placed and len(image) > 1:
        warn(f"{path} gives no spacing between its slices, so its voxels are taken as cubes.")
    apart = apart or float(spacing[0])
    affine = centred_affine(image.shape, (spacing[-1], spacing[0], abs(apart)))
    if axes is None:
        return image, affine, False

    step, corner = apart * np.cross(*axes), corners[0] if corners else None
    if each_placed:
        _require_one_grid(frames, spacing, axes, path)
        image, corner, step = evenly_stacked(image, np.array(corners), step, path)
    affine[:3, :3] = np.column_stack([axes[0] * spacing[-1], axes[1] * spacing[0], step])
    centred = -affine[:3, :3] @ (np.array(image.shape[::-1]) - 1) / 2
    affine[:3, 3] = centred if corner is None else corner
    return image, affine, corner is not None


def _place(dataset: Any, frame: int, group: str) -> Any:
    item = values.of_frame(dataset, frame, group)
    has_own = item.get("ImagePositionPatient") or item.get("ImageOrientationPatient")
    return item if has_own else values.entry(dataset, "DetectorInformationSequence")


def _require_one_grid(
    frames: list[tuple[Any, int]], spacing: Array, axes: Array, path: Path
) -> None:
    for frame in frames:
        own = values.numbers(values.of_frame(*frame, "PixelMeasuresSequence"), "PixelSpacing")
        turned = values.orientation(_place(*frame, "PlaneOrientationSequence"))
        if (own is not None and not np.allclose(own, spacing, rtol=2e-3)) or (
            turned is not None and not np.allclose(turned, axes, atol=5e-3)
        ):
            raise FileFormatError(
                f"the slices of {path} differ in pixel size or orientation; keep one stack."
            )
