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
            present = block.start + np.flatnonzero(inside.max(axis=(1, 2)) > 0)
            if present.size:
                found = _bodies(inside[present - block.start])
                bodies.masks[present], bodies.coefficients[present], bodies.departures[present] = (
                    found
                )

        over_slices(find, len(maps), maps[0].size, workers)
        return bodies


def _middles(maps: Array, masks: Array) -> Array:
    """Each slice's upper median. Sorting beats selection on the many equal values of a map."""
    chosen = (np.sort(image[mask]) for image, mask in zip(maps, masks, strict=True))
    return np.array([values[len(values) // 2] for values in chosen])[:, None, None]


def _shrunk(masks: Array) -> Array:
    core = np.zeros_like(masks)
    inner = masks[:, 1:-1, 1:-1] & masks[:, :-2, 1:-1] & masks[:, 2:, 1:-1]
    core[:, 1:-1, 1:-1] = inner & masks[:, 1:-1, :-2] & masks[:, 1:-1, 2:]
    return core


def _grown(masks: Array) -> Array:
    tall = masks.copy()
    tall[:, 1:] |= masks[:, :-1]
    tall[:, :-1] |= masks[:, 1:]
    wide = tall.copy()
    wide[..., 1:] |= tall[..., :-1]
    wide[..., :-1] |= tall[..., 1:]
    return wide


def _spanned(masks: Array) -> Array:
    """Everything between each row's first and last pixel."""
    columns = np.arange(masks.shape[2], dtype=np.int32)
    first = masks.argmax(axis=2).astype(np.int32)
    stop = (len(columns) - masks[..., ::-1].argmax(axis=2)) * masks.any(axis=2)
    return (columns >= first[..., None]) & (columns < stop.astype(np.int32)[..., None])


def _keep_large_pieces(masks: Array) -> None:
    # Labelling is slow, and a mask that is one run in each of a run of rows needs none.
    rows = masks.max(axis=2)[:, None]
    broken = (_spanned(masks) != masks).any(axis=(1, 2)) | (_spanned(rows) != rows).any(axis=(1, 2))
    for i in np.flatnonzero(broken):
        labels = ndimage.label(masks[i])[0]
        sizes = np.bincount(labels.ravel())[1:]
        masks[i] = np.append(False, sizes >= sizes.max() / 3)[labels]


def _bodies(maps: Array) -> tuple[Array, Array, Array]:
    """The largest thick pieces of tissue; a couch is thin, apart, or of another density."""
    dense = maps > _middles(maps, maps > 0.05 * maps.max(axis=(1, 2), keepdims=True)) / 2
    cores = _shrunk(_shrunk(dense))
    thin = ~cores.any(axis=(1, 2))
    cores[thin] = dense[thin]
    _keep_large_pieces(cores)
    coefficients = _middles(maps, cores)

    inside = _spanned(cores)  # lungs and hollows count as departures
    excess = (maps / coefficients - 1) * inside
    departures = np.sqrt(np.einsum("kij,kij->k", excess, excess) / inside.sum(axis=(1, 2)))
    return _grown(_grown(cores)) & dense, coefficients.ravel(), departures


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
