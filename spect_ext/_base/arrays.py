"""The array type, and copies that a caller cannot change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def private_copy(array: Array) -> Array:
    """A copy in which the axes that were broadcast still take no room."""
    distinct = tuple(slice(1) if stride == 0 else slice(None) for stride in array.strides)
    copied = np.array(array[distinct])
    return copied if copied.shape == array.shape else np.broadcast_to(copied, array.shape)


def frozen(array: Array) -> Array:
    copied = np.array(array)
    copied.flags.writeable = False
    return copied


def without_overflow(result: Array) -> Array:
    if not np.isfinite(result).all():
        raise OverflowError(
            f"the result overflows {result.dtype}; scale the input down, pass it as float64, "
            "or check the units of attenuation."
        )
    return result
