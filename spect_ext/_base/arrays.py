"""The array type, and copies that a caller cannot change."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_CACHE_LINE = 64


def private_copy(array: Array) -> Array:
    """A copy in which the axes that were broadcast still take no room."""
    distinct = tuple(slice(1) if stride == 0 else slice(None) for stride in array.strides)
    copied = np.array(array[distinct])
    return copied if copied.shape == array.shape else np.broadcast_to(copied, array.shape)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts a line of the cache, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def staggered(count: int, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """`count` empty arrays as one, for a kernel that writes down all their columns at once.

    Each starts a line of the cache, an odd number of lines on, so that they share none of its sets.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    apart = (math.ceil(size / _CACHE_LINE) | 1) * _CACHE_LINE
    return aligned((count, apart), np.uint8)[:, :size].view(dtype).reshape(count, *shape)


def largest_magnitude(array: Array) -> Any:
    """In the array's own precision, and without the copy that `abs` would make."""
    return max(array.max(), -array.min())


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
