"""Stand-ins for unmeasured bins, so that filters meet no false edge."""

import numpy as np

from .._base.arrays import Array
from .._kernels import kernels


def filled(data: Array, known: Array, *, slope_for: int = 0) -> Array:
    """`data` with each unknown bin taken from the nearest known one of its view and slice.

    The data's slope is carried on for `slope_for` bins. Rows with no known bin become 0.
    """
    out, flags = np.array(data, order="C"), np.ascontiguousarray(known).view(np.uint8)
    bins = out.shape[-1]
    kernels(out.dtype).fill_gaps(out.reshape(-1, bins), flags.reshape(-1, bins), slope_for)
    return out
