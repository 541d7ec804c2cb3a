"""Projection through an attenuation map, its transpose, and the depths along the way."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array, aligned, staggered
from .._base.threads import cut, for_each, in_turns, over_slices
from .._kernels import kernels, kernels_for_lanes
from ..geometry.layout import Geometry
from .sweeps import Sweep, add_sweeps, opposite_pairs, sweeps_of, write_sweeps

_ROWS_AT_ONCE = 16
_DIRECTIONS_AT_ONCE = 64  # whose weights stay in the cache
_WORTH_A_THREAD = 2**20  # views times voxels


def worth_threads(geometry: Geometry, workers: int) -> int:
    """One for a job that takes less time than to start another."""
    samples = geometry.views * geometry.grid.slices * geometry.grid.pixels
    return 1 if samples < _WORTH_A_THREAD else workers


def _over_blocks(fill: Callable[[slice, int], None], geometry: Geometry, workers: int) -> None:
    over_slices(fill, geometry.grid.slices, geometry.grid.pixels, worth_threads(geometry, workers))


def _stacks(geometry: Geometry, dtype: DTypeLike) -> list[slice]:
    """A stack is the slices in one vector, which must share their centre."""
    return geometry.detector.runs(kernels(dtype).lanes())


def _oriented(sweep: Sweep, attenuation: Array | None, block: slice) -> Array | None:
    return None if attenuation is None else sweep.oriented(attenuation[block])


def project_rays(
    volume: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    *,
    rates: Array | None = None,
) -> Array:
    """Each slice's `rates`, per pixel, ask for the exponential transform."""
    grid, kernel, sweeps = geometry.grid, kernels(volume.dtype).project, sweeps_of(geometry)
    out = np.empty(geometry.data_shape, volume.dtype)
    scales = np.full(grid.slices, grid.pixel_size) if rates is None else rates

    def fill(block: slice, threads: int) -> None:
        def run(sweep: Sweep) -> None:
            opposites = None
            if attenuation is None and rates is None:
                ones, others = opposite_pairs(sweep, out.dtype)
                sweep, opposites = sweep.only(ones), np.where(others < 0, -1, sweep.views[others])
            images, maps = sweep.oriented(volume[block]), _oriented(sweep, attenuation, block)
            views = sweep.table, sweep.views, geometry.detector.centers[block], opposites
            kernel(images, maps, scales[block], rates is not None, *views, out[:, block])

        for_each(run, sweeps, threads)

    _over_blocks(fill, geometry, workers)
    return out


def add_backprojection(
    data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
) -> None:
    """Add the transpose of `project_rays` to `out`."""
    grid, kernel, sweeps = geometry.grid, kernels(out.dtype).backproject, sweeps_of(geometry)
    scales = np.full(grid.slices, grid.pixel_size)

    def fill(block: slice, threads: int) -> None:
        def add(sweep: Sweep, images: Array) -> None:
            views = sweep.table, sweep.views, geometry.detector.centers[block]
            maps = _oriented(sweep, attenuation, block)
            kernel(data[:, block], maps, scales[block], *views, images)

        add_sweeps(add, sweeps, out[block], threads)

    _over_blocks(fill, geometry, workers)


def project_layers(
    volume: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    radii: Array,
    knots: Array,
) -> Array:
    """Projections as (views, layers, slices, bins).

    The layers peak at the inner `knots` of distance from a collimator at `radii`.
    """
    sweeps = sweeps_of(geometry, radii)
    out = aligned((geometry.views, len(knots) - 2, *geometry.data_shape[1:]), volume.dtype)

    def fill(stack: slice, sweep: Sweep) -> None:
        images, maps = sweep.oriented(volume[stack]), _oriented(sweep, attenuation, stack)
        views = sweep.table, sweep.views, geometry.detector.centers[stack.start], knots
        kernel = kernels_for_lanes(out.dtype, len(images)).project_layers
        kernel(images, maps, geometry.grid.pixel_size, *views, out.swapaxes(1, 2)[:, stack])

    pairs = list(itertools.product(_stacks(geometry, out.dtype), sweeps))
    for_each(lambda pair: fill(*pair), pairs, worth_threads(geometry, workers))
    return out


def add_layers(
    layers: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    radii: Array,
    knots: Array,
    out: Array,
) -> None:
    """Add the transpose of `project_layers` to `out`."""
    sweeps = sweeps_of(geometry, radii)
    stacks, workers = _stacks(geometry, out.dtype), worth_threads(geometry, workers)

    def add(stack: slice, sweep: Sweep, images: Array) -> None:
        data, maps = layers.swapaxes(1, 2)[:, stack], _oriented(sweep, attenuation, stack)
        views = sweep.table, sweep.views, geometry.detector.centers[stack.start], knots
        kernel = kernels_for_lanes(out.dtype, len(images)).backproject_layers
        kernel(data, maps, geometry.grid.pixel_size, *views, images)

    def add_all(stack: slice) -> None:
        add_sweeps(functools.partial(add, stack), sweeps, out[stack], workers // len(stacks))

    if workers >= 2 * len(stacks):
        for_each(add_all, stacks, workers)
    else:
        in_turns(
            lambda one, sweep: add(one, sweep, sweep.oriented(out[one])), stacks, sweeps, workers
        )


def depths_to_camera(attenuation: Array, geometry: Geometry, workers: int) -> Array:
    """The divergent-beam transform, as (views, slices, rows, columns)."""
    out = np.zeros((geometry.views, *geometry.grid.volume_shape), attenuation.dtype)
    kernel, sweeps = kernels(out.dtype).divergent_beam, sweeps_of(geometry)

    def fill(block: slice, threads: int) -> None:
        def run(sweep: Sweep) -> None:
            maps, depths = sweep.oriented(attenuation[block]), sweep.oriented(out[:, block])
            kernel(maps, geometry.grid.pixel_size, sweep.table, sweep.views, depths)

        for_each(run, sweeps, threads)

    _over_blocks(fill, geometry, workers)
    return out


def attenuation_moments(
    attenuation: Array, geometry: Geometry, shares: Array, waves: Array, workers: int
) -> Array:
    """For each row of `waves`, the sum over views of share times wave times the projector's weight.

    Opposite views must have the same waves.
    """
    dtype, grid = attenuation.dtype, geometry.grid
    shares, waves, kernel = shares.astype(dtype), waves.astype(dtype), kernels(dtype).weight_moments
    shares_of: dict[Sweep, Array] = {}  # a view's own, and its opposite's
    for sweep in sweeps_of(geometry):
        ones, others = opposite_pairs(sweep, dtype)
        own = shares[sweep.views]
        both = np.stack([own[ones], own[others] * (others >= 0)], axis=1)
        for group in cut(len(ones), _DIRECTIONS_AT_ONCE):
            shares_of[sweep.only(ones[group])] = both[group]

    def put(sweep: Sweep, images: Array, overwrite: bool) -> None:
        views = sweep.table, shares_of[sweep], waves[:, sweep.views]
        kernel(sweep.oriented(attenuation), grid.pixel_size, *views, images, overwrite)

    out = staggered(len(waves), grid.volume_shape, dtype)
    return write_sweeps(put, list(shares_of), out, workers)


def piecewise_backprojection(
    pieces: Array, first: int, by_row: Array, by_column: Array, workers: int
) -> Array:
    """The sum over views of a piecewise polynomial at s = by_row[view] + by_column[view].

    Slower than the rest, but exact: `pieces` is (views, knots, coefficients), the knots
    being the integers from `first` on. One coefficient means the nearest knot's value.
    """
    out = np.zeros((by_row.shape[1], by_column.shape[1]))
    pieces, by_column = (np.ascontiguousarray(a, float) for a in (pieces, by_column))

    def fill(rows: slice) -> None:
        kernels(float).piecewise_backprojection(
            pieces, first, by_row[:, rows], by_column, out[rows]
        )

    for_each(fill, cut(len(out), _ROWS_AT_ONCE), workers)
    return out
