"""Penalties on the differences between neighbouring pixels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

import numpy as np

from .._base.arrays import Array
from .._base.validation import positive
from .._kernels import kernels
from ..geometry.grid import Grid
from ..geometry.slices import Reach


@dataclass(frozen=True)
class QuadraticPrior:
    """The penalty ``beta * sum(w * (a - b)**2 / 2)`` over pairs of neighbours.

    `w` is one over their distance in pixels. The penalty is taken from the log-likelihood.

    Parameters
    ----------
    beta : float
        The strength. For the same effect, divide it by any factor that the counts grow by.
    across_slices : bool
        In a volume, use 26 neighbours, not the 8 of the same slice.
    """

    beta: float
    _: KW_ONLY
    across_slices: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", positive("beta", self.beta, or_zero=True))


@dataclass(frozen=True)
class RelativeDifferencePrior:
    """The penalty ``beta * sum(w * (a - b)**2 / (a + b + gamma * abs(a - b)))``.

    It spares edges. The sum and `w` are as for `QuadraticPrior`.

    Parameters
    ----------
    beta : float
        The strength. Its effect does not depend on the scale of the counts.
    gamma : float
        Larger values smooth less across edges.
    across_slices : bool
        In a volume, use 26 neighbours, not the 8 of the same slice.

    References
    ----------
    J. Nuyts, D. Bequé, P. Dupont and L. Mortelmans, A concave prior penalizing relative
    differences for maximum-a-posteriori reconstruction in emission tomography,
    IEEE Trans. Nucl. Sci. 49 (2002).
    """

    beta: float
    gamma: float = 2.0
    _: KW_ONLY
    across_slices: bool = True

    def __post_init__(self) -> None:
        for name in ("beta", "gamma"):
            object.__setattr__(self, name, positive(name, getattr(self, name), or_zero=True))


Prior = QuadraticPrior | RelativeDifferencePrior
OptionalPrior = Annotated[
    Prior | None, Reach(lambda prior, _: math.inf if getattr(prior, "across_slices", 0) else 0)
]


@dataclass(frozen=True, eq=False)
class Penalty:
    """A prior on a grid."""

    neighbours: Array  # the weight of each, by its offset plus 1
    gamma: float | None  # None for the quadratic
    scales: Array | None = None  # a pair's weight is multiplied by those of both its voxels
    guide: Array | None = None  # and by 1 / (1 + d**2)**2, where d is their difference in this

    @classmethod
    def checked(cls, prior: object, grid: Grid) -> "Penalty":
        if not isinstance(prior, Prior):
            raise TypeError(
                f"prior is {prior!r}; pass a QuadraticPrior or a RelativeDifferencePrior."
            )
        z, y, x = np.mgrid[-1:2, -1:2, -1:2]
        distance = np.sqrt((z * grid.slice_spacing / grid.pixel_size) ** 2 + y**2 + x**2)
        distance[(distance == 0) | ((z != 0) & (not prior.across_slices))] = np.inf
        gamma = prior.gamma if isinstance(prior, RelativeDifferencePrior) else None
        return cls(prior.beta / distance, gamma)

    @property
    def couples_slices(self) -> bool:
        return bool(self.neighbours[0].any())

    def scaled(self, factor: float) -> "Penalty":
        return replace(self, neighbours=self.neighbours * factor)

    def each(self, change: Callable[[Array], Array]) -> "Penalty":
        """With `change` applied to those parts that are volumes."""
        scales, guide = (None if a is None else change(a) for a in (self.scales, self.guide))
        return replace(self, scales=scales, guide=guide)

    def value(self, image: Array) -> float:
        total = 0.0
        for weight, here, there in self._pairs():
            a, b = image[here].astype(float), image[there]
            spread = 2 if self.gamma is None else a + b + self.gamma * np.abs(a - b) + 1e-18
            terms = (a - b) ** 2 / spread
            if self.scales is not None:
                terms *= self.scales[here] * self.scales[there]
            if self.guide is not None:
                terms /= (1 + (self.guide[here].astype(float) - self.guide[there]) ** 2) ** 2
            total += weight * float(terms.sum())
        return total

    def derivatives(self, image: Array, block: slice) -> tuple[Array, Array]:
        """The gradient in a block of slices, and the curvature.

        Each pair's curvature is its slope over its difference (Huber's): the true one where
        the two are equal, and more elsewhere.
        """
        gradient, curvature = np.empty((2, *image[block].shape), image.dtype)
        kernels(image.dtype).prior_derivatives(*self._for_kernel(image, block), gradient, curvature)
        return gradient, curvature

    def step(
        self, image: Array, block: slice, sensitivity: Array, floors: Array, ratios: Array
    ) -> None:
        """Replace the backprojected `ratios` of a block by De Pierro's update of it."""
        kernels(image.dtype).penalised_step(
            *self._for_kernel(image, block), sensitivity, floors, ratios
        )

    def _for_kernel(
        self, image: Array, block: slice
    ) -> tuple[Array, Array | None, Array | None, int, Array, bool, float]:
        weights, relative = self.neighbours.astype(image.dtype), self.gamma is not None
        return image, self.scales, self.guide, block.start, weights, relative, self.gamma or 0

    def _pairs(self) -> Iterator[tuple[float, tuple[slice, ...], tuple[slice, ...]]]:
        """Each direction once: its weight, and the indices of its two ends."""
        ends = (slice(1, None), slice(None), slice(-1))
        for offset in np.argwhere(self.neighbours > 0):
            if tuple(offset) > (1, 1, 1):
                here, there = (tuple(ends[i] for i in side) for side in (offset, 2 - offset))
                yield float(self.neighbours[tuple(offset)]), here, there
