"""The iterations of expectation maximisation: Champley's eq. 4, in ordered subsets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import kernels
from .._operators.priors import Penalty
from .._operators.system import System
from .._orbit import orbit_of
from .._parallel import advance, over_slices
from .._validation import Array

# Shares of a slice's largest sensitivity. Below the first a pixel's steps are shortened, so
# that a few counts cannot blow it up; below the second it counts as unseen and stays 0.
_FAINT, _UNSEEN = 1e-3, 1e-7
# More subsets than this recompute their sensitivities, unless those are small.
_KEPT_SUBSETS, _KEPT_BYTES = 16, 2**26


def interleaved(angles: Array, count: int) -> list[Array]:
    """Subsets that each span the angles, ordered so that successive ones are far apart."""
    stride = min(
        (step for step in range(1, count + 1) if math.gcd(step, count) == 1),
        key=lambda step: abs(step - 0.382 * count),
    )
    views = orbit_of(angles).in_order
    return [views[k * stride % count :: count] for k in range(count)]


@dataclass(frozen=True, eq=False)
class Counts:
    """Poisson data, and the model of their means."""

    system: System
    counts: Array
    scatter: Array | None
    measured: Array | None

    def part(self, slices: slice) -> "Counts":
        return self._indexed(self.system.part(slices), (slice(None), slices))

    def of_views(self, views: Array) -> "Counts":
        return self._indexed(self.system.of_views(views), views)

    def _indexed(self, system: System, index: Array | tuple[slice, slice]) -> "Counts":
        scatter, measured = (None if a is None else a[index] for a in (self.scatter, self.measured))
        return replace(
            self, system=system, counts=self.counts[index], scatter=scatter, measured=measured
        )

    def expected(self, image: Array, workers: int) -> Array:
        means = self.system.forward(image, workers)
        if self.scatter is not None:
            means += self.scatter
        return means

    def sensitivity(self, workers: int) -> Array:
        exists = np.ones_like(self.counts) if self.measured is None else self.measured
        return self.system.transpose(np.asarray(exists, self.counts.dtype), workers)

    def log_likelihood(self, image: Array, workers: int) -> float:
        means = self.expected(image, workers)
        reached = means > 0 if self.measured is None else (means > 0) & self.measured
        means = means[reached].astype(float)
        return float((self.counts[reached] * np.log(means) - means).sum())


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
    shape, dtype = data.system.geometry.volume_shape, data.counts.dtype
    keep = len(parts) <= max(_KEPT_SUBSETS, _KEPT_BYTES / math.prod(shape) / dtype.itemsize)
    kept = [part.sensitivity(workers) for part in parts] if keep else []
    total = sum(kept[1:], kept[0]) if keep else data.sensitivity(workers)
    largest = total.max(axis=(1, 2))
    floors = np.maximum(_FAINT * largest / len(parts), np.finfo(dtype).tiny)
    if start is None:
        coupled = data.system.blur is not None or (penalty is not None and penalty.couples_slices)
        start = _uniform_level(data.counts, total, coupled)
    image = np.ascontiguousarray(start * (total > _UNSEEN * largest[:, None, None]), dtype)
    del total

    while True:
        for k, part in enumerate(parts):
            sensitivity = kept[k] if keep else part.sensitivity(workers)
            image = _step(image, part, sensitivity, floors, penalty, workers)
            advance(progress / len(parts))
        yield image


def _uniform_level(counts: Array, sensitivity: Array, coupled: bool) -> Array:
    """The level that explains the counts: of each slice, unless slices draw on each other."""
    wanted, given = counts.sum(axis=(0, 2), dtype=float), sensitivity.sum(axis=(1, 2), dtype=float)
    if coupled:
        wanted, given = wanted.sum(keepdims=True), given.sum(keepdims=True)
    return (wanted / np.where(given > 0, given, 1)).astype(counts.dtype)[:, None, None]


def _step(
    image: Array,
    data: Counts,
    sensitivity: Array,
    floors: Array,
    penalty: Penalty | None,
    workers: int,
) -> Array:
    loops = kernels(image.dtype)
    ratios = data.expected(image, workers)
    loops.count_ratio(data.counts, ratios)
    stepped = data.system.transpose(ratios, workers)

    def update(block: slice, _: int) -> None:
        old, seen, new = (
            a[block].reshape(-1, image[0].size) for a in (image, sensitivity, stepped)
        )
        loops.em_step(old, seen, floors[block], new)
        if penalty is not None:
            penalty.apply(image, block, sensitivity[block], floors[block], stepped[block])

    over_slices(update, len(image), image[0].size, workers)
    return stepped
