"""Penalties on the differences between neighbouring pixels."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._geometry import Geometry
from .._kernels import kernels
from .._validation import Array, positive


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
        positive("beta", self.beta, or_zero=True)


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
        positive("beta", self.beta, or_zero=True)
        positive("gamma", self.gamma, or_zero=True)


Prior = QuadraticPrior | RelativeDifferencePrior


@dataclass(frozen=True, eq=False)
class Penalty:
    """A prior on a grid, applied by De Pierro's separable update (IEEE TMI 14, 1995).

    Each new value lies between its EM value and a mean of its neighbours, so it stays
    non-negative and bounded however strong the penalty is.
    """

    neighbours: Array
    gamma: float | None

    @classmethod
    def checked(cls, prior: object, geometry: Geometry, subsets: int) -> "Penalty":
        if not isinstance(prior, Prior):
            raise TypeError(
                f"prior is {prior!r}; pass a QuadraticPrior or a RelativeDifferencePrior."
            )
        z, y, x = np.mgrid[-1:2, -1:2, -1:2]
        distance = np.sqrt((z * geometry.slice_spacing / geometry.pixel_size) ** 2 + y**2 + x**2)
        distance[(distance == 0) | ((z != 0) & (not prior.across_slices))] = np.inf
        gamma = prior.gamma if isinstance(prior, RelativeDifferencePrior) else None
        return cls(prior.beta / subsets / distance, gamma)

    @property
    def couples_slices(self) -> bool:
        return bool(self.neighbours[0].any())

    def apply(
        self, image: Array, block: slice, sensitivity: Array, floors: Array, stepped: Array
    ) -> None:
        """Turn `stepped`, the EM step of ``image[block]``, into the penalised one."""
        kernels(image.dtype).penalised_step(
            image,
            block.start,
            sensitivity,
            floors,
            self.neighbours.astype(image.dtype),
            self.gamma is not None,
            self.gamma or 0,
            stepped,
        )
