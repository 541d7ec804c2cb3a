"""Smooths an image and spares its edges."""

import numpy as np
from scipy import ndimage

from .._base.arrays import Array, largest_magnitude
from .._base.threads import over_slices
from ..geometry.grid import Grid
from .priors import Penalty, RelativeDifferencePrior

STEPS = 8  # each reaches one slice further
# A large gamma makes the relative-difference penalty a total variation with a soft middle.
_GAMMA = 30
# On the simulated torso, spheres and thorax, the least error lay near this from 2.5 to 50 s a view.
_STRENGTH_PER_NOISE = 3.5
_MEANS_KEPT = 11  # pixels
_DAMPING = 1.3  # all voxels move at once


def smoothed(volume: Array, grid: Grid, noise: Array, workers: int) -> Array:
    """`noise` is each slice's, as a share of the signal in its data. Zeros stay zero."""
    penalty = Penalty.checked(RelativeDifferencePrior(1, _GAMMA), grid)
    neighbours = penalty.neighbours[1] if grid.slices == 1 else penalty.neighbours
    unit = largest_magnitude(volume) or 1
    given, image, stepped = (np.empty_like(volume) for _ in range(3))
    strengths = np.empty((grid.slices, 1, 1), volume.dtype)

    def start(block: slice, _: int) -> None:
        image[block] = given[block] = np.maximum(volume[block] / unit, 0)
        roots = np.sqrt(given[block]).sum(axis=(1, 2))
        levels = (given[block].sum(axis=(1, 2)) / np.where(roots > 0, roots, 1)) ** 2
        strength = _STRENGTH_PER_NOISE * noise[block] * levels * _GAMMA / neighbours.sum()
        strengths[block, 0, 0] = strength

    def step(block: slice, _: int) -> None:
        gradient, curvature = penalty.derivatives(image, block)
        gradient *= strengths[block]
        gradient += image[block] - given[block]
        curvature *= _DAMPING * strengths[block]
        curvature += 1
        gradient /= curvature
        np.maximum(image[block] - gradient, 0, out=stepped[block])

    def finish(block: slice, _: int) -> None:
        # The penalty takes no negative values and lowers peaks, so wide means are put back.
        part = image[block]
        part *= unit
        part += ndimage.uniform_filter(volume[block] - part, (1, _MEANS_KEPT, _MEANS_KEPT))
        part *= volume[block] != 0

    over_slices(start, grid.slices, grid.pixels, workers)
    for _ in range(STEPS):
        over_slices(step, grid.slices, grid.pixels, workers)
        image, stepped = stepped, image
    over_slices(finish, grid.slices, grid.pixels, workers)
    return image
