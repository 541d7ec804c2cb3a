"""Checks of single arguments. Each message names the argument, the cause and the cure."""

import math
import numbers
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .limits import within_memory
from .messages import named


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def number(name: str, value: object) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is of type {type(value).__name__}; pass one real number.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; pass a finite number.")
    return float(value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    checked = number(name, value)
    if checked < 0 or (checked == 0 and not or_zero):
        wanted = "zero or more" if or_zero else "above zero"
        raise ValueError(f"{name} is {checked:g}; pass a number that is {wanted}.")
    return checked


def whole(name: str, value: object, least: int = 1) -> int:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}; pass an integer of at least {least}.")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.")


def real_array(
    name: str, value: ArrayLike, dims: Collection[int] | None = None, *, finite: bool = True
) -> Array:
    """`value` as native float32 (if it is that or narrower) or float64, copied only if need be."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values, which would be read as data; fill them.")
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise ValueError(f"{name} is ragged; pass a rectangular array.") from cause
    if array.dtype.kind not in "biuf":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise TypeError(f"{name} is {kind}; pass an array of real numbers.")
    if dims is not None and array.ndim not in dims:
        wanted = " or ".join(f"{d}-D" for d in dims)
        raise ValueError(f"{name} has shape {array.shape}; pass a {wanted} array.")
    if array.size == 0:
        raise ValueError(f"{name} is empty, with shape {array.shape}; pass at least one value.")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    within_memory(name, array.size * (4 if single else 8))
    array = np.require(array, np.float32 if single else np.float64, "A")
    return all_finite(name, array) if finite else array


def all_finite(name: str, array: Array) -> Array:
    finite = np.isfinite(array)
    if not finite.all():
        first = tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
        raise ValueError(
            f"{name} holds {finite.size - np.count_nonzero(finite)} NaN or infinite values, "
            f"the first at index {first}; replace them with finite ones."
        )
    return array


def non_negative(name: str, array: Array) -> Array:
    least = array.min()
    if least < 0:
        raise ValueError(
            f"{name} holds negative values, down to {least:.3g}, and must not; "
            "pass it before any subtraction, or clip it at zero."
        )
    return array


def mask(name: str, value: ArrayLike) -> Array:
    """A boolean array, from booleans or from zeros and ones."""
    array = np.asarray(value)
    if array.dtype != bool:
        if array.dtype.kind not in "iuf" or not ((array == 0) | (array == 1)).all():
            raise ValueError(f"{name} holds values other than 0 and 1; pass a boolean array.")
        array = array != 0
    return array


def refuse_given(arguments: Mapping[str, object], reason: str) -> None:
    """Refuse the first that is not None, which would otherwise go unused."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{named(name)} {reason}.")
