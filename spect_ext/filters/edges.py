"""Smooths an image and spares its edges."""

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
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
    unit = np.abs(volume).max() or 1
    given = np.maximum(volume / unit, 0)
    roots = np.sqrt(given).sum(axis=(1, 2))
    levels = (given.sum(axis=(1, 2)) / np.where(roots > 0, roots, 1)) ** 2
    strengths = _STRENGTH_PER_NOISE * noise * levels * _GAMMA / neighbours.sum()
    strengths = strengths.astype(volume.dtype)[:, None, None]
    image, stepped = given.copy(), np.empty_like(given)

    def step(block: slice, _: int) -> None:
        gradient, curvature = penalty.derivatives(image, block)
        gradient *= strengths[block]
        gradient += image[block] - given[block]
        curvature *= _DAMPING * strengths[block]
        np.maximum(image[block] - gradient / (1 + curvature), 0, out=stepped[block])

    for _ in range(STEPS):
        over_slices(step, grid.slices, grid.pixels, workers)
        image, stepped = stepped, image
    # The penalty takes no negative values and lowers peaks, so wide means are put back.
    image *= unit
    image += ndimage.uniform_filter(volume - image, (1, _MEANS_KEPT, _MEANS_KEPT))
    return image * (volume != 0)
