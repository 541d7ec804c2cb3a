"""Monte Carlo transport: from an image to what each cell scatters toward a ring of azimuths.

Every flight is tallied along its whole ray, weighted by its transmission, with the chance of
scattering from there into each azimuth and being counted: a track-length estimator joined to
forced detection. The cost does not depend on the number of views.
"""

import math

import numpy as np

from .._base.arrays import Array
from .._base.messages import advance
from .._base.threads import cut, in_order
from .._kernels.compton import Transport
from ..geometry.detector import Detector
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from .medium import Medium
from .photons import Line
from .rays import depths_to_camera

# In cm: how far the body goes on past each end, and over what distance its sampling thins by e.
_REACH, _FALLOFF = 20.0, 6.0
_BATCH = 2**16
_AZIMUTHS = (12, 64)  # the kernel has room for no more
_AZIMUTHS_PER_ANGLE = 1.1
EVERY_ORDER = 100


def scattered_flux(
    activity: Array,
    grid: Grid,
    medium: Medium,
    line: Line,
    photons: int,
    seed: int,
    workers: int,
    orders: int = EVERY_ORDER,
) -> Array:
    """As (azimuths, slices, rows, columns) of cells; azimuths are evenly spaced view angles.

    Times Compton's coefficient it is the activity that, attenuated like the line itself, gives
    that view's scatter. `activity` is on `grid`, which begins at the map's first slice.
    """
    cells, angles = medium.cell_grid, _azimuths(line)
    maps = medium.in_cells(medium.attenuation)
    transport = _transport(medium, maps, line, angles, orders)
    voxel = _voxel_size(grid) / _voxel_size(cells)
    corner = np.append(medium.margin, np.add(cells.axis, 0.5) - np.add(grid.axis, 0.5) * voxel[1:])
    ends, falloff = corner[0] + voxel[0] * np.r_[0, grid.slices], _FALLOFF / cells.slice_spacing
    sources, ranks = _sources(activity, grid, beyond=medium.margin > 0)
    random = np.random.default_rng(seed)
    offsets, key, tilts = random.random(3), int(random.integers(2**63)), line.tilts()
    shape = (*cells.volume_shape, 2 * len(angles))

    def follow(batch: slice) -> Array:
        even = (np.arange(batch.start, batch.stop) + offsets[2]) * (ranks[-1] / photons)
        chosen = sources[np.minimum(np.searchsorted(ranks, even), len(ranks) - 1)]
        indices = np.stack(np.unravel_index(chosen, (grid.slices + 2, *grid.shape)), axis=1)
        tally = np.zeros(shape, np.float32)
        places = corner + (indices - (1, 0, 0)) * voxel
        transport.follow(places, voxel, ends, falloff, tilts, offsets, key, batch.start, tally)
        return tally

    total, batches = np.zeros(shape, np.float32), cut(photons, _BATCH)
    for tally in in_order(follow, batches, workers):
        total += tally
        advance(1 / len(batches))

    counted, extra = np.moveaxis(total.reshape(*shape[:3], -1, 2), (4, 3), (0, 1))
    ring = Geometry(cells, Detector.checked(max(cells.shape), cells.slices, None), angles)
    extra_depths = depths_to_camera(maps, ring, workers) * (extra / np.maximum(counted, 1e-30))
    # A voxel of value 1 sends 1 into each steradian, and a step is one cell's width long.
    emitted = 4 * np.pi * ranks[-1] * _voxel_size(grid).prod() / photons
    per_step = emitted / (cells.slice_spacing * cells.pixel_size)
    return counted * np.exp(-extra_depths) * np.float32(per_step)


def _voxel_size(grid: Grid) -> Array:
    return np.array([grid.slice_spacing, grid.pixel_size, grid.pixel_size])


def _azimuths(line: Line) -> Array:
    """Enough to interpolate between: the window accepts a narrower cone at a higher energy."""
    wanted = _AZIMUTHS_PER_ANGLE * 2 * np.pi / max(line.typical_angle(), 1e-3)
    count = int(np.clip(4 * math.ceil(wanted / 4), *_AZIMUTHS))
    return 2 * np.pi * np.arange(count) / count


def _transport(medium: Medium, maps: Array, line: Line, angles: Array, orders: int) -> Transport:
    compton = medium.in_cells(line.compton_coefficients(medium.attenuation))
    # A collision just before a cell of air happened in tissue.
    shares = np.divide(compton, maps, out=np.ones_like(maps), where=maps > 0)
    return Transport(
        np.stack([maps, shares], axis=-1),
        _voxel_size(medium.cell_grid),
        _REACH,
        np.stack([line.softening(line.shifts), np.sqrt(line.accepted(line.shifts))], axis=1),
        line.responses(),
        np.stack([-np.cos(angles), -np.sin(angles)], axis=1).astype(np.float32),
        line.shifts[1],
        line.wavelength,
        line.per_cosine,
        orders,
    )


def _sources(activity: Array, grid: Grid, beyond: bool) -> tuple[Array, Array]:
    """The flat indices of the voxels that emit, and their running total.

    A slice is added at each end, which stands for the activity past it.
    """
    slices_past = beyond * _FALLOFF / grid.slice_spacing
    emitters = np.concatenate([activity[:1] * slices_past, activity, activity[-1:] * slices_past])
    sources = np.flatnonzero(emitters)
    return sources, np.cumsum(emitters.ravel()[sources], dtype=float)
