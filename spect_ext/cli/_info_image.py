"""What `info` says of a map or an image."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..io import Volume
from ..io._files import format_of
from ..io._model import MM_PER_CM
from ..io._tissue import dense_part, is_like_tissue

_FORMATS = {"dicom": "DICOM", "interfile": "Interfile", "nifti": "NIfTI", "hdf5": "HDF5"}
_FORMATS |= {"tiff": "TIFF", "zarr": "Zarr", "npy": "NumPy", "npz": "NumPy"}
_AXES = ("columns", "rows", "slices")
# Where each of DICOM's coordinates falls and rises.
_DIRECTIONS = (("right", "left"), ("front", "back"), ("feet", "head"))
_CT, _ATTENUATION = "CT numbers", "1/cm"
_MOST_SAMPLES = 2**21


def facts(volume: Volume, path: Path) -> dict[str, Any]:
    values, kind = volume.values, format_of(path)
    finite = np.isfinite(values)
    numbers = values.ravel() if finite.all() else values[finite]
    return {
        "kind": "image",
        "format": _FORMATS.get(kind, kind),
        **dict(zip(reversed(_AXES), values.shape, strict=True)),
        **_layout(volume),
        "minimum": float(numbers.min()) if numbers.size else None,
        "maximum": float(numbers.max()) if numbers.size else None,
        "not_finite": values.size - numbers.size,
        # An odd stride does not stay in the same few columns.
        "looks_like": _likely_unit(numbers[:: numbers.size // _MOST_SAMPLES | 1]),
    }


def _layout(volume: Volume) -> dict[str, Any]:
    """Lengths are in cm, and in the order of columns, rows and slices or of x, y and z."""
    keys = ("voxel_size_cm", "orientation", "tilt_degrees", "position_cm", "middle_cm")
    layout: dict[str, Any] = dict.fromkeys(keys)
    if volume.affine is None:
        return layout
    steps, corner = volume.affine[:3, :3].T / MM_PER_CM, volume.affine[:3, 3] / MM_PER_CM
    sizes = np.linalg.norm(steps, axis=1)
    layout["voxel_size_cm"] = _listed(sizes)
    layout["orientation"] = {
        axis: _DIRECTIONS[k][int(step[k] > 0)]
        for axis, step, k in zip(_AXES, steps, np.abs(steps).argmax(axis=1), strict=True)
    }
    straightness = (np.abs(steps).max(axis=1) / sizes).min().clip(max=1)
    layout["tilt_degrees"] = round(float(np.degrees(np.arccos(straightness))), 1)
    if volume.placed:
        layout["position_cm"] = _listed(corner)
        layout["middle_cm"] = _listed(
            corner + (np.array(volume.values.shape[::-1]) - 1) / 2 @ steps
        )
    return layout


def _listed(values: Array) -> list[float]:
    return (np.round(values, 5) + 0.0).tolist()


def _likely_unit(values: Array) -> str | None:
    if not values.size:
        return None
    air, between, water = (np.mean(np.abs(values - level) < 100.0) for level in (-1e3, -500.0, 0.0))
    if air > max(0.01, 3 * between) and water > 0:
        return _CT
    if values.max() <= 0 or values.min() < -values.max() / 2:
        return None
    # In a map, most of what is not air is one tissue.
    dense = dense_part(values)
    tissue = float(np.median(dense))
    is_map = is_like_tissue(tissue) and np.mean(np.abs(dense / tissue - 1) < 0.2) > 0.5
    return _ATTENUATION if is_map else None


def rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    def lengths(key: str, separator: str, remark: str) -> str:
        if facts[key] is None:
            return "not given"
        return f"{separator.join(f'{value:g}' for value in facts[key])} cm{remark}"

    values = "none that is finite"
    if facts["minimum"] is not None:
        values = "{minimum:.6g} to {maximum:.6g}".format(**facts)
        values += f", and {facts['not_finite']} not finite" * bool(facts["not_finite"])
    found = [
        ("format", facts["format"]),
        ("image", "{slices} slices of {rows} rows by {columns} columns".format(**facts)),
        ("voxel size", lengths("voxel_size_cm", " x ", " (column, row, slice)")),
        ("orientation", _orientation(facts)),
        ("position", lengths("position_cm", " ", " at the first voxel")),
        ("middle", lengths("middle_cm", " ", "")),
        ("values", values),
        ("looks like", facts["looks_like"] or f"neither {_CT} nor {_ATTENUATION}"),
    ]
    if facts["format"] not in ("DICOM", "Interfile", "NIfTI"):
        found.append(("note", "it has no angles; if it holds projections, pass --arc or --angles"))
    return found


def _orientation(facts: dict[str, Any]) -> str:
    if facts["orientation"] is None:
        return "not given"
    text = "columns run to the {columns}, rows to the {rows}, slices to the {slices}"
    text = text.format(**facts["orientation"])
    text += f", tilted by {facts['tilt_degrees']:g} deg" * bool(facts["tilt_degrees"])
    return text + " (assumed)" * (facts["position_cm"] is None)
