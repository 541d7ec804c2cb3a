"""Reads a study's beds, and joins them on one long detector.

Each bed keeps its own views, with its own orbit and decay, and measures only its own rows. One
reconstruction then explains them all, so there is no seam to blend.
"""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, tell, warn, warnings_to
from .._base.validation import refuse_given
from ..geometry.orbit import orbit_of
from ..io import _dicom_projections
from ..io._beds import read_beds
from ..io._files import PathLike, format_of
from ..io._model import MM_PER_CM, Acquisition, Window, adopting
from ..io._projections import describe_window, loaded_scan, read_header
from ..methods._shared.backprojection import resampled
from ..physics.emissions import lines_within
from ..physics.optics import Collimator
from ..physics.shared_rows import SharedRows
from .timing import effective_seconds

Scans = Acquisition | PathLike | Sequence[Acquisition | PathLike]
_ON_A_ROW = 0.05  # of a row


def beds_of(
    scans: Scans, window: int | None, nuclide: str | None, energy: float | None, **reading: Any
) -> list[Acquisition]:
    """Of a file with several windows, the one that holds the nuclide's highest line."""
    listed = [scans] if isinstance(scans, Acquisition | str | os.PathLike) else list(scans)
    if not listed or not all(isinstance(s, Acquisition | str | os.PathLike) for s in listed):
        raise TypeError("scans must be an Acquisition or a scanner's file, or a list of those.")
    beds = []
    for scan in listed:
        if isinstance(scan, Acquisition):
            refuse_given(
                {"window": window}, "chooses within a file, but a scan has been read already"
            )
            beds.append(loaded_scan(scan))
        else:
            chosen = _photopeak(Path(scan), nuclide, energy) if window is None else window
            found = read_beds(scan, window=chosen, **reading)
            if len(found) > 1:
                tell(
                    f"{Path(scan).name} gives one start for its {len(found)} beds, so they are "
                    f"taken to follow without a pause unless {named('scan_start')} gives each "
                    "its own"
                )
            beds += found
    return beds


def _photopeak(path: Path, nuclide: str | None, energy: float | None) -> int | None:
    with warnings_to(lambda _: None):  # the reading proper gives them
        is_dicom = format_of(path) == "dicom"
        header = _dicom_projections.read_beds(path)[0].header if is_dicom else read_header(path)
    nuclide = nuclide or header.study.nuclide

    def lines(window: Window) -> list[float]:
        if energy is None:
            return lines_within(nuclide, window)
        return [energy for low, high in window if low < energy < high]

    peaks = {
        number: max(found) for number, w in enumerate(header.windows, 1) if (found := lines(w))
    }
    if len(header.windows) == 1 or not peaks or len(set(peaks.values())) < len(peaks):
        return None
    number = max(peaks, key=peaks.__getitem__)
    tell(f"window {number} ({describe_window(header.windows[number - 1])}) is the photopeak")
    return number


@dataclass(frozen=True, eq=False)
class Joined:
    beds: list[Acquisition]  # the earliest first
    scan: Acquisition  # every bed's views in turn, on the long detector
    measured: Array | None
    seconds: Array  # of each view, at the activity of the earliest start
    offsets: list[float]  # of each bed's first row

    @classmethod
    def of(cls, beds: Sequence[Acquisition]) -> "Joined":
        beds = sorted(beds, key=lambda bed: bed._study.start or 0) if len(beds) > 1 else list(beds)
        first = beds[0]
        seconds = np.concatenate([effective_seconds(bed, first._study.start) for bed in beds])
        if len(beds) == 1:
            return cls(beds, first, None, seconds, [0.0])
        offsets, position = _offsets(beds)
        ends = [
            offset + bed.projections.shape[1] for bed, offset in zip(beds, offsets, strict=True)
        ]
        shape = (len(seconds), math.floor(max(ends)), first.projections.shape[2])
        radii = [bed.radii for bed in beds if bed.radii is not None]
        scan = adopting(
            first,
            projections=np.broadcast_to(np.float32(0), shape),
            angles=np.concatenate([bed.angles for bed in beds]),
            radii=np.concatenate(radii) if len(radii) == len(beds) else None,
            position=position,
        )
        empty = cls(beds, scan, None, seconds, offsets)
        measured = empty.stacked([np.ones_like(bed.projections) for bed in beds]) > 1 - 1e-4
        if (unseen := int((~measured.any(axis=(0, 2))).sum())) > 2 * (len(beds) - 1):
            raise ValueError(
                f"the beds leave {unseen * first.slice_spacing:.1f} cm between them unseen; "
                "quantify them apart, or check their positions."
            )
        counts = empty.stacked([bed.projections for bed in beds], whole=True) * measured
        return cls(beds, adopting(scan, projections=counts), measured, seconds, offsets)

    @property
    def views(self) -> list[slice]:
        """Each bed's."""
        stops = np.cumsum([0] + [len(bed.angles) for bed in self.beds]).tolist()
        return [slice(*ends) for ends in itertools.pairwise(stops)]

    def stacked(self, arrays: Sequence[Array], *, whole: bool = False) -> Array:
        """An array for each bed, on the long detector.

        A row that falls between two is shared out; if `whole`, count by count, which keeps
        Poisson counts what they are.
        """
        views, rows, bins = self.scan.projections.shape
        out, random = np.zeros((views, rows + 2, bins), np.float32), np.random.default_rng(0)
        for bed, own, offset, array in zip(
            self.beds, self.views, self.offsets, arrays, strict=True
        ):
            array = array if bed._rising == self.scan._rising else array[:, ::-1]
            start, share = math.floor(offset), offset % 1
            counted = whole and share and array.min() >= 0 and (array == np.rint(array)).all()
            moved = random.binomial(array.astype(int), share) if counted else share * array
            out[own, start : start + array.shape[1]] += array - moved
            out[own, start + 1 : start + 1 + array.shape[1]] += moved
        return out[:, :rows]

    def with_sharing(self, collimator: Collimator | None) -> Collimator | None:
        """The blur in every view of the long detector, with what `stacked` adds."""
        shares = np.repeat(np.mod(self.offsets, 1), [len(bed.angles) for bed in self.beds])
        return SharedRows(collimator, shares) if shares.any() else collimator

    def merged(self, counts: Array, exposures: Array) -> Array:
        """Counts for each unit of exposure, from all the beds, in the first one's views."""
        if self.measured is None:
            return (counts / exposures[:, None, None]).astype(np.float32)
        angles, total, weight = self.beds[0].angles, np.float32(0), np.float32(0)
        for bed, own in zip(self.beds, self.views, strict=True):
            rates = _at(counts[own] / exposures[own, None, None], bed.angles, angles)
            share = exposures[own].mean() * self.measured[own][:1]
            total, weight = total + share * rates, weight + share
        seen = np.flatnonzero(np.any(weight, axis=(0, 2)))
        nearest = seen[np.abs(np.arange(counts.shape[1])[:, None] - seen).argmin(axis=1)]
        return np.asarray(total / np.where(weight, weight, 1), np.float32)[:, nearest]

    def spread(self, rates: Array, exposures: Array) -> Array:
        """The reverse of `merged`."""
        views = np.concatenate([_at(rates, self.beds[0].angles, bed.angles) for bed in self.beds])
        counts = (views * exposures[:, None, None]).astype(np.float32)
        return counts if self.measured is None else counts * self.measured

    def in_first_views(self, rates: Array) -> Acquisition:
        first = self.beds[0]
        return adopting(self.scan, projections=rates, angles=first.angles, radii=first.radii)


def _at(data: Array, own: Array, wanted: Array) -> Array:
    if own.shape == wanted.shape and np.allclose(own, wanted):
        return data
    views = orbit_of(np.asarray(own, float)).at(np.asarray(wanted, float))
    return np.maximum(resampled(data.astype(np.float32), views), 0)


def _offsets(beds: Sequence[Acquisition]) -> tuple[list[float], Array]:
    """The row at which each bed begins, and the position of row 0."""
    first = beds[0]
    if any(bed.position is None for bed in beds):
        raise ValueError(f"a bed gives no position; pass each one's with {named('bed_positions')}.")
    for bed in beds[1:]:
        _require_alike(bed, first)
    step = first.slice_spacing * MM_PER_CM * (1 if first._rising else -1)
    places = np.array([np.asarray(bed.position)[2] / step for bed in beds])
    places -= [(b.projections.shape[1] - 1) * (b._rising != first._rising) for b in beds]
    offsets = places - places.min()
    offsets = np.where(np.abs(offsets - np.rint(offsets)) < _ON_A_ROW, np.rint(offsets), offsets)
    return offsets.tolist(), np.array([*np.asarray(first.position)[:2], places.min() * step])


def _require_alike(bed: Acquisition, first: Acquisition) -> None:
    def grid(scan: Acquisition) -> list[float]:
        return [scan.pixel_size, scan.slice_spacing, scan.projections.shape[2]]

    aside = np.abs(np.subtract(np.asarray(bed.position), np.asarray(first.position))[:2]).max()
    pixel_mm = first.pixel_size * MM_PER_CM
    differences = {
        "pixels or bins": not np.allclose(grid(bed), grid(first), rtol=1e-3),
        "energy windows": bed.window != first.window,
        "axes of rotation": max(aside, abs(bed._offset_mm - first._offset_mm)) > pixel_mm / 2,
        "corrections": bool({"ATTN", "SCAT"} & (set(bed._corrected) ^ set(first._corrected))),
        "patients": _patient_of(bed) != _patient_of(first),
    }
    for what, differs in differences.items():
        if differs:
            raise ValueError(
                f"the beds have different {what}, so they cannot be joined; quantify them apart."
            )
    if bed._study.start == first._study.start and np.array_equal(
        bed.projections, first.projections
    ):
        raise ValueError("scans holds the same bed twice; pass each once.")
    if len({bed.frame_of_reference, first.frame_of_reference} - {None}) > 1:
        warn("the beds have different frames of reference; check that they align.")


def _patient_of(scan: Acquisition) -> str:
    source = scan._header and scan._header.dicom
    return str(source.get("PatientID") or "") if source else ""
