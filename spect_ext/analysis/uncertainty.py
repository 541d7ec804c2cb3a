"""How much a linear measure of an image would vary over repeated scans.

To first order, such a measure is a weighted sum of the counts. Its variance follows from the
weights, since each count's variance is its mean.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.threads import over_slices
from ..filters.poisson import level_of
from ..methods._shared.counts import interleaved
from ..methods._shared.problem import Part

_SUBSETS, _MOST_PASSES, _LENGTH, _MOMENTUM = 20, 20, 0.5, 0.8
_SETTLED = 0.04  # the change in the variance over a pass
_PROBE = 3e-3  # the largest relative change of a voxel, in a difference of gradients
_SCATTER_RANGE_CM = 3.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Of the counts, and of the estimate of scatter that is taken from them."""

    means: Array
    scatter: Array | None = None
    # The variance of an estimate from other windows, over its mean. None for one that was
    # simulated from these counts, which rises and falls with them.
    scatter_noise: float | None = 0.0
    pixel_size: float = 1.0

    def deviation(self, weights: Array) -> float:
        """Of ``sum(weights * (counts - scatter))``."""
        extra = 0.0
        if self.scatter is not None and self.scatter_noise is None:
            weights = weights - self._nearby(weights * self.scatter) / self._nearby_means
        elif self.scatter is not None and self.scatter_noise:
            extra = self.scatter_noise * float((weights**2 * self.scatter).sum(dtype=float))
        return math.sqrt(float((weights**2 * self.means).sum(dtype=float)) + extra)

    def redrawn_scatter(self, counts: Array, random: np.random.Generator) -> Array | None:
        """The estimate that would come with a repeated scan's `counts`."""
        if self.scatter is None or self.scatter_noise == 0:
            return self.scatter
        if self.scatter_noise is None:
            return self.scatter * np.maximum(self._nearby(counts), 0) / self._nearby_means
        drawn = self.scatter_noise * random.poisson(self.scatter / self.scatter_noise)
        return ndimage.gaussian_filter(drawn.astype(self.scatter.dtype), (0, 1, 1))

    def _nearby(self, data: Array) -> Array:
        width = 2 * round(1.7 * _SCATTER_RANGE_CM / self.pixel_size) + 1
        return ndimage.uniform_filter(data, (1, width, width), mode="constant")

    @functools.cached_property
    def _nearby_means(self) -> Array:
        return np.maximum(self._nearby(self.means), 1e-6 * self.means.max())


class PenalisedResponse:
    """The weights on the counts of a measure of a converged image: those of Fessler (1996).

    They are A u over the means, where (F + H) u is the measure's own weights, F is the Fisher
    information and H the prior's Hessian. Voxels at zero stay there. Subsets of views solve it.
    """

    def __init__(self, part: Part, image: Array) -> None:
        data, angles = part.data, part.data.system.geometry.angles
        self._part, self._image = part, image
        groups = interleaved(angles, max(min(_SUBSETS, len(angles) // 3), 1), data.measured)
        means = data.expected(image, part.workers)
        self._precisions = data.existing / (means + 1e-3 * level_of(means))
        self._subsets = [(data.of_views(views), self._precisions[views]) for views in groups]
        self._slope, curvature = self._derivatives(image)
        self._scaling = image / np.maximum(
            data.sensitivity(part.workers) + image * curvature, 1e-30
        )

    def weights(self, measure: Array) -> Array:
        """`measure` has a weight for each voxel of the wanted slices."""
        part, count = self._part, len(self._subsets)
        wanted, u, velocity = (np.zeros_like(self._image) for _ in range(3))
        wanted[part.field], variance = measure, 0.0
        for _ in range(_MOST_PASSES):
            mean, last, variance = np.zeros_like(u), variance, 0.0
            for data, precisions in self._subsets:
                projected = data.forward(u, part.workers)
                informed = data.transpose(precisions * projected, part.workers)
                variance += float((precisions * projected**2).sum(dtype=float))
                velocity *= _MOMENTUM
                velocity += _LENGTH * self._scaling * (wanted - count * informed - self._bent(u))
                u += velocity
                mean += u / count
            if abs(variance - last) <= _SETTLED * variance:
                break
        return (self._precisions * part.data.forward(mean, part.workers))[:, part.field]

    def _bent(self, u: Array) -> Array | float:
        """H u, from the change in the prior's gradient."""
        relative = float(np.abs(u / np.maximum(self._image, 1e-30)).max())
        if self._part.penalty is None or relative == 0:
            return 0.0
        step = _PROBE / relative
        return (self._derivatives(self._image + step * u)[0] - self._slope) / step

    def _derivatives(self, image: Array) -> tuple[Array, Array]:
        gradient, curvature = np.zeros_like(image), np.zeros_like(image)
        penalty = self._part.penalty

        def fill(block: slice, _: int) -> None:
            if penalty is not None:
                gradient[block], curvature[block] = penalty.derivatives(image, block)

        over_slices(fill, len(image), image[0].size, self._part.workers)
        return gradient, curvature
