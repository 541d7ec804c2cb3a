"""The iterations of expectation maximisation: Champley's eq. 4, in ordered subsets.

A penalty enters by De Pierro's separable update (IEEE Trans. Med. Imaging 14, 1995). Each new
value lies between its EM value and a mean of its neighbours, so it stays non-negative and
bounded however strong the penalty is.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array, aligned
from ..._base.messages import advance
from ..._base.threads import for_each, over_shrinking_blocks, over_slices
from ..._kernels import kernels
from ...filters.priors import Penalty
from ...physics.optics import ParallelRays
from ...physics.rays import worth_threads
from ...physics.sweeps import Sweep, sweeps_of, write_sweeps
from .counts import Counts

# Shares of a slice's largest sensitivity. Below the first a pixel's steps are shortened, so
# that a few counts cannot blow it up; below the second it counts as unseen and stays 0.
_FAINT, _UNSEEN = 1e-3, 1e-7
# What a typical pixel must see in each subset for whole steps to be safe.
_ENOUGH_COUNTS = 5
# More subsets than this recompute their sensitivities, unless those are small.
_KEPT_SUBSETS, _KEPT_BYTES = 16, 2**26


def iterates(
    data: Counts,
    subsets: list[Array],
    start: Array | None,
    penalty: Penalty | None,
    workers: int,
    progress: float = 0,
) -> Iterator[Array]:
    """The image after each iteration, for ever. Each reports `progress`."""
    parts = [data.of_views(views) for views in subsets]
    penalty = penalty and penalty.scaled(1 / len(parts))
    shape, dtype = data.system.geometry.grid.volume_shape, data.counts.dtype
    keep = len(parts) <= max(_KEPT_SUBSETS, _KEPT_BYTES / math.prod(shape) / dtype.itemsize)
    kept, total = _sensitivities(parts, workers) if keep else ([], data.sensitivity(workers))
    largest = total.max(axis=(1, 2))
    floors = np.maximum(_FAINT * largest / len(parts), np.finfo(dtype).tiny)
    zeros = None if start is None or penalty is None or start.all() else start == 0
    lengths = _step_lengths(data, len(parts))
    shortened = np.flatnonzero(lengths < 1).tolist()
    if start is None:
        coupled = data.system.optics.reach > 0 or (penalty is not None and penalty.couples_slices)
        start = _uniform_level(data.counts, total, coupled)
    image = np.ascontiguousarray(start * (total > _UNSEEN * largest[:, None, None]), dtype)
    del total
    maps = _packed_maps(parts, workers)

    while True:
        for k, part in enumerate(parts):
            sensitivity = kept[k] if keep else part.sensitivity(workers)
            stepped = _step(image, part, maps, sensitivity, floors, penalty, workers)
            for i in shortened:
                stepped[i] = (1 - lengths[i]) * image[i] + lengths[i] * stepped[i]
            if zeros is not None:  # a prior would raise them toward their neighbours
                stepped[zeros] = 0
            image = stepped
            advance(progress / len(parts))
        yield image


def _sensitivities(parts: list[Counts], workers: int) -> tuple[list[Array], Array]:
    """Of each subset, and their sum."""
    kept = [np.empty(0)] * len(parts)
    system = parts[0].system
    apart = min(worth_threads(system.geometry, workers), len(parts)) if system.divisible else 1

    def fill(k: int) -> None:
        kept[k] = parts[k].sensitivity(workers // apart)

    for_each(fill, range(len(parts)), apart)
    total = kept[0].copy()
    for each in kept[1:]:
        total += each
    return kept, total


def _step_lengths(data: Counts, subsets: int) -> Array:
    """For each slice, the share of a step to take.

    A whole step zeroes for good every pixel whose rays got no count in the subset. Where that is
    likely the steps are shortened, as in Browne and De Pierro (IEEE Trans. Med. Imaging 15, 1996).
    """
    counts, slices = data.counts, data.system.geometry.grid.slices
    if subsets == 1:
        return np.ones(slices)
    # The least value stands for one count. Data without noise have a tiny one, and whole steps.
    units = counts.min(axis=(0, 2), where=counts > 0, initial=np.inf).astype(float)
    profiles = counts.sum(axis=0, dtype=float) / units[:, None]
    per_ray = (profiles**2).sum(axis=1) / np.maximum(profiles.sum(axis=1), 1) / subsets
    lengths = np.clip(per_ray / _ENOUGH_COUNTS, 1 / subsets, 1)
    lengths[counts.min(axis=(0, 2)) > 0] = 1
    return np.full(slices, lengths.max()) if data.system.optics.reach else lengths


def _uniform_level(counts: Array, sensitivity: Array, coupled: bool) -> Array:
    """The level that explains the counts: of each slice, unless slices draw on each other."""
    wanted, given = counts.sum(axis=(0, 2), dtype=float), sensitivity.sum(axis=(1, 2), dtype=float)
    if coupled:
        wanted, given = wanted.sum(keepdims=True), given.sum(keepdims=True)
    return (wanted / np.where(given > 0, given, 1)).astype(counts.dtype)[:, None, None]


def _packed_maps(parts: list[Counts], workers: int) -> dict[bool, object] | None:
    """For the sweeps that are transposed and those that are not. None unless holes are ideal."""
    system = parts[0].system
    if (maps := system.attenuation) is None or not isinstance(system.optics, ParallelRays):
        return None
    kinds = {s.transposed: s for part in parts for s in sweeps_of(part.system.geometry)}
    packed: dict[bool, object] = {}

    def pack(sweep: Sweep) -> None:
        packed[sweep.transposed] = kernels(maps.dtype).PackedMaps(sweep.oriented(maps))

    for_each(pack, list(kinds.values()), worth_threads(system.geometry, workers))
    return packed


def _step(
    image: Array,
    data: Counts,
    maps: dict[bool, object] | None,
    sensitivity: Array,
    floors: Array,
    penalty: Penalty | None,
    workers: int,
) -> Array:
    if maps is None:
        stepped = data.transpose(data.ratios(image, workers), workers)
    else:
        stepped = aligned(image.shape, image.dtype)

    def update(block: slice, threads: int) -> None:
        if maps is not None:
            _backproject_ratios(image, maps, data, block, threads, stepped[block])
        if penalty is not None:
            penalty.step(image, block, sensitivity[block], floors[block], stepped[block])
            return
        old, seen, new = (
            a[block].reshape(-1, image[0].size) for a in (image, sensitivity, stepped)
        )
        kernels(image.dtype).em_step(old, seen, floors[block], new)

    over = over_shrinking_blocks if penalty is not None and penalty.couples_slices else over_slices
    over(update, len(image), image[0].size, worth_threads(data.system.geometry, workers))
    return stepped


def _backproject_ratios(
    image: Array, maps: dict[bool, object], data: Counts, block: slice, workers: int, out: Array
) -> None:
    """Of a block, for ideal holes, where a view's weights can be kept for the way back."""
    geometry, kernel = data.system.geometry, kernels(image.dtype).backproject_ratios

    def put(sweep: Sweep, images: Array, overwrite: bool) -> None:
        kernel(
            sweep.oriented(image[block]),
            maps[sweep.transposed],
            block.start,
            geometry.grid.pixel_size,
            sweep.table,
            sweep.views,
            geometry.detector.centers[block],
            data.counts[:, block],
            None if data.scatter is None else data.scatter[:, block],
            None if data.exposures is None else data.exposures.ravel(),
            images,
            overwrite,
        )

    write_sweeps(put, sweeps_of(geometry), out, workers)
