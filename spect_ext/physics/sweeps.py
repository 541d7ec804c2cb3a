"""Sorts views into the groups that the kernels sweep, and runs the groups on threads."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.threads import for_each, in_order
from ..geometry.layout import Geometry
from ..geometry.orbit import SAME_ANGLE

# A group is long enough to repay copying the image, and short enough to interrupt.
_FEWEST_VIEWS = 64
_SAMPLES = 2**24


@dataclass(frozen=True, eq=False)
class Sweep:
    """Views that step through the image the same way: by rows, or if `transposed` by columns."""

    views: Array
    table: Array  # a row per view, as `view_from` in rays.pyx reads it
    transposed: bool

    def oriented(self, images: Array) -> Array:
        return images.swapaxes(-1, -2) if self.transposed else images

    def only(self, places: Array) -> "Sweep":
        return Sweep(self.views[places], self.table[places], self.transposed)


@functools.lru_cache(maxsize=64)
def opposite_pairs(sweep: Sweep, dtype: np.dtype[np.floating]) -> tuple[Array, Array]:
    """Places in the sweep: one view on each direction of lines, and its opposite or -1."""
    slopes, sides = sweep.table[:, 1] / sweep.table[:, 0], sweep.table[:, 3] > 0
    opposites, kept = np.full(len(slopes), -1), np.ones(len(slopes), bool)
    rounding = 8 * np.finfo(dtype).eps
    for pair in itertools.pairwise(np.argsort(slopes, kind="stable")):
        one, other = sorted(pair)
        free = kept[pair[0]] and opposites[pair[0]] < 0
        if free and sides[one] != sides[other] and abs(slopes[one] - slopes[other]) < rounding:
            opposites[one], kept[other] = other, False
    return np.flatnonzero(kept), opposites[kept]


def sweeps_of(
    geometry: Geometry, radii: Array | None = None, *, cheap: bool = False
) -> Sequence[Sweep]:
    """`radii` are the collimator's. `cheap` kernels get longer groups."""
    size = max(_FEWEST_VIEWS * (4 if cheap else 1), _SAMPLES // geometry.grid.pixels)
    radii = np.zeros(geometry.views) if radii is None else radii
    return _grouped(geometry.angles.tobytes(), radii.tobytes(), geometry.grid.axis, size)


@functools.lru_cache(maxsize=256)
def _grouped(
    angle_bytes: bytes, radius_bytes: bytes, axis: tuple[float, float], size: int
) -> Sequence[Sweep]:
    angles, radii = np.frombuffer(angle_bytes), np.frombuffer(radius_bytes)
    # Diagonal views go to the next quarter however they were rounded.
    quarters = np.floor((angles + SAME_ANGLE) / (np.pi / 2) + 0.5) % 4
    cos, sin = (np.where(np.abs(v) < 1e-14, 0, v) for v in (np.cos(angles), np.sin(angles)))
    row, column = (np.full(len(angles), index) for index in axis)
    tables = (
        np.stack([cos, -sin, -sin, -cos, row, column, radii], axis=1),
        np.stack([-sin, cos, -cos, -sin, column, row, radii], axis=1),
    )
    sweeps = []
    kinds = quarters % 2
    for kind in np.unique(kinds).astype(int):
        members = np.flatnonzero(kinds == kind)
        members = members[np.argsort(quarters[members], kind="stable")]
        for views in np.array_split(members, -(-len(members) // size)):
            sweeps.append(Sweep(views, tables[kind][views], bool(kind)))
    return sweeps


def add_sweeps(
    add: Callable[[Sweep, Array], None], sweeps: Sequence[Sweep], out: Array, workers: int
) -> Array:
    """Call ``add(sweep, images)`` for each sweep; they reach `out` in order on any threads."""
    if workers == 1 or len(sweeps) == 1:
        for_each(lambda sweep: add(sweep, sweep.oriented(out)), sweeps, 1)
        return out

    def alone(sweep: Sweep) -> Array:
        partial = np.zeros_like(out)
        add(sweep, sweep.oriented(partial))
        return partial

    for partial in in_order(alone, sweeps, workers):
        out += partial
    return out


def write_sweeps(
    put: Callable[[Sweep, Array, bool], None], sweeps: Sequence[Sweep], out: Array, workers: int
) -> Array:
    """As `add_sweeps` onto zeros. ``put(sweep, images, overwrite)`` may spare writing those."""
    if workers > 1:
        out.fill(0)
    return add_sweeps(lambda s, images: put(s, images, s is sweeps[0]), sweeps, out, workers)
