"""Images of the result's size, carried over to the larger grid that a method works on."""

from typing import Any

import numpy as np

from .._base.arrays import Array


def uncropped(image: Any, shape: tuple[int, int], crop: tuple[slice, slice], *, start: bool) -> Any:
    """`image` on the grid of `shape`, if it has the size of `crop`; anything else passes.

    Round a mask lies nothing. Round a `start` lies its mean, since EM never moves a zero.
    """
    size = tuple(len(range(whole)[part]) for whole, part in zip(shape, crop, strict=True))
    if np.ndim(image) not in (2, 3) or np.shape(image)[-2:] != size or size == shape:
        return image
    image = np.asarray(image)
    padded = np.zeros((*image.shape[:-2], *shape), image.dtype)
    if start:
        padded = padded + np.abs(image).mean(axis=(-2, -1), keepdims=True)
    padded[(..., *crop)] = image
    return padded


def middle(margin: int, size: int) -> tuple[slice, slice]:
    return slice(margin, margin + size), slice(margin, margin + size)


def continued(array: Array, margin: int) -> Array:
    """With the first and the last slice repeated `margin` more times."""
    return np.pad(array, [(margin, margin)] + [(0, 0)] * (array.ndim - 1), "edge")
