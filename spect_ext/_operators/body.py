"""Finds a body of uniform attenuation: in a map, or from the projections alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._docstrings import documented
from .._geometry import Size
from .._orbit import TURN, orbit_of
from .._parallel import over_slices
from .._scan import Scan
from .._validation import Array, positive
from .outline import DIRECTIONS, Outlines

# Counts above this share of a slice's typical count come from inside the body; blur and
# scatter put less than that outside. A nearly empty slice is judged by the whole scan.
_EDGE_LEVEL, _EMPTY_LEVEL = 0.15, 0.05


@dataclass(frozen=True, eq=False)
class Bodies:
    """The body in each slice of a map."""

    masks: Array
    coefficients: Array  # in the map's units; 0 where there is no body
    departures: Array  # from uniform, as a relative root mean square

    @classmethod
    def found(cls, maps: Array, support: Array | None, workers: int) -> "Bodies":
        bodies = cls(np.zeros(maps.shape, bool), np.zeros(len(maps)), np.zeros(len(maps)))

        def find(block: slice, _: int) -> None:
            inside = maps[block] if support is None else maps[block] * support[block]
            for i, image in enumerate(inside, block.start):
                if image.max() > 0:
                    bodies.masks[i], bodies.coefficients[i], bodies.departures[i] = _body(image)

        over_slices(find, len(maps), maps[0].size, workers)
        return bodies


def _middle(values: Array) -> float:
    """The upper median. Sorting beats selection on the many equal values of a map."""
    return float(np.sort(values)[len(values) // 2])


def _shrunk(mask: Array) -> Array:
    core = np.zeros_like(mask)
    core[1:-1, 1:-1] = mask[1:-1, 1:-1] & mask[:-2, 1:-1] & mask[2:, 1:-1]
    core[1:-1, 1:-1] &= mask[1:-1, :-2] & mask[1:-1, 2:]
    return core


def _grown(mask: Array) -> Array:
    tall = mask.copy()
    tall[1:] |= mask[:-1]
    tall[:-1] |= mask[1:]
    wide = tall.copy()
    wide[:, 1:] |= tall[:, :-1]
    wide[:, :-1] |= tall[:, 1:]
    return wide


def _body(image: Array) -> tuple[Array, float, float]:
    """The largest thick piece of tissue; a couch is thin, apart, or of another density."""
    tissue = _middle(image[image > 0.05 * image.max()])
    dense = image > tissue / 2
    core = _shrunk(_shrunk(dense))
    labels, count = ndimage.label(core if core.any() else dense)
    if count > 1:
        sizes = np.bincount(labels.ravel())[1:]
        labels = np.isin(labels, 1 + np.flatnonzero(sizes >= sizes.max() / 3))
    core = labels > 0
    coefficient = _middle(image[core])
    mask = _grown(_grown(core)) & dense

    # Lungs and hollows count as departures, so look between each row's first and last pixel.
    columns = np.arange(image.shape[1])
    first, last = core.argmax(axis=1), len(columns) - core[:, ::-1].argmax(axis=1)
    spanned = (columns >= first[:, None]) & (columns < last[:, None]) & core.any(axis=1)[:, None]
    return mask, coefficient, float(np.sqrt(np.mean((image[spanned] / coefficient - 1) ** 2)))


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
        scan.by_blocks(lambda block, part: mu * Outlines(extents[part]).coverage(block.geometry))
    )


def _typical(counts: Array) -> float:
    lit = counts[counts > 0.05 * np.quantile(counts, 0.99)]
    return float(np.median(lit)) if lit.size else 0.0


def _extents(scan: Scan) -> Array:
    """Each edge of each view bounds the body in one direction; average those that are near."""
    geometry = scan.geometry
    order = orbit_of(geometry.angles).in_order
    smooth = ndimage.gaussian_filter(scan.projections[order], (0, 1, 0.7), mode="nearest")
    smooth = ndimage.uniform_filter1d(smooth, 1 + 2 * (geometry.views // 60), axis=0)
    floor = _EMPTY_LEVEL * _typical(smooth)
    sides = np.concatenate([geometry.angles[order], geometry.angles[order] + np.pi])
    apart = np.abs((DIRECTIONS[:, None] - sides + np.pi) % TURN - np.pi)
    nearness = np.exp(-((apart - apart.min(axis=1, keepdims=True)) ** 2) / 0.005)
    nearness /= nearness.sum(axis=1, keepdims=True)

    extents = np.full((geometry.slices, len(DIRECTIONS)), -1.0)
    for i, center in enumerate(geometry.centers):
        level = max(_EDGE_LEVEL * _typical(smooth[:, i]), floor)
        seen = np.tile((smooth[:, i] > level).any(axis=1), 2)
        if seen.mean() > 0.5:
            edges = np.concatenate(
                [
                    geometry.bins - _first_above(smooth[:, i, ::-1], level) - center,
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
