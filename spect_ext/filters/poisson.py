"""Tells measured counts from data that were rescaled or corrected."""

import numpy as np

from .._base.arrays import Array
from ..geometry.orbit import orbit_of
from .wiener import noise_per_count

_ENOUGH_BINS, _FEW, _MANY = 1000, 3, 300
_LEAST_SIDE = 12


def variance_per_count(counts: Array, measured: Array | None, angles: Array) -> float:
    """Of (views, slices, bins). It is 1 for Poisson counts."""
    order = orbit_of(angles).in_order
    known = None if measured is None else measured[order].swapaxes(0, 1)
    return noise_per_count(counts[order].swapaxes(0, 1), known)


def unlike_counts(counts: Array, measured: Array | None, angles: Array) -> str | None:
    """What shows that their noise is not that of Poisson counts, if anything."""
    lit = counts[counts > 0]
    distinct = np.unique(lit)
    if (distinct != np.rint(distinct)).any():
        return "are not whole numbers"
    if lit.size > 20 * len(distinct) > 20 and np.diff(distinct, prepend=0).min() > 1:
        return "come in steps of more than 1"
    if lit.size < _ENOUGH_BINS or np.median(lit) <= _FEW or min(counts.shape[::2]) < _LEAST_SIDE:
        return None
    noise = variance_per_count(counts, measured, angles)
    # With very many counts, sharp edges pass for noise. It is 0 if no three views are in a row.
    if noise == 0 or 0.4 < noise < (np.inf if np.median(lit) > _MANY else 4):
        return None
    return f"have a variance of {noise:.2g} times their mean"
