"""Picks the compiled kernels that suit the CPU and the precision."""

import functools
import importlib
import os
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    from .loops import Loops


@functools.cache
def _build(name: str, dtype: np.dtype[np.generic]) -> "Loops":
    return cast("Loops", importlib.import_module(f"{__name__}.{name}_{dtype.name}"))


@functools.cache
def instruction_sets() -> list[str]:
    """Those that this CPU runs, fastest first."""
    return _build("baseline", np.dtype(np.float32)).cpu_instruction_sets()


def instruction_set() -> str:
    """The instruction set that the kernels use: ``"avx512"``, ``"avx2"`` or ``"baseline"``.

    It is the fastest that the CPU runs, unless the environment variable ``SPECT_EXT_ISA``
    names another.
    """
    usable = instruction_sets()
    chosen = os.environ.get("SPECT_EXT_ISA") or usable[0]
    if chosen not in usable:
        raise ValueError(
            f"SPECT_EXT_ISA is {chosen!r}, which this CPU does not run; "
            f"unset it or choose from {', '.join(usable)}."
        )
    return chosen


def kernels(dtype: DTypeLike) -> "Loops":
    return _build(instruction_set(), np.dtype(dtype))


def kernels_for_lanes(dtype: DTypeLike, count: int) -> "Loops":
    """For `count` images with a lane each. Vectors that are half empty only fill the cache."""
    if instruction_set() == "avx512":
        narrower = _build("avx2", np.dtype(dtype))
        if count <= narrower.lanes():
            return narrower
    return kernels(dtype)
