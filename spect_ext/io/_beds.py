"""Reads a scan whose couch moves between rotations, as one acquisition for each position."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from . import _dicom_projections
from ._dicom_heads import postures
from ._dicom_values import reading
from ._files import PathLike, format_of
from ._model import MM_PER_CM, Acquisition, Overrides, adopting
from ._projections import acquire, read_header

_FEWEST_SHARED_ROWS = 2


def read_beds(
    path: PathLike,
    *,
    window: int | None = None,
    gate: int | None = None,
    converging: bool = False,
    **overrides: Any,
) -> list[Acquisition]:
    """In the order of acquisition; any other scan gives one.

    The overrides are those of `read_projections` and hold for each bed, but `position` is the
    first's.
    """
    path, given = Path(path), Overrides(**overrides)
    if format_of(path) != "dicom":
        return [acquire(read_header(path), given, window, gate, converging=converging)]
    beds = _dicom_projections.read_beds(path)
    scans = [acquire(bed.header, given, window, gate, converging=converging) for bed in beds]
    if len(beds) == 1:
        return scans
    origin = scans[0].position
    if origin is None:
        warn(f"{path} gives no position, so its first bed is put at the origin; pass --position.")
        origin = np.zeros(3)
        scans = [
            adopting(scan, _header=replace(bed.header, frame_of_reference=None))
            for scan, bed in zip(scans, beds, strict=True)
        ]
    travel = np.array([bed.traverse - beds[0].traverse for bed in beds])
    lifts = np.array([bed.height - beds[0].height for bed in beds])
    if lifts.any():
        warn(
            f"the couch of {path} changes its height, and a greater height is taken to put the "
            "axis further to the patient's front; check that the beds align."
        )
    sense = _sense(scans, travel, path) if travel.any() else 1
    return [
        adopting(scan, position=origin + np.array([0, -lift, sense * moved]))
        for scan, moved, lift in zip(scans, travel, lifts, strict=True)
    ]


def _sense(scans: list[Acquisition], travel: Array, path: Path) -> int:
    """+1 if more Table Traverse brings the camera toward the head. Each maker decides that."""
    rows_per_mm = (1 if scans[0]._rising else -1) / (scans[0].slice_spacing * MM_PER_CM)
    pictures = [scan.projections.sum(axis=0, dtype=float) for scan in scans]
    order = np.argsort(travel)
    misfits = {
        sense: sum(
            _misfit(pictures[a], pictures[b], sense * rows_per_mm * (travel[b] - travel[a]))
            for a, b in itertools.pairwise(order)
        )
        for sense in (1, -1)
    }
    for sense in (1, -1):
        if 2 * misfits[sense] + 1e-3 < misfits[-sense]:
            return sense
    with reading(path):
        said = postures(scans[0]._header and scans[0]._header.dicom)
    warn(
        f"the beds of {path} overlap too little to show which way its couch went, so more Table "
        "Traverse is taken to move the patient into the gantry; check the order of the beds."
    )
    return 1 if any(word.startswith(("FF", "FEET")) for word in said) else -1


def _misfit(first: Array, second: Array, shift: float) -> float:
    """Between the rows that both see, if the second's row 0 is the first's row `shift`."""
    if shift < 0:
        return _misfit(second, first, -shift)
    shared = len(first) - round(shift)
    if shared < _FEWEST_SHARED_ROWS:
        return 0.0
    one, other = first[-shared:], second[:shared]
    total = np.abs(one).sum() + np.abs(other).sum()
    # Rows that are empty in both are no evidence that the beds meet there.
    return float(np.abs(one - other).sum() / total) if total else 1.0
