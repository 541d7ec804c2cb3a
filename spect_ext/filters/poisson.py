"""Measures the noise of counts, and tells them from data that were rescaled or corrected."""

import numpy as np

from .._base.arrays import Array
from ..geometry.orbit import orbit_of
from .wiener import noise_per_count, noise_share

_ENOUGH_BINS, _FEW = 1000, 3
_LEAST_VARIANCE = 0.4
_LEAST_SIDE = 12


def variance_per_count(counts: Array, measured: Array | None, angles: Array) -> float:
    """Of (views, slices, bins). It is 1 for Poisson counts."""
    return noise_per_count(*_as_sinograms(counts, measured, angles))


def noise_of(counts: Array, measured: Array | None, angles: Array) -> float:
    """The noise in (views, slices, bins), as a share of the signal."""
    return noise_share(*_as_sinograms(counts, measured, angles))


def _as_sinograms(
    counts: Array, measured: Array | None, angles: Array
) -> tuple[Array, Array | None]:
    """As (slices, views in order, bins)."""
    order = orbit_of(angles).in_order
    known = None if measured is None else measured[order].swapaxes(0, 1)
    return counts[order].swapaxes(0, 1), known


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
    # Sharp edges pass for noise, so only too little of it is a sign. 0 means unknown.
    if not 0 < noise < _LEAST_VARIANCE:
        return None
    return f"have a variance of {noise:.2g} times their mean"


def level_of(image: Array) -> float:
    """About the mean of what is not background."""
    roots = np.sqrt(image).sum(dtype=float)
    return float(image.sum(dtype=float) / roots) ** 2 if roots else 0.0
