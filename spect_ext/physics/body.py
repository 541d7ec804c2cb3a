"""Finds a body of uniform attenuation in a map."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.threads import over_slices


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


def interiors(maps: Array, workers: int) -> Array:
    """Each slice's body with its lungs and without the couch; all of a slice that has none."""
    masks = np.zeros(maps.shape, bool)

    def find(block: slice, _: int) -> None:
        present = block.start + np.flatnonzero(maps[block].max(axis=(1, 2)) > 0)
        if present.size:
            masks[present] = _masks_and_cores(maps[present])[0]

    over_slices(find, len(maps), maps[0].size, workers)
    return _or_all(_spanned(masks))


def matter(maps: Array, workers: int) -> Array:
    """All that is not air, with the hollows in it; all of a slice that has none."""
    tissue = Bodies.found(maps, None, workers).coefficients[:, None, None]
    return _or_all(_spanned(maps > 0.02 * tissue))


def _or_all(masks: Array) -> Array:
    return masks | ~masks.any(axis=(1, 2), keepdims=True)


def _middles(maps: Array, masks: Array) -> Array:
    """Each slice's upper median. Sorting beats selection on the many equal values of a map."""
    chosen = (np.sort(image[mask]) for image, mask in zip(maps, masks, strict=True))
    return np.array([values[len(values) // 2] for values in chosen])[:, None, None]


# ndimage is slow enough at these two to hold up the methods that call them.
def _shrunk(masks: Array) -> Array:
    core = np.zeros_like(masks)
    inner = masks[:, 1:-1, 1:-1] & masks[:, :-2, 1:-1] & masks[:, 2:, 1:-1]
    core[:, 1:-1, 1:-1] = inner & masks[:, 1:-1, :-2] & masks[:, 1:-1, 2:]
    return core


def grown(masks: Array) -> Array:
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


def _tops(masks: Array) -> Array:
    """How many runs along a row touch none in the row before. Each piece has at least one."""
    begins, touching = masks.copy(), np.zeros(masks.shape, bool)
    begins[..., 1:] &= ~masks[..., :-1]
    touching[:, 1:] = masks[:, 1:] & masks[:, :-1]
    starts = np.flatnonzero(begins)
    tops = starts[~np.logical_or.reduceat(touching.ravel(), starts)]
    return np.bincount(tops // masks[0].size, minlength=len(masks))


def _keep_large_pieces(masks: Array) -> None:
    # Labelling is slow, and most bodies need none.
    for i in np.flatnonzero((_tops(masks) > 1) & (_tops(masks[:, ::-1]) > 1)):
        (down,), (across,) = (masks[i].any(axis=axis).nonzero() for axis in (1, 0))
        box = masks[i, down[0] : down[-1] + 1, across[0] : across[-1] + 1]
        labels, count = ndimage.label(box)
        if count > 1:
            sizes = np.bincount(labels.ravel())[1:]
            box[:] = np.append(False, sizes >= sizes.max() / 3).take(labels)


def _masks_and_cores(maps: Array) -> tuple[Array, Array]:
    """The largest thick pieces of tissue; a couch is thin, apart, or of another density."""
    dense = maps > _middles(maps, maps > 0.05 * maps.max(axis=(1, 2), keepdims=True)) / 2
    cores = _shrunk(_shrunk(dense))
    thin = ~cores.any(axis=(1, 2))
    cores[thin] = dense[thin]
    _keep_large_pieces(cores)
    return grown(grown(cores)) & dense, cores


def _bodies(maps: Array) -> tuple[Array, Array, Array]:
    masks, cores = _masks_and_cores(maps)
    coefficients = _middles(maps, cores)
    inside = _spanned(cores)  # lungs and hollows count as departures
    excess = (maps / coefficients - 1) * inside
    departures = np.sqrt(np.einsum("kij,kij->k", excess, excess) / inside.sum(axis=(1, 2)))
    return masks, coefficients.ravel(), departures
