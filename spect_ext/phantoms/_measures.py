"""Noise for simulated data, and the two measures of a reconstruction."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._base.validation import non_negative, positive, real_array

_EDGE_DISTANCE = 3


def poisson(
    projections: ArrayLike, counts: float, *, seed: int | np.random.Generator | None = None
) -> Array:
    """Add the noise of a scan that records `counts` photons in all.

    Parameters
    ----------
    projections : array_like
        Noise-free data.
    counts : float
        The expected total.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray
        The counts, scaled back to the units of `projections`.
    """
    clean = non_negative("projections", real_array("projections", projections))
    total = float(clean.sum(dtype=float))
    if total == 0:
        raise ValueError("projections are all zero, so they cannot be scaled to any count.")
    scale = positive("counts", counts) / total
    return (np.random.default_rng(seed).poisson(clean * scale) / scale).astype(clean.dtype)


def error(image: ArrayLike, truth: ArrayLike, where: ArrayLike | None = None) -> float:
    """The L2 norm of ``image - truth`` over that of `truth`, in the mask `where` or everywhere."""
    found, wanted, mask = _comparable(image, truth, where)
    return float(np.linalg.norm((found - wanted)[mask]) / np.linalg.norm(wanted[mask]))


def bias(image: ArrayLike, truth: ArrayLike, where: ArrayLike | None = None) -> float:
    """The relative error of the mean over active pixels three or more pixels from any edge."""
    found, wanted, mask = _comparable(image, truth, where)
    size = (1,) * (wanted.ndim - 2) + (2 * _EDGE_DISTANCE + 1,) * 2
    spread = ndimage.maximum_filter(wanted, size) - ndimage.minimum_filter(wanted, size)
    flat = mask & (wanted > 0) & (spread <= 1e-6 * wanted.max())
    if not flat.any():
        raise ValueError("truth has no flat active region to measure a bias in; use a finer grid.")
    return float(found[flat].mean() / wanted[flat].mean() - 1)


def _comparable(
    image: ArrayLike, truth: ArrayLike, where: ArrayLike | None
) -> tuple[Array, Array, Array]:
    found, wanted = (
        real_array(name, value).astype(float)
        for name, value in (("image", image), ("truth", truth))
    )
    if found.shape != wanted.shape:
        raise ValueError(f"image has shape {found.shape} but truth has {wanted.shape}; match them.")
    return (
        found,
        wanted,
        np.broadcast_to(np.asarray(True if where is None else where, bool), wanted.shape),
    )
