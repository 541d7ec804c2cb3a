"""Tells whether values can be a body's attenuation in 1/cm."""

import numpy as np

from .._base.arrays import Array


def is_like_tissue(coefficient: float) -> bool:
    """Like soft tissue, at any energy used in SPECT."""
    return 0.04 < coefficient < 0.6


def dense_part(values: Array) -> Array:
    """The values that are neither air nor lung. Some must be above zero."""
    return values[values > 0.3 * np.quantile(values[values > 0], 0.99)]
