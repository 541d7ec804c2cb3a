"""Projection through an attenuation map, its transpose, and the depths along the way."""

from collections.abc import Callable

import numpy as np

from .._geometry import Geometry
from .._kernels import kernels
from .._parallel import for_each, over_slices
from .._validation import Array
from .sweeps import Sweep, add_sweeps, sweeps_of

_ONE_LAYER = np.zeros(3)
_WORTH_A_THREAD = 2**21  # views times voxels


def _over_blocks(fill: Callable[[slice, int], None], geometry: Geometry, workers: int) -> None:
    small = geometry.views * geometry.slices * geometry.pixels < _WORTH_A_THREAD
    over_slices(fill, geometry.slices, geometry.pixels, 1 if small else workers)


def _oriented(sweep: Sweep, attenuation: Array | None, block: slice) -> Array | None:
    return None if attenuation is None else sweep.oriented(attenuation[block])


def project_layers(
    volume: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    *,
    rates: Array | None = None,
    radii: Array | None = None,
    knots: Array = _ONE_LAYER,
) -> Array:
    """Projections as (views, layers, slices, bins).

    Each slice's `rates`, per pixel, ask for the exponential transform. Layers peak at the inner
    `knots` of distance from a collimator at `radii`.
    """
    out = np.empty((geometry.views, len(knots) - 2, geometry.slices, geometry.bins), volume.dtype)
    scales = np.full(geometry.slices, geometry.pixel_size) if rates is None else rates
    kernel, sweeps = kernels(out.dtype).project, sweeps_of(geometry, radii)

    def fill(block: slice, threads: int) -> None:
        def run(sweep: Sweep) -> None:
            kernel(
                sweep.oriented(volume[block]),
                _oriented(sweep, attenuation, block),
                scales[block],
                rates is not None,
                sweep.table,
                sweep.views,
                geometry.centers[block],
                knots,
                out[:, :, block],
            )

        for_each(run, sweeps, threads)

    _over_blocks(fill, geometry, workers)
    return out


def project_rays(
    volume: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    *,
    rates: Array | None = None,
) -> Array:
    return project_layers(volume, geometry, attenuation, workers, rates=rates)[:, 0]


def add_backprojection(
    layers: Array,
    geometry: Geometry,
    attenuation: Array | None,
    workers: int,
    out: Array,
    *,
    radii: Array | None = None,
    knots: Array = _ONE_LAYER,
) -> None:
    """Add the transpose of `project_layers` to `out`."""
    scales = np.full(geometry.slices, geometry.pixel_size)
    kernel, sweeps = kernels(out.dtype).backproject, sweeps_of(geometry, radii)

    def fill(block: slice, threads: int) -> None:
        def add(sweep: Sweep, images: Array) -> None:
            kernel(
                layers[:, :, block],
                _oriented(sweep, attenuation, block),
                scales[block],
                sweep.table,
                sweep.views,
                geometry.centers[block],
                knots,
                images,
            )

        add_sweeps(add, sweeps, out[block], threads)

    _over_blocks(fill, geometry, workers)


def depths_to_camera(attenuation: Array, geometry: Geometry, workers: int) -> Array:
    """The divergent-beam transform, as (views, slices, rows, columns)."""
    out = np.zeros((geometry.views, *geometry.volume_shape), attenuation.dtype)
    kernel, sweeps = kernels(out.dtype).divergent_beam, sweeps_of(geometry)

    def fill(block: slice, threads: int) -> None:
        def run(sweep: Sweep) -> None:
            maps, depths = sweep.oriented(attenuation[block]), sweep.oriented(out[:, block])
            kernel(maps, geometry.pixel_size, sweep.table, sweep.views, depths)

        for_each(run, sweeps, threads)

    _over_blocks(fill, geometry, workers)
    return out


def attenuation_moments(
    attenuation: Array, geometry: Geometry, factors: Array, workers: int
) -> Array:
    """For each row of `factors`, the sum over views of its factor times the projector's weight."""
    factors = factors.astype(attenuation.dtype)
    kernel = kernels(attenuation.dtype).weight_moments

    def add(sweep: Sweep, images: Array) -> None:
        maps = sweep.oriented(attenuation)
        kernel(maps, geometry.pixel_size, sweep.table, factors[:, sweep.views], images)

    out = np.zeros((len(factors), *geometry.volume_shape), attenuation.dtype)
    return add_sweeps(add, sweeps_of(geometry), out, workers)
