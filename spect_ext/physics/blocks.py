"""Coarser grids, whose voxels are whole blocks of a finer one's, and the way between them."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from ..geometry.grid import Grid


def block_means(array: Array, sizes: Sequence[int]) -> Array:
    """Means over blocks of `sizes`. The last value on an axis fills up its last block."""
    for axis, size in enumerate(sizes):
        if size > 1:
            starts, last = np.arange(0, array.shape[axis], size), array.shape[axis] - 1
            parts = (array.take(np.minimum(starts + k, last), axis) for k in range(size))
            array = sum(parts, np.zeros((), array.dtype)) / np.float32(size)
    return array


def block_grid(grid: Grid, deep: int, wide: int) -> Grid:
    """The grid of blocks of `deep` slices and `wide` rows and columns."""
    rows, columns = (-(-size // wide) for size in grid.shape)
    row, column = ((place + 0.5) / wide - 0.5 for place in grid.axis)
    return Grid(
        -(-grid.slices // deep),
        (rows, columns),
        (row, column),
        grid.pixel_size * wide,
        grid.slice_spacing * deep,
    )


def cubic_weights(places: Array) -> tuple[Array, Array]:
    """The four indices round each place, and their weights in a Catmull-Rom spline."""
    below = np.floor(places).astype(np.intp)
    t = (places - below)[..., None]
    powers = np.concatenate([t**0, t, t**2, t**3], axis=-1)
    basis = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
    return below[..., None] + np.arange(-1, 3), (powers @ basis).astype(np.float32)


def interpolated(array: Array, places: Array, axis: int) -> Array:
    """Linear along `axis`, and constant beyond its ends."""
    places = np.clip(places, 0, array.shape[axis] - 1)
    below = places.astype(np.intp)
    shares = (places - below).astype(array.dtype).reshape(-1, *[1] * (array.ndim - 1 - axis))
    low = array.take(below, axis)
    return low + shares * (array.take(np.minimum(below + 1, array.shape[axis] - 1), axis) - low)


def finer(array: Array, size: int, count: int, axis: int) -> Array:
    """The first `count` values at the middles of the parts of blocks of `size`."""
    if size == 1 and count == array.shape[axis]:
        return array
    return interpolated(array, (np.arange(count) + 0.5) / size - 0.5, axis)
