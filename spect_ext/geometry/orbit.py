"""Which directions a set of angles covers, and how to interpolate between its views."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, frozen
from .._base.limits import within_limits
from .._base.messages import warn
from .._base.validation import real_array

TURN = 2 * np.pi
# Angles closer than this are one; it is wider than the rounding of float32.
SAME_ANGLE = 1e-5
# Backprojection is free of aliasing from about this many views per pixel of radius.
_VIEWS_PER_RADIUS = 4.25
_NEIGHBOURS = 8
_MOST_TURNS = 3


@dataclass(frozen=True, eq=False)
class Resampling:
    """New view i is at angles[i] and is the sum over k of weights[i, k] * old[views[i, k]]."""

    angles: Array
    views: Array
    weights: Array

    def scaled(self, factors: Array | float) -> "Resampling":
        return Resampling(self.angles, self.views, self.weights * np.reshape(factors, (-1, 1)))


class Orbit:
    """The distinct angles of a scan in counter-clockwise order, cut into arcs at its holes."""

    def __init__(self, angles: Array) -> None:
        wrapped = (angles + SAME_ANGLE) % TURN - SAME_ANGLE
        order = np.argsort(wrapped, kind="stable")
        firsts = np.flatnonzero(np.diff(wrapped[order], prepend=-np.inf) > SAME_ANGLE)
        distinct = wrapped[order[firsts]]
        gaps = np.diff(distinct, append=distinct[0] + TURN)
        steps = np.sort(gaps)[:-1]
        usual = steps[int(0.9 * (len(steps) - 1))] if len(steps) else 0
        self.widest_step = float(np.clip(4 * usual, np.radians(15), np.radians(121)))
        self.closed = bool(gaps.max() <= self.widest_step + SAME_ANGLE)

        roll = 0 if self.closed else int(gaps.argmax()) + 1
        self.angles = np.concatenate([distinct[roll:] - TURN * (roll > 0), distinct[:roll]])
        self.gaps = np.roll(gaps, -roll)
        repeats = np.roll(np.diff(firsts, append=len(angles)), -roll)[:, None]
        nth = np.arange(repeats.max())
        self.members = order[np.roll(firsts, -roll)[:, None] + np.minimum(nth, repeats - 1)]
        self.shares = (nth < repeats) / repeats

        holes = self.gaps > self.widest_step + SAME_ANGLE
        self.step = float(self.gaps[~holes].mean()) if not holes.all() else self.widest_step
        self.arc_of: Array = np.cumsum(holes) - holes
        self.arc_ends = np.flatnonzero(holes)
        self.arc_starts = np.concatenate([[0], self.arc_ends + 1])[:-1]
        self._remembered = functools.lru_cache(8)(lambda key: self._solved(np.frombuffer(key)))

    @property
    def in_order(self) -> Array:
        """The index of every view, counter-clockwise."""
        return self.members[self.shares > 0]

    @property
    def span(self) -> float:
        """The angle that the arcs cover in all, with half a step past each end."""
        if self.closed:
            return TURN
        return float(np.delete(self.gaps, self.arc_ends).sum() + len(self.arc_ends) * self.step)

    @property
    def looks_like_radians(self) -> bool:
        """Whether its angles were radians before they were converted from degrees."""
        return bool(0 < TURN - self.gaps.max() < 1.01 * np.radians(TURN))

    @property
    def coverage(self) -> str:
        """For messages."""
        widest = float(self.gaps.max())
        hint = " (radians given as degrees?)" if self.looks_like_radians else ""
        return f"angles leave a gap of {np.degrees(widest):.4g}° in the circle{hint}"

    def require_circle(self, method: str) -> None:
        if not self.closed:
            raise ValueError(
                f"{self.coverage}, but {method} needs all of it. A half scan can use noo or "
                "rullgard (uniform attenuation), chang (any map), or fbp (no correction); "
                "mlem and osem take any angles."
            )

    def quadrature(self) -> Array:
        """Each view's weight in a mean over lines; those seen from one side only count double."""
        gaps = self.gaps.copy()
        gaps[self.arc_ends] = self.step
        sides = 1 + (self._interpolated(self.angles + np.pi)[1] < self.step / 2)
        widths = ((gaps + np.roll(gaps, 1)) / sides)[:, None] * self.shares
        return np.bincount(self.members.ravel(), widths.ravel()) / widths.sum()

    def _views_per_turn(self, radius: float) -> tuple[int, bool]:
        """An even count that suits an image of `radius`, and whether it is the scan's own."""
        wanted, own = _VIEWS_PER_RADIUS * radius, TURN / self.step
        if own >= 0.9 * wanted:
            # Views bunched in a narrow arc must not ask for millions round the circle.
            return 2 * math.ceil(min(own, 4 * max(len(self.angles), wanted)) / 2 - 0.01), True
        return 8 * math.ceil(wanted / 8), False

    def covers(self, angle: float) -> bool:
        return bool(self._interpolated(np.array([angle]))[1][0] <= SAME_ANGLE)

    def at(self, angles: Array) -> Resampling:
        return self._interpolated(angles)[0]

    def circle(self, radius: float) -> Resampling:
        """Even views round the circle, weighted to average over the directions of lines.

        View i is opposite view i + count / 2. A line seen from one side only counts double.
        """
        count, own = self._views_per_turn(radius)
        targets = self.angles[0] * own + TURN * np.arange(count) / count
        resampling, outside = self._interpolated(targets)
        opposite = np.roll(outside, count // 2)
        used = (outside <= self.step / 2 + SAME_ANGLE) | (
            (outside <= opposite + SAME_ANGLE) & (outside <= self.widest_step / 2)
        )
        sides = used.astype(int) + np.roll(used, count // 2)
        if not sides.all():
            warn(
                f"{self.coverage}, so {np.mean(sides == 0):.0%} of the directions were never seen "
                "and the image is smeared; add views, or use mlem or osem."
            )
        return resampling.scaled(used * 2 / count / np.maximum(sides, 1))

    def half_circle(self, radius: float, method: str) -> Resampling:
        """Even views over half a turn, both ends included, with the trapezoidal rule's weights.

        A full circle gives the mean of its halves; the second has negative weights.
        """
        half = self._views_per_turn(radius)[0] // 2
        weights = np.full(half + 1, np.pi / half)
        weights[[0, -1]] /= 2
        if self.closed:
            start, weights = self.angles[0], np.concatenate([weights, -weights]) / 2
            steps = np.concatenate([np.arange(half + 1), half + np.arange(half + 1)])
        else:
            start, steps = self._half_scan_start(method), np.arange(half + 1)
        return self.at(start + np.pi * steps / half).scaled(weights)

    def _half_scan_start(self, method: str) -> float:
        spans = self.angles[self.arc_ends] - self.angles[self.arc_starts]
        arc = int(spans.argmax())
        start, span = float(self.angles[self.arc_starts[arc]]), float(spans[arc])
        slack = 1.5 * self.gaps[self.arc_starts[arc] : self.arc_ends[arc]].max(initial=0)
        if span + slack < np.pi:
            raise ValueError(
                f"{self.coverage}, and their longest arc is {np.degrees(span):.4g}°, but {method} "
                "needs 180° less one step; mlem and osem take any angles."
            )
        if span > np.pi + slack / 3 or len(spans) > 1:
            first = np.degrees(start + SAME_ANGLE) % 360
            warn(
                f"angles cover more than half a turn but not a whole one, so {method} used only "
                f"the views from {first:.1f}° to {first + 180:.1f}°; osem uses them all."
            )
        return start

    def _interpolated(self, targets: Array) -> tuple[Resampling, Array]:
        """Views at `targets`, and how far each is outside the arcs."""
        return self._remembered(targets.tobytes())

    def _solved(self, targets: Array) -> tuple[Resampling, Array]:
        count = len(self.angles)
        turned = (targets - self.angles[0]) % TURN + self.angles[0]
        before = np.searchsorted(self.angles, turned, "right") - 1
        outside = np.zeros(len(targets))
        window = before[:, None] + 1 + np.arange(-_NEIGHBOURS // 2, _NEIGHBOURS // 2)
        present = np.ones(window.shape, bool)
        if not self.closed:
            past = turned - self.angles[before]
            short = self.gaps[before] - past
            outside = np.where(np.isin(before, self.arc_ends), np.minimum(past, short), 0)
            nearest = before + (short < past)
            arcs = self.arc_of[window % count] + window // count * len(self.arc_ends)
            own = self.arc_of[nearest % count] + nearest // count * len(self.arc_ends)
            present = arcs == own[:, None]
        offsets = self.angles[window % count] + window // count * TURN - turned[:, None]
        window %= count
        if (np.abs(offsets).min(axis=1) < SAME_ANGLE).all():
            window = np.take_along_axis(window, np.abs(offsets).argmin(axis=1)[:, None], 1)
            weights = np.ones(window.shape)
        else:
            weights = _spline_weights(offsets, present)
        weights = (weights[..., None] * self.shares[window]).reshape(len(targets), -1)
        return Resampling(targets, self.members[window].reshape(weights.shape), weights), outside


def _spline_weights(offsets: Array, present: Array) -> Array:
    """Weights that give, at 0, the natural cubic spline through the present points of each row.

    Points much closer together than the rest are smoothed, or their noise would set the slope.
    """
    rows, points = offsets.shape
    gaps = np.where(present[:, 1:] & present[:, :-1], np.diff(offsets), np.inf)
    pairs = np.isfinite(gaps).sum(axis=1, keepdims=True)
    unit = np.where(pairs, np.where(gaps < np.inf, gaps, 0).sum(1, keepdims=True), 1)
    unit /= np.maximum(pairs, 1)
    x = offsets / unit
    padded = np.pad(gaps / unit, ((0, 0), (1, 1)), constant_values=np.inf)
    crowding = np.maximum(1 - 2 * np.minimum(padded[:, 1:], padded[:, :-1]), 0)

    system = np.zeros((rows, points + 2, points + 2))
    both = present[:, :, None] & present[:, None]
    system[:, :points, :points] = both * np.abs(x[:, :, None] - x[:, None]) ** 3
    system[:, range(points), range(points)] = np.where(present, 0.1 * crowding, 1)
    system[:, -2, :points] = system[:, :points, -2] = present
    system[:, -1, :points] = system[:, :points, -1] = present * x * (pairs > 0)
    system[:, -1, -1] = pairs[:, 0] == 0  # a lone point has no slope
    wanted = np.concatenate([present * np.abs(x) ** 3, np.broadcast_to([1, 0], (rows, 2))], axis=1)
    return np.linalg.solve(system, wanted[..., None])[:, :points, 0]


def orbit_of(angles: Array) -> Orbit:
    return _cached_orbit(angles.tobytes())


@functools.lru_cache(maxsize=16)
def _cached_orbit(angles: bytes) -> Orbit:
    return Orbit(np.frombuffer(angles))


def checked_angles(angles: ArrayLike) -> Array:
    radians = np.array(real_array("angles", angles, (1,)), dtype=float)
    within_limits("angles", views=radians.size)
    span = float(np.ptp(radians))
    if span > 2 * np.pi * _MOST_TURNS:
        warn(
            f"angles span {span:.4g} radians, {span / (2 * np.pi):.0f} turns, so they look like "
            "degrees; convert them with numpy.radians, or reduce them modulo 2π if they are meant."
        )
    return frozen(radians)
