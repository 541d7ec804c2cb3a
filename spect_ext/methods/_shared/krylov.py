"""Minimal-residual Krylov steps for a stack of independent equations, one for each slice."""

from dataclasses import dataclass, field

import numpy as np

from ..._base.arrays import Array


@dataclass(eq=False)
class MinimalResidual:
    """The iterates of GMRES, in the form of Eisenstat, Elman and Schultz (GCR, 1983).

    SciPy's solves one equation at a time, and shows no iterate but at a restart.
    """

    residual: Array
    # Each direction's image under the operator, of length 1, and then its companions.
    _directions: list[list[Array]] = field(default_factory=list)

    @property
    def norms(self) -> Array:
        return norms(self.residual)

    def step(self, image: Array, *companions: Array) -> list[Array]:
        """Given the operator's `image` of the residual, the change in each of the `companions`.

        A companion is any linear function of the residual. The change in the residual's own
        copy is the change in the solution.
        """
        new = [np.array(vector) for vector in (image, *companions)]
        for old in self._directions:
            overlap = _dot(new[0], old[0])
            for vector, known in zip(new, old, strict=True):
                vector -= overlap * known
        length = np.sqrt(_dot(new[0], new[0]))
        for vector in new:
            vector /= np.where(length > 0, length, np.inf)
        self._directions.append(new)
        distance = _dot(new[0], self.residual)
        self.residual = self.residual - distance * new[0]
        return [distance * vector for vector in new[1:]]


def norms(stack: Array) -> Array:
    return np.sqrt(_dot(stack, stack)).ravel()


def peaks(stack: Array) -> Array:
    """What to divide each slice by, so that squares neither overflow nor vanish."""
    largest = np.abs(stack).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("kij,kij->k", one, other)[:, None, None]
