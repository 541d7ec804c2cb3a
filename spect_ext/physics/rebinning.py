"""From a fan's rays to parallel ones. A ray keeps its direction, so this holds for any map."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._base.arrays import Array
from .._base.threads import for_each
from .._kernels import kernels
from ..filters.gaps import filled
from ..geometry.detector import Detector
from ..geometry.layout import Geometry
from ..geometry.orbit import SAME_ANGLE, Orbit, checked_angles
from ..geometry.scan import Scan

_NODES = 20  # of the polynomial through a view's running sum; fewer blur sharp edges
_GUESSED = 0.05  # the most weight that unmeasured bins may have in a measured one
_SLICES_AT_ONCE = 32
_TARGETS_AT_ONCE = 4096

Mixing = tuple[Array, Array]  # for each new ray, the old rays and their weights


def rebinned(scan: Scan, distances: Array, focal_bins: float) -> Scan:
    """`distances` are from the axis to the focus, in pixels."""
    geometry, orbit = scan.geometry, scan.geometry.orbit
    bins, half_fan = _parallel_detector(geometry, float(distances.min()), focal_bins)
    angles = geometry.angles if orbit.closed else _complete_directions(orbit, half_fan)
    data = np.empty((len(angles), geometry.detector.rows, bins), scan.dtype)
    known = None if scan.measured is None else np.empty(data.shape, bool)
    for rows in geometry.detector.runs(geometry.detector.rows):
        edges = np.arange(geometry.detector.bins + 1) - geometry.detector.centers[rows.start]
        gammas = np.arctan((edges[1:] - 0.5) / focal_bins)
        turning = _to_directions(orbit, angles, gammas)
        # The focus, as far away as it was when each of a direction's rays was taken.
        taken_at = (distances[turning[0] // len(gammas)] * turning[1]).sum(axis=1)
        at_edges = np.pad(taken_at.reshape(len(angles), -1), ((0, 0), (1, 1)), "edge")
        offsets = (at_edges[:, 1:] + at_edges[:, :-1]) / 2 * np.sin(np.arctan(edges / focal_bins))
        _fill(scan, rows, (turning, _to_pixels(offsets, bins)), data, known)
        if known is not None:
            on_fan = np.abs(np.arange(bins) + 0.5 - bins / 2 - offsets[:, [0, -1]].mean(1)[:, None])
            known[:, rows] &= (on_fan <= np.ptp(offsets, axis=1)[:, None] / 2)[:, None]
    parallel = Geometry(geometry.grid, Detector.checked(bins, data.shape[1], None), angles)
    data = data if known is None else np.where(known, data, 0)
    return replace(scan, projections=data, geometry=parallel, measured=known)


def can_be_rebinned(geometry: Geometry, distances: Array, focal_bins: float) -> bool:
    half_fan = _parallel_detector(geometry, float(distances.min()), focal_bins)[1]
    return geometry.orbit.closed or _holds_half_a_turn(geometry.orbit, half_fan)


def _holds_half_a_turn(orbit: Orbit, half_fan: float) -> bool:
    spans = orbit.angles[orbit.arc_ends] - orbit.angles[orbit.arc_starts] - 2 * half_fan
    return bool((spans + 1.5 * orbit.step)[spans >= 0].sum() >= np.pi - SAME_ANGLE)


def _parallel_detector(geometry: Geometry, distance: float, focal_bins: float) -> tuple[int, float]:
    """Its bins, which span the fan or the grid, and half the angle of the fan that they use."""
    seen = distance * math.sin(math.atan(geometry.detector.bins / 2 / focal_bins))
    half = min(seen, geometry.grid.radius + 2)
    odd = max(geometry.grid.shape) % 2  # so that bins and pixels line up
    return max(2 * round(half - odd / 2) + odd, 2 - odd), math.asin(half / distance)


def _complete_directions(orbit: Orbit, half_fan: float) -> Array:
    """Even angles, for which the arcs of a short scan hold every ray."""
    firsts = orbit.angles[orbit.arc_starts] + half_fan
    spans = orbit.angles[orbit.arc_ends] - half_fan - firsts
    if not _holds_half_a_turn(orbit, half_fan):
        raise ValueError(
            f"{orbit.coverage}, but rebinning a fan of {np.degrees(2 * half_fan):.3g}° needs an "
            f"arc of {180 + np.degrees(2 * half_fan):.4g}°; mlem and osem take any angles."
        )
    arcs = [
        np.linspace(first, first + span, math.ceil(span / orbit.step - 1e-3) + 1)
        for first, span in zip(firsts, spans, strict=True)
        if span >= 0
    ]
    return checked_angles(np.concatenate(arcs))


def _to_directions(orbit: Orbit, angles: Array, gammas: Array) -> Mixing:
    """Each bin, from the views in which its ray has each of `angles`."""
    count = max(_TARGETS_AT_ONCE // len(gammas), 1)
    parts = [
        orbit.at((angles[first : first + count, None] + gammas).ravel())
        for first in range(0, len(angles), count)
    ]
    taps = max(part.views.shape[1] for part in parts)
    views, weights = (
        np.concatenate([np.pad(a, ((0, 0), (0, taps - a.shape[1]))) for a in arrays])
        for arrays in zip(*((part.views, part.weights) for part in parts), strict=True)
    )
    return views * len(gammas) + np.tile(np.arange(len(gammas)), len(angles))[:, None], weights


def _to_pixels(offsets: Array, bins: int) -> Mixing:
    """Means over even bins from those between each view's `offsets`, by way of their running sum.

    That keeps the counts and the sharpness, and averages where the fan's bins are the finer.
    """
    views, count = len(offsets), offsets.shape[1] - 1
    wanted = np.arange(bins + 1) - bins / 2
    places = np.array([np.interp(wanted, edges, np.arange(count + 1)) for edges in offsets])
    lowest = np.floor(places).astype(np.intp) - (_NODES // 2 - 1)
    basis = _lagrange_basis(places - lowest)
    # How much of the bins from `lowest` on the sum holds: all before, and none after.
    held = np.pad(np.cumsum(basis[..., ::-1], axis=-1)[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    sources = lowest[:, :-1, None] + np.arange(np.diff(lowest).max() + _NODES - 1)
    below, above = (
        np.take_along_axis(held[:, end], np.clip(sources + 1 - lowest[:, end, None], 0, _NODES), -1)
        for end in (slice(-1), slice(1, None))
    )
    sources = np.clip(sources, 0, count - 1) + count * np.arange(views)[:, None, None]
    weights = (above - below) * np.diff(offsets).ravel()[sources]
    return sources.reshape(views * bins, -1), weights.reshape(views * bins, -1)


def _lagrange_basis(places: Array) -> Array:
    """On the nodes 0, 1, 2..., in barycentric form."""
    nodes = np.arange(_NODES)
    gaps = places[..., None] - nodes
    terms = (-1.0) ** nodes * special.comb(_NODES - 1, nodes) / np.where(gaps == 0, 1e-30, gaps)
    return terms / terms.sum(axis=-1, keepdims=True)


def _fill(
    scan: Scan, rows: slice, steps: tuple[Mixing, Mixing], data: Array, known: Array | None
) -> None:
    signed = [(sources, weights.astype(scan.dtype)) for sources, weights in steps]

    def mixed(values: Array, mixings: list[Mixing]) -> Array:
        rays = np.ascontiguousarray(values.swapaxes(1, 2), scan.dtype).reshape(-1, values.shape[1])
        for sources, weights in mixings:
            rays, old = np.zeros((len(sources), rays.shape[1]), scan.dtype), rays
            kernels(scan.dtype).mix_rows(old, sources, weights, rays)
        return rays.reshape(len(data), -1, values.shape[1]).swapaxes(1, 2)

    def fill(first: int) -> None:
        part = slice(first, min(first + _SLICES_AT_ONCE, rows.stop))
        values = scan.projections[:, part]
        if scan.measured is not None and known is not None:
            sizes = [(sources, np.abs(weights)) for sources, weights in signed]
            known[:, part] = mixed(~scan.measured[:, part], sizes) <= _GUESSED
            values = filled(values, scan.measured[:, part])
        data[:, part] = mixed(values, signed)

    for_each(fill, range(rows.start, rows.stop, _SLICES_AT_ONCE), scan.workers)
