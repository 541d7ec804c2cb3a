"""Minimal-residual Krylov steps for a stack of independent equations, one for each slice."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._kernels import kernels


class _Direction(NamedTuple):
    vectors: list[Array]  # its image under the operator, and then its companions
    square: Array  # of the image's length, and infinite in place of 0


@dataclass(eq=False)
class MinimalResidual:
    """The iterates of GMRES, in the form of Eisenstat, Elman and Schultz (GCR, 1983).

    SciPy's solves one equation at a time, and shows no iterate but at a restart.
    """

    residual: Array
    _directions: list[_Direction] = field(default_factory=list)

    @property
    def norms(self) -> Array:
        return norms(self.residual)

    def step(self, image: Array, *companions: Array) -> list[Array]:
        """Given the operator's `image` of the residual, the change in each of the `companions`.

        A companion is any linear function of the residual. The change in the residual's own
        copy is the change in the solution.
        """
        new = [np.array(vector, order="C") for vector in (image, *companions)]
        for old in self._directions:
            overlap = _dot(new[0], old.vectors[0]) / old.square
            for vector, known in zip(new, old.vectors, strict=True):
                _add_multiples(-overlap, known, vector)
        square = _dot(new[0], new[0])
        self._directions.append(_Direction(new, np.where(square > 0, square, np.inf)))
        distance = _dot(new[0], self.residual) / self._directions[-1].square
        self.residual = self.residual - distance * new[0]
        return [distance * vector for vector in new[1:]]

    def restart(self) -> None:
        self._directions.clear()


def norms(stack: Array) -> Array:
    return np.sqrt(_dot(stack, stack)).ravel()


def peaks(stack: Array) -> Array:
    """What to divide each slice by, so that squares neither overflow nor vanish."""
    largest = np.abs(stack).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)


def _add_multiples(factors: Array, stack: Array, out: Array) -> None:
    count = len(stack)
    kernels(out.dtype).mix_rows(
        stack.reshape(count, -1),
        np.arange(count)[:, None],
        factors.reshape(count, 1).astype(out.dtype),
        out.reshape(count, -1),
    )


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("kij,kij->k", one, other)[:, None, None]
