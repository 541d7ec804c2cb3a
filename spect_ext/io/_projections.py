"""From any file's header, and the user's overrides, to an acquisition."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import named, warn
from .._base.on_disk import Converted, is_in_memory, portable
from .._base.validation import one_of, positive, real_array, whole
from ..geometry.orbit import orbit_of
from . import _arrays, _dicom_projections, _interfile
from ._files import FileFormatError, PathLike, format_of, parsing
from ._model import MM_PER_CM, Acquisition, Header, Overrides, Reading, Run, Window, adopting

_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter"}


def read_projections(
    path: PathLike,
    *,
    window: int | None = None,
    gate: int | None = None,
    heads: int | None = None,
    start_angle: ArrayLike | None = None,
    arc: float | None = None,
    direction: str | None = None,
    angles: ArrayLike | None = None,
    pixel_size: float | None = None,
    slice_spacing: float | None = None,
    center: ArrayLike | None = None,
    radius: ArrayLike | None = None,
    position: ArrayLike | None = None,
    lazy: bool = False,
) -> Acquisition:
    """Read DICOM NM, Interfile, Data Exchange HDF5 or Zarr, TIFF, ``.npy`` or ``.npz``.

    The format is told by content. Contradictions in a header give warnings. The arguments from
    `heads` to `position` override the header, in cm and degrees like the command line's flags.

    Parameters
    ----------
    path : path-like
    window : int, optional
        The energy window, counted from 1. It is required if there are several.
    gate : int, optional
        The time slot of a gated scan, counted from 1. By default they are summed.
    heads : int, optional
        Split the views into this many equal runs.
    start_angle : float or sequence of float, optional
        Of each head, as the file's own header would give it. With one value, the other heads
        keep their leads.
    arc : float, optional
        What each head turns: its views times its step.
    direction : {"cw", "ccw"}, optional
    angles : array_like, optional
        Of every view, in the library's frame but in degrees.
    pixel_size, slice_spacing : float, optional
    center : float or sequence of float, optional
        The axis in bins from the detector's edge: one value, or one per head.
    radius : float or array_like, optional
        From the axis to the collimator: one value, or one per view.
    position : sequence of 3 floats, optional
        The patient coordinates, in cm, where the axis meets the first row.
    lazy : bool
        Leave the counts of HDF5, Zarr and ``.npy`` on disk, for `reconstruct_scan` to stream.

    Returns
    -------
    Acquisition
    """
    overrides = Overrides(
        heads,
        start_angle,
        arc,
        direction,
        angles,
        pixel_size,
        slice_spacing,
        center,
        radius,
        position,
    )
    return acquire(read_header(Path(path)), overrides, window, gate, lazy=lazy)


def read_header(path: Path) -> Header:
    kind = format_of(path)
    if kind == "nifti":
        raise FileFormatError(
            f"{path} is NIfTI, which holds reconstructed volumes, not projections."
        )
    if kind == "dicom":
        return _dicom_projections.read_header(path)
    return _interfile.read_header(path) if kind == "interfile" else _arrays.read_header(path, kind)


def acquire(
    header: Header,
    overrides: Overrides,
    window: int | None,
    gate: int | None,
    *,
    lazy: bool = False,
) -> Acquisition:
    """If `lazy`, the projections stay on disk where the format allows."""
    chosen = _chosen_window(header, window)
    if gate is not None and whole("gate", gate) > header.gates:
        raise ValueError(f"gate is {gate}, but the scan has {header.gates}; count them from 1.")
    runs = resolved_runs(header, overrides)
    angles = angles_of(header, runs, overrides)
    pixel_size, slice_spacing = _spacings(header, overrides)
    radii = _radii(runs, overrides.radius)
    for code in set(_CORRECTIONS).intersection(header.corrected):
        warn(
            f"the projections are already corrected for {_CORRECTIONS[code]} ({code}); "
            "do not repeat it."
        )

    data = header.load(chosen, None if gate is None else gate - 1)
    if lazy and len(data.shape) == 3 and not is_in_memory(data):
        data = Converted(portable(data))
    else:
        data = in_memory(data, header.files[0]).reshape(header.shape)
    data, center = _centred(header, runs, overrides.center, pixel_size, data, angles)
    position, rising = header.locate(pixel_size * MM_PER_CM) if header.locate else (None, False)
    if overrides.position is not None:
        position = MM_PER_CM * _one_each(
            "position", overrides.position, 3, "coordinate", single=False
        )
    described = Acquisition(
        np.empty(0),
        angles,
        pixel_size,
        slice_spacing,
        center,
        radii,
        header.windows[chosen],
        position,
        rising,
        header,
        Reading(overrides, chosen + 1, gate),
    )
    return adopting(described, projections=data)


def warn_if_unsized(scan: Acquisition) -> None:
    if not scan._sized:
        warn(
            f"{scan.files[0]} gives no pixel size, so it is taken as 1 cm; "
            f"set it with {named('pixel_size')}."
        )


def loaded_scan(scan: Acquisition) -> Acquisition:
    if is_in_memory(scan.projections):
        return scan
    path = scan.files[0] if scan.files else Path("projections")
    return adopting(scan, projections=in_memory(scan.projections, path))


def other_window(scan: Acquisition, window: int, name: str) -> Acquisition:
    """Another energy window of the scan's own file, read as the scan was."""
    header, reading = scan._header, scan._reading
    if header is None or reading is None:
        raise ValueError(f"{name} is a number, but the scan came from no file; pass its counts.")
    if window == reading.window:
        raise ValueError(f"{name} is the photopeak's own window; choose another.")
    return acquire(header, reading.overrides, window, reading.gate)


def companion(scan: Acquisition, path: Path, name: str) -> Acquisition:
    """A file with other counts of the same views, read as the scan was."""
    header = read_header(path)
    if header.shape != scan.projections.shape:
        raise ValueError(
            f"{name} has shape {header.shape}, but the projections have "
            f"{scan.projections.shape}; pass a window of the same scan."
        )
    reading = scan._reading or Reading(Overrides(), 1, None)
    overrides = replace(reading.overrides, position=None)
    if all(run.travel is None for run in header.runs):  # a plain array
        overrides = Overrides(angles=np.degrees(scan.angles), pixel_size=scan.pixel_size)
    return acquire(header, overrides, None, reading.gate if header.gates > 1 else None)


def in_memory(array: Any, path: Path) -> Array:
    floats = Converted(array)
    within_memory(str(path), 2 * math.prod(floats.shape) * floats.dtype.itemsize)
    with parsing(path, "an array"):
        return floats[...]


def describe_window(window: Window) -> str:
    return " and ".join(f"{low:g}-{high:g} keV" for low, high in window) or "energy not given"


def _chosen_window(header: Header, window: int | None) -> int:
    count = len(header.windows)
    if (window is None and count > 1) or (window is not None and whole("window", window) > count):
        listed = "; ".join(f"{i}: {describe_window(w)}" for i, w in enumerate(header.windows, 1))
        raise ValueError(
            f"{header.files[0]} has {count} energy window{'s' * (count > 1)} ({listed}); "
            "choose one with --window N."
        )
    return 0 if window is None else window - 1


def _one_each(name: str, given: ArrayLike, count: int, what: str, single: bool = True) -> Array:
    values = np.atleast_1d(real_array(name, given, (0, 1))).astype(float)
    if values.size != count and not (single and values.size == 1):
        wanted = f"one, or one per {what}" if single else f"one per {what}"
        raise ValueError(f"{name} has {values.size} values; pass {wanted} ({count}).")
    return values


def resolved_runs(header: Header, overrides: Overrides) -> list[Run]:
    runs = header.runs if overrides.heads is None else _split(header.runs, overrides.heads)
    if overrides.start_angle is not None:
        starts = _one_each("start_angle", overrides.start_angle, len(runs), "head").tolist()
        first = runs[0].start
        if len(starts) < len(runs):
            starts += [
                None if run.start is None or first is None else run.start + starts[0] - first
                for run in runs[1:]
            ]
        runs = [replace(run, start=start) for run, start in zip(runs, starts, strict=True)]
    if overrides.arc is not None:
        arc = positive("arc", overrides.arc)
        runs = [replace(run, travel=arc * np.arange(run.views) / run.views) for run in runs]
    if overrides.direction is not None:
        one_of("direction", overrides.direction, ("cw", "ccw"))
        runs = [replace(run, clockwise=overrides.direction == "cw") for run in runs]
    return runs


def _split(runs: list[Run], heads: int) -> list[Run]:
    if whole("heads", heads) == len(runs):
        return runs
    run, views = runs[0], runs[0].views // heads
    if len(runs) > 1 or run.views % heads:
        raise ValueError(
            f"heads is {heads}, but the file has {len(runs)} run(s) of {run.views} views; "
            "only one run can be split, and only evenly."
        )
    per_view = run.radii is not None and run.radii.size == run.views
    return [
        replace(
            run,
            views=views,
            start=None if head else run.start,
            travel=None if run.travel is None else run.travel[:views],
            radii=run.radii[head * views :][:views]
            if run.radii is not None and per_view
            else run.radii,
        )
        for head in range(heads)
    ]


def angles_of(header: Header, runs: list[Run], overrides: Overrides) -> Array:
    if overrides.angles is not None:
        if any(v is not None for v in (overrides.start_angle, overrides.arc, overrides.direction)):
            raise ValueError("angles leaves no use for start_angle, arc or direction; drop them.")
        return np.radians(
            _one_each("angles", overrides.angles, header.shape[0], "view", single=False)
        )
    parts = []
    for head, run in enumerate(runs, 1):
        if run.start is None:
            raise ValueError(
                f"{header.files[0]} gives no start angle for head {head}; pass one for each of the "
                f"{len(runs)} head(s) with --start-angle."
            )
        if run.travel is None:
            raise ValueError(
                f"{header.files[0]} gives no angles; pass --arc DEGREES or --angles FILE."
            )
        if run.clockwise is None:
            raise ValueError(
                f"{header.files[0]} gives no usable direction of rotation; pass --direction."
            )
        span = float(np.ptp(run.travel))
        if span > 360.5:
            warn(
                f"head {head} turns {span:g}° from its first view to its last, more than a circle; "
                "if that is really several heads, pass --heads and --start-angle."
            )
        parts.append(
            header.zero + header.sense * run.start + (-run.travel if run.clockwise else run.travel)
        )
    return np.radians(np.concatenate(parts) % 360)


def _spacings(header: Header, overrides: Overrides) -> tuple[float, float]:
    def valid(mm: float | None) -> float | None:
        return mm / MM_PER_CM if mm is not None and 1e-9 < mm < 1e9 else None

    stated, rows = valid(header.pixel_mm), valid(header.row_mm)
    pixel = stated if overrides.pixel_size is None else positive("pixel_size", overrides.pixel_size)
    if pixel is None and header.format in ("DICOM", "Interfile"):
        raise FileFormatError(f"{header.files[0]} gives no usable pixel size; pass --pixel-size.")
    pixel = pixel or 1.0
    if _matrix_is_too_small(header, pixel):
        warn(
            f"{header.shape[2]} pixels of {pixel * MM_PER_CM:g} mm cover little of the header's "
            f"{header.field_of_view_mm:g} mm field of view; check that, "
            "and correct it with --pixel-size."
        )
    if overrides.slice_spacing is not None:
        return pixel, positive("slice_spacing", overrides.slice_spacing)
    return pixel, pixel if rows is None or rows == stated else rows


def _matrix_is_too_small(header: Header, pixel_size: float) -> bool:
    return 2.5 * header.shape[2] * pixel_size * MM_PER_CM < (header.field_of_view_mm or 0)


def _radii(runs: list[Run], radius: ArrayLike | None) -> Array | None:
    views = sum(run.views for run in runs)
    if radius is not None:
        radii = _one_each("radius", radius, views, "view")
        positive("radius", radii.min())
        return np.broadcast_to(radii, views).copy()
    parts = []
    for run in runs:
        if run.radii is None or not (run.radii > 0).all():
            return None
        if run.radii.size not in (1, run.views):
            warn(f"the header has {run.radii.size} radii for {run.views} views; they are not used.")
            return None
        parts.append(np.broadcast_to(run.radii, run.views))
    return np.concatenate(parts) / MM_PER_CM


def _centred(
    header: Header,
    runs: list[Run],
    given: ArrayLike | None,
    pixel_size: float,
    data: Any,
    angles: Array,
) -> tuple[Any, float | Array]:
    """The data with all heads on one axis, and that axis."""
    middle = header.shape[2] / 2
    if given is not None:
        centers = _one_each("center", given, len(runs), "head")
    elif header.center is not None:
        return data, header.center if np.ndim(header.center) else float(header.center)
    else:
        centers = middle + np.array([run.offset for run in runs]) / (pixel_size * MM_PER_CM)
        if np.abs(centers - middle).max() >= middle:
            raise FileFormatError("the header puts the axis off the detector; pass --center.")
        if (centers != middle).any() and _contradicted(centers.mean(), data, angles):
            ignored = _matrix_is_too_small(header, pixel_size)
            warn(
                f"the header puts the axis at bin {centers.mean():.2f}, but the counts put it near "
                f"the middle; using {'the middle' if ignored else 'the header'}. Set it with "
                "--center."
            )
            centers = np.array([middle]) if ignored else centers
    center = float(centers.mean())
    if np.ptp(centers) > 1e-6:
        data = data if is_in_memory(data) else in_memory(data, header.files[0])
        stops = np.cumsum([run.views for run in runs])
        for run, stop, own in zip(runs, stops, centers, strict=True):
            views = slice(stop - run.views, stop)
            data[views] = ndimage.shift(data[views], (0, 0, center - own), order=1, mode="nearest")
    return data, center


def _contradicted(center: float, data: Array, angles: Array) -> bool:
    """Round a circle, the centre of the counts averages to the axis."""
    profiles, orbit = data.sum(axis=1, dtype=float), orbit_of(angles)
    totals = profiles.sum(axis=1)
    if not orbit.closed or not np.isfinite(totals).all() or totals.min() <= 0:
        return False
    seen = orbit.quadrature() @ (profiles @ (np.arange(data.shape[2]) + 0.5) / totals)
    return bool(abs(center - seen) > max(1.5, 3 * abs(data.shape[2] / 2 - seen)))
