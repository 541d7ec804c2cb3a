"""Stand-ins for unmeasured bins, so that filters meet no false edge."""

import numpy as np

from .._validation import Array


def filled(data: Array, known: Array, *, slope_for: int = 0) -> Array:
    """`data` with each unknown bin taken from the nearest known one of its view and slice.

    The data's slope is carried on for `slope_for` bins. Rows with no known bin become 0.
    """
    bins = data.shape[-1]
    index = np.arange(bins, dtype=np.int32)
    before = np.maximum.accumulate(np.where(known, index, -2 * bins), axis=-1)
    after = np.minimum.accumulate(np.where(known, index, 3 * bins)[..., ::-1], axis=-1)[..., ::-1]
    nearest = np.where(index - before <= after - index, before, after).clip(0, bins - 1)
    data = np.where(known, data, 0)
    edge = np.take_along_axis(data, nearest, -1)
    if not slope_for:
        return edge
    mirror = (nearest - (index - nearest).clip(-slope_for, slope_for)).clip(0, bins - 1)
    mirrored = np.take_along_axis(data, mirror, -1)
    return np.where(np.take_along_axis(known, mirror, -1), 2 * edge - mirrored, edge)
