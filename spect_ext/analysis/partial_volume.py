"""Regions' concentrations, free of the spill that blur causes: after Huesman (1984).

Each region's mask is projected, and one value for each is fitted to the counts. The unlabelled
rest of the body stays an image, with a level of its own round each region.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import advance
from ..geometry.margins import continued
from ..methods._pml_descent import level_of
from ..methods._shared.counts import Counts

_SPILL_CM = 0.8  # how far past a region's edge an image still shows it
_SURROUNDINGS_CM = 2.5
_TOUCHED = 0.05  # of a voxel


def fitted_regions(
    data: Counts, image: Array, shares: Sequence[Array], means: Array, workers: int
) -> Iterator[tuple[float, Array]]:
    """For each region, its value, and the weights on the unscattered counts that give it.

    `means` are the counts that the image and the scatter explain.
    """
    grid, margin, longer = data.system.geometry.grid, data.margin, data.with_open_ends()
    rows = slice(margin, -margin or None)
    voxel = np.array([grid.slice_spacing, grid.pixel_size, grid.pixel_size])
    within_memory("the regions' projections", (2 * len(shares) + 1) * data.counts.nbytes)

    def projected(volume: Array) -> Array:
        advance(1 / (2 * len(shares) + 1))
        return longer.forward(continued(volume.astype(image.dtype), margin), workers)[
            :, rows
        ].ravel()

    labelled = np.minimum(functools.reduce(np.add, shares), 1)
    rest = _without_spill(np.maximum(image, 0), labelled > _TOUCHED, voxel) * (1 - labelled)
    around = (rest * _near(share > _TOUCHED, _SURROUNDINGS_CM, voxel) for share in shares)
    basis = [projected(volume) for volume in itertools.chain(shares, [rest], around)]
    precisions = (data.existing / (means + 0.02 * level_of(means))).ravel()
    normal = np.array([[np.dot((b * precisions).astype(float), c) for c in basis] for b in basis])
    lengths = np.sqrt(np.diag(normal)).clip(1e-150)
    # The levels round neighbouring regions may be one and the same.
    inverse = np.linalg.pinv(normal / np.outer(lengths, lengths), 1e-6, hermitian=True)
    primary = data.counts if data.scatter is None else data.counts - data.scatter
    for row in (inverse / np.outer(lengths, lengths))[: len(shares)]:
        combined = functools.reduce(
            np.add, (factor * b for factor, b in zip(row, basis, strict=True))
        )
        weights = (combined * precisions).reshape(means.shape)
        yield float((weights * primary).sum()), weights.astype(means.dtype)


def _near(mask: Array, distance: float, voxel: Array) -> Array:
    """Within about `distance` of the mask."""
    return ndimage.maximum_filter(
        mask, 2 * np.maximum(np.rint(distance / voxel), 1).astype(int) + 1
    )


def _without_spill(image: Array, labelled: Array, voxel: Array) -> Array:
    """The image, carried on from afar into the voxels beside the regions."""
    beside = ndimage.distance_transform_edt(~labelled, voxel) <= max(_SPILL_CM, voxel.max())
    if beside.all():
        return image
    sigma, afar = _SPILL_CM / voxel, (~beside).astype(image.dtype)
    total, weight = (ndimage.gaussian_filter(a, sigma) for a in (image * afar, afar))
    return np.where(beside & (weight > 1e-3), total / np.maximum(weight, 1e-3), image)
