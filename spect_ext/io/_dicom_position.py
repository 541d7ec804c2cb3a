"""Where the axis of a DICOM scan lies in the patient.

Image Position is the centre of the first pixel (PS3.3 C.8.4.11). That leaves a projection's depth
open, and several vendors mean another point by it.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from . import _dicom_values as values
from ._dicom_heads import Head

_Found = tuple[Array, str | None]


def locator(dataset: Any, heads: list[Head]) -> Callable[[float], _Found] | None:
    point = values.position(heads[0].item)
    if point is None or (values.orientation(heads[0].item) is None and not point.any()):
        return None
    return functools.partial(_locate, dataset, heads, point)


def _locate(dataset: Any, heads: list[Head], point: Array, pixel_mm: float) -> _Found:
    with values.reading("the scan"):
        axis, reading = _axis(dataset, heads, point, pixel_mm)
    if reading is None:
        return axis, None
    x, y, z = np.round(axis / 10, 2) + 0.0
    return axis, (
        f"the scan's position, {x:g} {y:g} {z:g} cm, is a guess that takes Image Position as "
        f"{reading}; check that a map or CT aligns, or set it with --position."
    )


def _axis(dataset: Any, heads: list[Head], point: Array, pixel_mm: float) -> _Found:
    """Where the axis meets the first row and, if that is a guess, what `point` was taken for."""
    maker = values.text(dataset, "Manufacturer").upper()
    half = pixel_mm * (int(dataset.Columns) - 1) / 2
    height = values.number(values.entry(dataset, "RotationInformationSequence"), "TableHeight")
    from_corner, on_axis = point + np.array([half, half, 0]), not point[:2].any()
    if values.has_first_layout(dataset) or (re.match(r"GE(MS)?\b", maker) and not on_axis):
        return from_corner, None
    if values.is_ours(dataset):
        offset = values.number(heads[0].item, "CenterOfRotationOffset") or 0.0
        return point + (half + offset) * heads[0].row, None
    if on_axis:
        known = "SIEMENS" in maker and height is not None
        reading = None if known else "a point on the couch below the axis"
        return point - np.array([0, height or 0, 0]), reading
    if "MEDISO" in maker:
        return from_corner * (1, 0, 1), "the image's edge, with the axis at y = 0"
    return _by_the_standard(dataset, heads, from_corner, half, pixel_mm)


def _by_the_standard(
    dataset: Any, heads: list[Head], from_corner: Array, half: float, pixel_mm: float
) -> _Found:
    placed = [(head, at) for head in heads if (at := values.position(head.item)) is not None]
    points, rows = np.array([at for _, at in placed]), np.array([head.row for head, _ in placed])
    middles = points + half * rows
    middles[:, 2] = points[0, 2]
    behind_faces = middles - np.array([_to_face(dataset, head) for head, _ in placed])
    if np.ptp(rows, axis=0).max() > 0.5:  # heads that face different ways settle the depth
        for axes in (middles, behind_faces):
            if np.ptp(axes, axis=0).max() < pixel_mm:
                return axes.mean(axis=0), None
        if np.ptp(points[:, :2], axis=0).max() < pixel_mm:
            return from_corner, "the corner of the image, since all heads share it"
        # Each head still fixes the axis along its own rows.
        mean = middles.mean(axis=0)
        shift = np.linalg.lstsq(rows, ((middles - mean) * rows).sum(axis=1), rcond=0.1)[0]
        return mean + shift, "each head's first pixel, at an unknown depth"
    # Only a reading that all but hits the origin outweighs the plain one.
    others = {"the corner of the image": from_corner, "on the detector's face": behind_faces[0]}
    for reading, axis in others.items():
        if np.hypot(*axis[:2]) < min(0.15 * half, np.hypot(*middles[0, :2])):
            return axis, reading
    return middles[0], "the first pixel, in the plane of the axis"


def _to_face(dataset: Any, head: Head) -> Array:
    turning = values.entry(dataset, "RotationInformationSequence")
    radius = values.number(head.item, "RadialPosition") or values.number(turning, "RadialPosition")
    angle = np.radians(head.start or 0)
    return (radius or 0) * np.array([np.sin(angle), np.cos(angle), 0])
