"""Regions' concentrations, free of the spill that blur causes: after Huesman (1984).

Each region's mask is projected, and one value for each is fitted to the counts. The unlabelled
rest of the body stays an image, with a level of its own round each region.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import advance
from ..filters.poisson import level_of
from ..geometry.margins import continued
from ..methods._shared.counts import Counts

_SPILL_CM = 0.8  # how far past a region's edge an image still shows it
_SURROUNDINGS_CM = 2.5
_TOUCHED = 0.05  # of a voxel


@dataclass(frozen=True, eq=False)
class Fitted:
    """A region's value, and how it changes with the unscattered counts and with the image."""

    value: float
    on_counts: Array
    on_image: Array


def fitted_regions(
    data: Counts, image: Array, shares: Sequence[Array], means: Array, workers: int
) -> Iterator[Fitted]:
    """`means` are the counts that the image and the scatter explain."""
    grid, margin, longer = data.system.geometry.grid, data.margin, data.with_open_ends()
    rows = slice(margin, -margin or None)
    voxel = np.array([grid.slice_spacing, grid.pixel_size, grid.pixel_size])
    within_memory("the regions' projections", (2 * len(shares) + 1) * data.counts.nbytes)

    def projected(volume: Array) -> Array:
        advance(1 / (2 * len(shares) + 1))
        counts = longer.forward(continued(volume.astype(image.dtype), margin), workers)
        return counts[:, rows].ravel()

    labelled = np.minimum(functools.reduce(np.add, shares), 1)
    despill = _Despill.of(labelled > _TOUCHED, voxel)
    rest = despill.forward(np.maximum(image, 0)) * (1 - labelled)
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
        weights = (combined * precisions).reshape(means.shape).astype(means.dtype)
        # What the rest's image gains, the region's value loses.
        taken = longer.transpose(np.pad(weights, ((0, 0), (margin, margin), (0, 0))), workers)
        on_image = -despill.transpose(taken[rows] * (1 - labelled))
        yield Fitted(float((weights * primary).sum(dtype=float)), weights, on_image)


def _near(mask: Array, distance: float, voxel: Array) -> Array:
    """Within about `distance` of the mask."""
    return ndimage.maximum_filter(
        mask, 2 * np.maximum(np.rint(distance / voxel), 1).astype(int) + 1
    )


@dataclass(frozen=True, eq=False)
class _Despill:
    """A linear map that carries an image on from afar into the voxels beside the regions."""

    afar: Array
    gains: Array  # 0 where the image is kept
    sigma: Array

    @classmethod
    def of(cls, labelled: Array, voxel: Array) -> "_Despill":
        afar = ndimage.distance_transform_edt(~labelled, voxel) > max(_SPILL_CM, voxel.max())
        weight = ndimage.gaussian_filter(afar.astype(np.float32), _SPILL_CM / voxel)
        return cls(afar, (~afar & (weight > 1e-3)) / np.maximum(weight, 1e-3), _SPILL_CM / voxel)

    def forward(self, image: Array) -> Array:
        carried = self.gains * ndimage.gaussian_filter(image * self.afar, self.sigma)
        return np.where(self.gains > 0, carried, image)

    def transpose(self, image: Array) -> Array:
        carried = self.afar * ndimage.gaussian_filter(image * self.gains, self.sigma)
        return carried + image * (self.gains == 0)
