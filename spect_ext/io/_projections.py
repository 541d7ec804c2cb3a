"""From any file's header, and the user's overrides, to an acquisition."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import named, warn
from .._base.on_disk import Converted, is_in_memory, portable
from .._base.validation import one_of, positive, whole
from ._detector import centers_of, on_one_axis, one_each, radii_of, spacings_of
from ._files import FileFormatError, PathLike, WrongContentError, format_of, parsing
from ._model import (
    MM_PER_CM,
    Acquisition,
    Converging,
    Header,
    Overrides,
    Reading,
    Run,
    Window,
    adopting,
)
from ._study import Study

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
    """Read DICOM NM, Interfile, Data Exchange HDF5 or Zarr, TIFF, MATLAB, ``.npy`` or ``.npz``.

    The format is told by content. Contradictions in a header give warnings. The arguments from
    `heads` to `position` override the header, in cm and degrees like the command line's flags.
    A scan through converging holes gives a warning too, since a bin is then no pixel.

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
    header = read_header(Path(path))
    scan = acquire(header, overrides, window, gate, lazy=lazy, converging=True)
    if header.converging is not None:
        warn(
            f"{_origin_of(header)}, so its rays are not parallel; pass the scan to "
            "reconstruct_scan, or give a method its collimator."
        )
    return scan


def read_header(path: Path) -> Header:
    kind = format_of(path)
    if kind == "nifti":
        raise WrongContentError(
            f"{path} is NIfTI, which holds reconstructed volumes, not projections."
        )
    # Only the format's own reader is imported, so that `spect-ext info` starts at once.
    if kind == "dicom":
        from . import _dicom_projections

        return _dicom_projections.read_header(path)
    if kind == "interfile":
        from . import _interfile

        return _interfile.read_header(path)
    from . import _arrays

    return _arrays.read_header(path, kind)


def acquire(
    header: Header,
    overrides: Overrides,
    window: int | None,
    gate: int | None,
    *,
    lazy: bool = False,
    converging: bool = False,
) -> Acquisition:
    """If `lazy`, the projections stay on disk where the format allows.

    A caller that passes `converging` must model `Header.converging`, where there is one.
    """
    if header.converging is not None and not converging:
        raise FileFormatError(
            f"{_origin_of(header)}, but this needs parallel holes; "
            "spect-ext reconstruct takes fan beams and pinholes."
        )
    chosen = _chosen_window(header, window)
    if gate is not None and whole("gate", gate) > header.gates:
        raise ValueError(f"gate is {gate}, but the scan has {header.gates}; count them from 1.")
    runs = resolved_runs(header, overrides)
    angles = angles_of(header, runs, overrides)
    pixel_size, slice_spacing = spacings_of(header, overrides)
    radii = radii_of(runs, overrides.radius)
    for doubt in header.doubts:
        if all(getattr(overrides, name) is None for name in doubt.settled_by):
            warn(doubt.message)
    for code in sorted(set(_CORRECTIONS).intersection(header.corrected)):
        warn(
            f"the projections are already corrected for {_CORRECTIONS[code]} ({code}); "
            "do not repeat it."
        )

    data = header.load(chosen, None if gate is None else gate - 1)
    if lazy and len(data.shape) == 3 and not is_in_memory(data):
        data = Converted(portable(data))
    else:
        data = in_memory(data, header.files[0]).reshape(header.shape)
    if overrides.center is None and header.center is not None:
        center = header.center if np.ndim(header.center) else float(header.center)
    else:
        centers = centers_of(header, runs, overrides.center, pixel_size, data, angles)
        center = float(centers.mean())
        if np.ptp(centers) > 1e-6:
            data = on_one_axis(in_memory(data, header.files[0]), runs, centers)
    described = Acquisition(
        np.empty(0),
        angles,
        pixel_size,
        slice_spacing,
        center,
        radii,
        header.windows[chosen],
        _position(header, overrides, pixel_size),
        header.rising,
        header,
        Reading(overrides, chosen + 1, gate),
        _study(header, runs, gate),
    )
    return adopting(described, projections=data)


def _origin_of(header: Header) -> str:
    holes = header.converging or Converging("parallel-hole")
    focus = f" with a focal distance of {holes.focal_length:g} cm" if holes.focal_length else ""
    return f"{header.files[0]} comes from a {holes.kind} collimator{focus}"


def _position(header: Header, overrides: Overrides, pixel_size: float) -> Array | None:
    if overrides.position is not None:
        return MM_PER_CM * one_each("position", overrides.position, 3, "coordinate", single=False)
    position, guess = header.locate(pixel_size * MM_PER_CM) if header.locate else (None, None)
    if guess:
        warn(guess)
    return position


def _study(header: Header, runs: list[Run], gate: int | None) -> Study:
    study = header.study
    if len(runs) > len(header.runs) and study.view_starts is not None:  # split into heads
        study = replace(study, view_starts=np.tile(study.view_starts[: runs[0].views], len(runs)))
    # How much of a view's time one gate got depends on the heartbeats.
    return study if gate is None or header.gates == 1 else replace(study, view_seconds=None)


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
    return acquire(header, reading.overrides, window, reading.gate, converging=True)


def companion(scan: Acquisition, path: Path, name: str) -> Acquisition:
    """A file with other counts of the same views, read as the scan was."""
    header = read_header(path)
    if header.shape != scan.projections.shape:
        raise ValueError(
            f"{name} has shape {header.shape}, but the projections have "
            f"{scan.projections.shape}; pass a window of the same scan."
        )
    reading = scan._reading or Reading(Overrides(), 1, None)
    overrides = reading.overrides
    if all(run.travel is None for run in header.runs):  # a plain array
        overrides = Overrides(angles=np.degrees(scan.angles), pixel_size=scan.pixel_size)
    gate = reading.gate if header.gates > 1 else None
    other = acquire(replace(header, locate=None), overrides, None, gate, converging=True)
    return matched_to(scan, other, name)


def matched_to(scan: Acquisition, other: Acquisition, name: str) -> Acquisition:
    """Other counts of the same shape, with their rows in the scan's order if they tell theirs."""
    apart = np.degrees(np.abs(np.angle(np.exp(1j * np.subtract(other.angles, scan.angles)))).max())
    if apart > 1:
        warn(
            f"the angles of {name} differ from the scan's by up to {apart:.3g}°, and its views are "
            "matched by their order; check that it is of the same scan."
        )
    if other._header and other._header.format == "DICOM" and other._rising != scan._rising:
        return adopting(other, projections=other.projections[:, ::-1], _rising=scan._rising)
    return other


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


def resolved_runs(header: Header, overrides: Overrides) -> list[Run]:
    runs = header.runs if overrides.heads is None else _split(header.runs, overrides.heads)
    if overrides.start_angle is not None:
        starts = one_each("start_angle", overrides.start_angle, len(runs), "head").tolist()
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
            one_each("angles", overrides.angles, header.shape[0], "view", single=False)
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
