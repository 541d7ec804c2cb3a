"""Circular convolution of zero-padded rows and images, by the kernels' Fourier transform.

It puts a row in each lane of a vector and never stores a spectrum. With scipy.fft in its place,
the analytic methods would spend much more time here.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from .._base.arrays import Array
from .._kernels import kernels

if TYPE_CHECKING:
    from .._kernels.loops import Refinement

_WIDEST_VECTOR = 16


@functools.lru_cache(maxsize=64)
def padded_size(least: int) -> int:
    """The next size that the transform takes."""
    odd_parts = (_WIDEST_VECTOR * 3**power for power in range(3))
    return min(part << max(math.ceil(math.log2(least / part)), 0) for part in odd_parts)


def signed_offsets(size: int) -> Array:
    return np.rint(fft.fftfreq(size, 1 / size))


@dataclass(frozen=True, eq=False)
class _Plan:
    radices: Array
    roots: Array
    frequencies: Array  # the index of the one at each place of a spectrum


@functools.lru_cache(maxsize=64)
def plan_of(size: int, dtype: np.dtype[np.floating]) -> _Plan:
    radices: list[int] = []
    for radix in (4, 2, 3):
        while size // math.prod(radices) % radix == 0:
            radices.insert(0, radix)  # the kernels count on a last pass of 4
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    frequencies = np.arange(size).reshape(radices[::-1]).T.ravel()
    return _Plan(np.array(radices, np.intp), _parts(roots, dtype), frequencies)


def _parts(values: Array, dtype: np.dtype[np.floating]) -> Array:
    return np.stack([values.real, values.imag], axis=-1).astype(dtype)


def planned(
    responses: Sequence[Array], first: int, dtype: np.dtype[np.floating]
) -> tuple[_Plan, Array]:
    """The transform's plan, and the responses in its order, for results from position `first` on.

    A response has the frequencies of a real FFT of a `padded_size` on its last axis.
    """
    half = np.array(responses, complex)
    size = 2 * (half.shape[-1] - 1)
    half *= np.exp(2j * np.pi * first * fft.rfftfreq(size)) / size
    half[..., -1] = half[..., -1].real
    whole, plan = np.concatenate([half, half[..., -2:0:-1].conj()], axis=-1), plan_of(size, dtype)
    return plan, np.ascontiguousarray(_parts(whole[..., plan.frequencies], dtype))


def filtered(data: Array, responses: Sequence[Array], kept: range, *, axis: int = 0) -> Array:
    """For each response, the `kept` positions of the filtered rows of `data`.

    For 3-D data a response may have a row for each entry along `axis`. Positions before the data
    are negative.
    """
    plan, ordered = planned([np.atleast_2d(one) for one in responses], kept.start, data.dtype)
    out = np.empty((len(responses), *data.shape[:-1], len(kept)), data.dtype)

    def grouped(rows: Array) -> Array:
        """With the groups of rows that share a response on the third axis from the end."""
        if ordered.shape[1] > 1:
            return rows.swapaxes(-3, axis - 3)
        return rows.reshape(*rows.shape[: -data.ndim], 1, -1, rows.shape[-1])

    kernels(data.dtype).filter_rows(
        grouped(np.ascontiguousarray(data)), plan, ordered, grouped(out)
    )
    return out


class ImageFilters:
    """An even number of real, even responses, each given on the whole grid of a 2-D FFT."""

    def __init__(self, responses: Array, dtype: np.dtype[np.floating]) -> None:
        self._loops = kernels(dtype)  # the responses are laid out for these
        self._plans = [plan_of(size, dtype) for size in responses.shape[1:]]
        down, across = (plan.frequencies for plan in self._plans)
        ordered = responses[:, down[:, None], across] / responses[0].size
        bands = ordered.reshape(len(responses) // 2, 2, -1, self._loops.lanes(), len(across))
        self._responses = np.ascontiguousarray(bands.transpose(0, 2, 4, 1, 3), dtype)

    def refinement(self, image: Array, scales: Array, factors: Array) -> "Refinement":
        """Steps toward the x that solves x = image + A x.

        A x is the sum over k of ``x * scales * factors[k]``, filtered by response k, and 0 where
        `scales` is.
        """
        down, across = self._plans
        return self._loops.Refinement(image, scales, factors, down, across, self._responses)
