"""Finds the body's outline in the projections alone."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.validation import positive
from ..geometry.grid import Size
from ..geometry.orbit import TURN
from ..geometry.outline import DIRECTIONS, Outlines
from ..geometry.scan import Scan

# Counts above this share of a slice's typical count come from inside the body; blur and
# scatter put less than that outside. A nearly empty slice is judged by the whole scan.
_EDGE_LEVEL, _EMPTY_LEVEL = 0.15, 0.05


@documented
def uniform_map(
    projections: ArrayLike,
    angles: ArrayLike,
    mu: float,
    *,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
) -> Array:
    """An attenuation map that is `mu` within the convex outline that the counts show.

    This needs activity out to the skin, as in a filled phantom or a brain with a lit scalp.

    Parameters
    ----------
    $data
    mu : float
        The attenuation inside.
    $center
    $output_size
    $image_center
    $workers

    Returns
    -------
    ndarray, shape (rows, columns) or (slices, rows, columns)
    """
    mu = positive("mu", mu, or_zero=True)
    scan = Scan.checked(
        projections,
        angles,
        pixel_size=1,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
    )
    if scan.projections.max() <= 0:
        raise ValueError("projections hold no counts, so they show no outline; check the input.")
    extents = _extents(scan)
    return scan.delivered(
        scan.by_blocks(
            lambda block, part: mu * Outlines(extents[part]).coverage(block.geometry.grid)
        )
    )


def _typical(counts: Array) -> float:
    lit = counts[counts > 0.05 * np.quantile(counts, 0.99)]
    return float(np.median(lit)) if lit.size else 0.0


def _extents(scan: Scan) -> Array:
    """Each edge of each view bounds the body in one direction; average those that are near."""
    geometry = scan.geometry
    order = geometry.orbit.in_order
    smooth = ndimage.gaussian_filter(scan.projections[order], (0, 1, 0.7), mode="nearest")
    smooth = ndimage.uniform_filter1d(smooth, 1 + 2 * (geometry.views // 60), axis=0)
    floor = _EMPTY_LEVEL * _typical(smooth)
    sides = np.concatenate([geometry.angles[order], geometry.angles[order] + np.pi])
    apart = np.abs((DIRECTIONS[:, None] - sides + np.pi) % TURN - np.pi)
    nearness = np.exp(-((apart - apart.min(axis=1, keepdims=True)) ** 2) / 0.005)
    nearness /= nearness.sum(axis=1, keepdims=True)

    extents = np.full((geometry.grid.slices, len(DIRECTIONS)), -1.0)
    for i, center in enumerate(geometry.detector.centers):
        level = max(_EDGE_LEVEL * _typical(smooth[:, i]), floor)
        seen = np.tile((smooth[:, i] > level).any(axis=1), 2)
        if seen.mean() > 0.5:
            edges = np.concatenate(
                [
                    geometry.detector.bins - _first_above(smooth[:, i, ::-1], level) - center,
                    center - _first_above(smooth[:, i], level),
                ]
            )
            extents[i] = nearness @ np.where(seen, edges, edges[seen].max())
    return extents


def _first_above(rows: Array, level: float) -> Array:
    """Where each row first rises above `level`, in bins from its edge."""
    padded = np.pad(rows, ((0, 0), (1, 0)))
    first = (padded > level).argmax(axis=1).clip(1)
    low, high = (padded[np.arange(len(rows)), first + k] for k in (-1, 0))
    return first - 1.5 + (level - low) / np.where(high > low, high - low, np.inf)
