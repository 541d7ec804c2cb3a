"""A preconditioned descent by subsets, with momentum, which watches its own progress.

It remembers each view's ratio of counts to means from the last pass, and their sum in the image.
One subset then gives a gradient whose noise vanishes at the limit, so the steps need not vanish to
converge. This is the amortised variance reduction of Ying, Yuan and Sayed.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.messages import advance
from .._base.threads import over_slices
from .._kernels import kernels
from ..filters.poisson import level_of
from ._shared.counts import interleaved
from ._shared.problem import WORTH_THREADS, Part

_SUBSETS, _VIEWS_IN_A_SUBSET, _LIT_BINS_IN_A_SUBSET = 24, 3, 20
_LENGTH, _SHORTEST, _MOMENTUM = 0.7, 0.01, 0.8
_MOST_MOMENTUM = 0.98
_FIRST_PACE = (0.6, 0.5)  # the first pass is like one of OSEM
_LIFT = 0.01  # of the image's level
_TRUST = 3.0  # the factor by which a voxel may change in one pass
# How far the last step of a pass lies from the pass's mean, over how far that mean moved. A steady
# drift gives a half. More is a swing within the pass, which the mean hides until it is large.
_STEADY, _SWINGING = 1.0, 2.5
_WATCHED = 2**16  # voxels
_CAUTION = 1.2  # convergence slows as it goes on


class Descent:
    """`image` is the mean over the last pass, and `distance` its estimated way to the limit."""

    def __init__(self, part: Part, start: Array) -> None:
        if start.size < WORTH_THREADS:
            part = replace(part, workers=1)
        data, angles = part.data, part.data.system.geometry.angles
        self._part, self._random = part, np.random.default_rng(0)
        lit = int(np.count_nonzero(data.counts)) // _LIT_BINS_IN_A_SUBSET
        count = max(min(_SUBSETS, len(angles) // _VIEWS_IN_A_SUBSET, lit), 1)
        self._subsets = [
            data.of_views(views) for views in interleaved(angles, count, data.measured)
        ]
        self._sensitivity = data.sensitivity(part.workers)
        # Until a view has been visited, it is taken to fit.
        self._ratios = [subset.existing for subset in self._subsets]
        self._remembered = self._sensitivity.copy()
        self._length, self._lift = _LENGTH, _LIFT * level_of(start)
        self._momentum, self._swing = _MOMENTUM, math.inf
        seen = (self._sensitivity > 0) & start.any(axis=(1, 2), keepdims=True)
        raised = np.maximum(start, self._lift / 10) * seen
        self.image = self._point = np.ascontiguousarray(raised)
        self._velocity = np.zeros_like(self._point)
        self._history: list[Array] = []
        self._watched = np.empty(0, int)
        self.passes, self.distance = 0, math.inf

    def run_a_pass(self) -> None:
        anchor, count, workers = self._point, len(self._subsets), self._part.workers
        self.image = anchor  # which frees the last mean
        first, summed = self.passes == 0, np.zeros_like(anchor)
        total = self._remembered.copy()
        pace = _FIRST_PACE if first else (self._length, self._momentum)
        # In a fixed order the views' errors would add up from pass to pass.
        for k in range(count) if first else self._random.permutation(count):
            ratios = self._subsets[k].ratios(self._point, workers)
            change = self._subsets[k].transpose(ratios - self._ratios[k], workers)
            self._ratios[k] = ratios
            self._step(change, anchor, (total, summed), count, *pace)
            advance(1 / count)
        self._remembered = total
        self.image = self._point if first else np.divide(summed, count, out=summed)
        self.passes += 1
        self._judge()

    def _step(
        self,
        change: Array,
        anchor: Array,
        sums: tuple[Array, Array],
        boost: float,
        length: float,
        momentum: float,
    ) -> None:
        """It adds `change` to the first of `sums`, and the new point to the second."""
        image, penalty = self._point, self._part.penalty

        def update(block: slice, _: int) -> None:
            if penalty is None:
                gradient = curvature = np.zeros_like(image[block])
            else:
                gradient, curvature = penalty.derivatives(image, block)
            kernels(image.dtype).momentum_step(
                image[block].ravel(), anchor[block].ravel(), self._sensitivity[block].ravel(),
                gradient.ravel(), curvature.ravel(), self._remembered[block].ravel(),
                self._velocity[block].ravel(), change[block].ravel(),
                sums[0][block].ravel(), sums[1][block].ravel(),
                boost, length, momentum, self._lift, _TRUST,
            )  # fmt: skip

        over_slices(update, len(image), image[0].size, self._part.workers)
        self._point = change

    def _judge(self) -> None:
        image, history = self.image[self._part.field], self._history
        if not history:
            body = np.flatnonzero(body_of(image, self._part))
            self._watched = body[:: len(body) // _WATCHED + 1]
        history.append(image.ravel()[self._watched])
        now = history[-1].astype(float)
        if len(history) >= 3:
            swing = _rms(self._point[self._part.field].ravel()[self._watched] - now)
            self._suit_the_length(now - history[-2], history[-2].astype(float) - history[-3], swing)
        if len(history) >= 4:
            # What is left to go is about what the last third of the passes went.
            earlier = history[-1 - max(len(history) // 3, 3)]
            self.distance = _CAUTION * _rms(now - earlier) / max(now.mean(), 1e-300)

    def _suit_the_length(self, move: Array, before: Array, swing: float) -> None:
        """Shorter if the moves only jitter or grow, and longer if they keep their direction.

        A growing `swing` takes back only what was added to the usual length.
        """
        size, last_size, agreement = _rms(move), _rms(before), np.mean(move * before)
        swinging = self._length > _LENGTH and swing > max(_SWINGING * size, self._swing)
        self._swing = swing
        if swinging or size > (0.8 if agreement < 0 else 1.3) * last_size:
            if self._momentum == _MOMENTUM:
                self._length = max(0.7 * self._length, _SHORTEST)
            self._momentum = max(1 - 2 * (1 - self._momentum), _MOMENTUM)
            self._lift *= 0.7
        elif agreement > 0.6 * size * last_size and swing < _STEADY * size:
            if self._length == 1:
                self._momentum = min(1 - 0.8 * (1 - self._momentum), _MOST_MOMENTUM)
            self._length = min(1.2 * self._length, 1)


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def body_of(image: Array, part: Part) -> Array:
    """Of the wanted slices: what attenuates like tissue, and what is active."""
    maps, active = part.data.system.attenuation, image >= 0.2 * level_of(image)
    return active if maps is None else active | (maps[part.field] > 0.1 * maps.max())
