"""Searches for the simplest correction that makes a scan and its map agree.

Directions, mirror images and rough start angles are listed. From the best of them Gauss-Newton
steps fit the rest. Then every part of a correction that the fit can do without is dropped.
The map's scale is fitted all along, so that no other change is credited with making up for it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .coarse_fit import CoarseFit
from .corrections import Correction

_NONE = Correction()
# The continuous parameters, in the order of `_vector`.
_SCALE, _TURN, _X, _Y, _Z, _CENTER = range(6)
# Blur, scatter and broad-beam values move the best scale this far from 1 with no mistake.
_FAIR_SCALE = 1.28
_FAIR_TURN = 3.0  # degrees
# Largest optical depths: those that are searched, and those of a map whose units look right.
_DEPTHS, _USUAL_DEPTHS = (0.05, 20.0), (1.0, 8.0)
_STARTS, _STEPS = 4, 10
_NEGLIGIBLE = 0.001  # a gain, as a share of the deviance


class Search:
    def __init__(self, fit: CoarseFit) -> None:
        self._fit = fit
        bins, coarse = fit.scan.geometry.detector.bins, fit.factor
        self._axes = [_X, _Y, _Z] if fit.varies_along_axis else [_X, _Y]
        # For each parameter: a step for its derivative, what is too small to be a mistake, and
        # what advice is rounded to.
        self._steps = np.array([0.1, 4, coarse / 2, coarse / 2, coarse / 2, coarse / 6])
        voxels = max(1.2, bins / 80)
        self._fair = np.array([0, _FAIR_TURN, voxels, voxels, voxels, max(0.4, bins / 320)])
        self._rounding = np.array([1e-9, 1, 1, 1, 1, 0.25])

    def simplest_cure(self) -> Correction:
        """With its fitted scale; `advice` decides whether that is a mistake."""
        fit = self._fit
        given = self._rescaled(_NONE)
        base = _NONE if _USUAL_DEPTHS[0] < fit.depth < _USUAL_DEPTHS[1] else given
        settled = self._settled([base, *self._starts(base)])
        if not fit.beats(settled[0], given):
            return given
        # One mistake may have hidden another.
        others = [one for one in self._starts(settled[0]) if one != settled[0]]
        settled = fit.ranked([*settled, *self._settled(others[:2])])
        rivals = [one for one in settled if not fit.beats(settled[0], one)]
        return self._simplest([given, *(one for r in rivals for one in self._simplified(r))])

    def finds_mistake(self) -> bool:
        """Whether anything fits clearly better, which is quicker to tell than what fits best."""
        fit = self._fit
        given = self._rescaled(_NONE)
        if self._is_misscaled(given) or fit.beats(fit.ranked(_orientations(given, 90))[0], given):
            return True
        settled = self._settled([given])[0]
        if not fit.beats(settled, given):
            return False
        rounded = self._polished([(self._rounded(settled), [])])[0]
        return self._changes(rounded) > 0 and fit.beats(rounded, given)

    def advice(self, fitted: Correction) -> Correction:
        """With a scale of 1 unless that is wrong, and then a change of units if one fits."""
        if not self._is_misscaled(fitted):
            return replace(fitted, scale=1.0)
        pixel = self._fit.scan.geometry.grid.pixel_size
        units = [(10.0 ** round(math.log10(fitted.scale)), _FAIR_SCALE)]
        units += [(pixel, 1.04), (1 / pixel, 1.04)]
        fitting = (unit for unit, leeway in units if _is_near(fitted.scale, unit, leeway))
        return replace(fitted, scale=next(fitting, float(f"{fitted.scale:.2g}")))

    def ties(self, fitted: Correction) -> list[Correction]:
        """The other orientations that fit as well, simplest first."""
        rivals = [rival for rival in _orientations(fitted, 90) if rival != fitted]
        if self._fit.varies_along_axis:
            rivals.append(_upended(fitted))
        self._fit.residuals(rivals)
        return sorted((r for r in rivals if not self._fit.beats(fitted, r)), key=self._oddness)

    def shows_scale(self, fitted: Correction) -> bool:
        """Whether a map that is 40% too weak, or as much too strong, would be noticed."""
        others = [replace(fitted, scale=fitted.scale * factor) for factor in (0.6, 1 / 0.6)]
        return all(self._fit.beats(fitted, other) for other in others)

    def _is_misscaled(self, fitted: Correction) -> bool:
        return not _is_near(fitted.scale, 1, _FAIR_SCALE) and self._fit.beats(
            fitted, replace(fitted, scale=1.0)
        )

    def _rescaled(self, base: Correction) -> Correction:
        depths = np.geomspace(0.3, 12, 6)
        scales = [base.scale, *(depths / self._fit.depth).tolist()]
        best = self._fit.ranked(replace(base, scale=scale) for scale in scales)[0]
        return self._polished([(best, [])])[0]

    def _starts(self, base: Correction) -> list[Correction]:
        """The most promising orientations; a body that is nearly symmetric has several."""
        ranked = self._fit.ranked(_orientations(base, 30))
        starts: list[Correction] = []
        for one in ranked:
            if not any(_are_alike(one, other) for other in starts):
                starts.append(one)
        return starts[:_STARTS]

    def _settled(self, starts: Iterable[Correction]) -> list[Correction]:
        """With every parameter fitted, best first. Along the axis the misfit has many valleys."""
        fit, free = self._fit, [_TURN, *self._axes, _CENTER]
        found = fit.ranked(self._polished([(start, free) for start in dict.fromkeys(starts)]))
        if not fit.varies_along_axis or not found:
            return found
        heights = fit.scan.geometry.grid.slices * np.array([-0.3, -0.15, 0, 0.15, 0.3])
        moved = [
            fit.ranked(
                replace(way, shift=(one.shift[0], one.shift[1], z))
                for way in (one, _upended(one))
                for z in heights.tolist()
            )[0]
            for one in found[:2]
        ]
        better = [new for new, old in zip(moved, found, strict=False) if fit.beats(new, old)]
        return fit.ranked([*found, *self._polished([(start, free) for start in better])])

    def _polished(self, tasks: Sequence[tuple[Correction, list[int]]]) -> list[Correction]:
        """Gauss-Newton from each start, on the scale and its free parameters.

        They advance together, since one large batch of fits is cheaper than many small ones.
        """
        fit, best = self._fit, [start for start, _ in tasks]
        moves = [np.diag(self._steps)[[_SCALE, *free]] for _, free in tasks]
        trying = dict(enumerate(best))
        for _ in range(_STEPS):
            nudged = {
                k: [_with_vector(one, _vector(one) + move) for move in moves[k]]
                for k, one in trying.items()
            }
            fit.residuals(itertools.chain(trying.values(), *nudged.values()))
            for k, one in list(trying.items()):
                if fit.deviance(one) > fit.deviance(best[k]):
                    del trying[k]
                    continue
                best[k] = one
                step, gain = _newton_step(*fit.residuals([one, *nudged[k]]))
                trying[k] = self._bounded(one, _vector(one) + step @ moves[k])
                if gain < _NEGLIGIBLE or trying[k] == one:
                    del trying[k]
        return best

    def _bounded(self, base: Correction, vector: Array) -> Correction:
        detector = self._fit.scan.geometry.detector
        vector[_SCALE] = np.clip(vector[_SCALE], *np.log(np.divide(_DEPTHS, self._fit.depth)))
        room = min(detector.centers.min(), detector.bins - detector.centers.max()) / 2
        # Further along the axis, most of the map would be its end slice repeated.
        vector[_Z] = np.clip(vector[_Z], -0.35 * detector.rows, 0.35 * detector.rows)
        vector[_CENTER] = np.clip(vector[_CENTER], -room, room)
        return _with_vector(base, vector)

    def _simplified(self, fitted: Correction) -> Iterator[Correction]:
        """`fitted` with each choice of its continuous parts left out, and the others refitted."""
        vector = _vector(fitted)
        plain = _plain_vector(vector)
        notable = np.flatnonzero(np.abs(vector - plain) > self._fair).tolist()
        parts = [[k for k in notable if k in part] for part in ([_TURN], [_X, _Y], [_Z], [_CENTER])]
        parts = [part for part in parts if part]
        for count in range(len(parts) + 1):
            tasks = []
            for chosen in itertools.combinations(parts, count):
                free = [k for part in chosen for k in part]
                kept = np.where(np.isin(range(len(vector)), free), vector, plain)
                tasks.append((_with_vector(fitted, kept), free))
            choices = self._fit.ranked(map(self._rounded, self._polished(tasks)))
            yield from choices
            if not all(self._fit.beats(fitted, choice) for choice in choices):
                return

    def _rounded(self, fitted: Correction) -> Correction:
        vector = _vector(fitted)
        plain = _plain_vector(vector)
        vector = np.round(vector / self._rounding) * self._rounding
        vector = np.where(np.abs(_vector(fitted) - plain) > self._fair, vector, plain)
        return _renamed(_with_vector(fitted, vector))

    def _simplest(self, found: list[Correction]) -> Correction:
        fit = self._fit
        best = fit.ranked(found)[0]
        fair = [one for one in found if not fit.beats(best, one)]
        fewest = min(map(self._changes, fair))
        fair = fit.ranked(one for one in fair if self._changes(one) == fewest)
        limit = fit.deviance(fair[0]) + fit.noise(fair[0])
        return min((one for one in fair if fit.deviance(one) <= limit), key=self._oddness)

    def _changes(self, one: Correction) -> int:
        changes = [one.reverse, one.turn, one.turn % 90, *one.flip, *one.shift, one.center]
        return sum(map(bool, changes)) + self._is_misscaled(one)

    def _oddness(self, one: Correction) -> tuple[int, int, bool]:
        """Headers are more often wrong than maps are mirrored."""
        count = sum(map(bool, [one.reverse, one.turn, *one.flip]))
        return count, len(one.flip), not one.reverse


def _newton_step(*residuals: Array) -> tuple[Array, float]:
    """From a point's residuals and its neighbours', a step in their distances, and its gain."""
    here, *others = (residual.ravel().astype(float) for residual in residuals)
    slopes = np.array(others) - here
    # einsum, since BLAS would start threads that `workers` does not allow
    normal, descent = np.einsum("ik,jk", slopes, slopes), -np.einsum("ik,k", slopes, here)
    # The ridge holds still whatever the data say nothing about.
    ridge = (1e-4 * np.trace(normal) + 1e-30) * np.eye(len(normal))
    step = np.linalg.solve(normal + ridge, descent)
    gain = step @ descent / max(np.square(here).sum(), 1e-30)
    return step / max(1, np.abs(step).max() / 6), float(gain)


def _vector(correction: Correction) -> Array:
    return np.array(
        [math.log(correction.scale), correction.turn, *correction.shift, correction.center]
    )


def _with_vector(base: Correction, vector: Array) -> Correction:
    scale, turn, x, y, z, center = (vector + 0.0).tolist()  # adding 0 clears the sign of -0
    return replace(base, scale=math.exp(scale), turn=turn % 360, shift=(x, y, z), center=center)


def _plain_vector(vector: Array) -> Array:
    """The same scale, the nearest quarter turn, and nothing moved."""
    return np.array([vector[_SCALE], 90 * round(vector[_TURN] / 90), 0, 0, 0, 0])


def _is_near(scale: float, other: float, factor: float) -> bool:
    return 1 / factor <= scale / other <= factor


def _are_alike(one: Correction, other: Correction) -> bool:
    apart = abs((one.turn - other.turn + 180) % 360 - 180)
    return (one.reverse, one.flip) == (other.reverse, other.flip) and apart < 45


def _upended(base: Correction) -> Correction:
    return replace(base, flip=base.flip.replace("z", "") if "z" in base.flip else base.flip + "z")


def _renamed(one: Correction) -> Correction:
    """A mirror image with about a half turn is the other mirror image."""
    if not (set("xy") & set(one.flip) and 90 < one.turn < 270):
        return one
    x, y, z = one.shift
    flip = one.flip.translate(str.maketrans("xy", "yx"))
    return replace(one, flip=flip, turn=(one.turn + 180) % 360, shift=(0 - x, 0 - y, z))


def _orientations(base: Correction, step: int) -> Iterator[Correction]:
    """Both directions and both mirror images, every `step` degrees from the turn of `base`."""
    along = "z" * ("z" in base.flip)
    mirror = "y" if "y" in base.flip else "x"
    for reverse, flip, turn in itertools.product((False, True), ("", mirror), range(0, 360, step)):
        yield _renamed(
            replace(base, reverse=reverse, turn=(base.turn + turn) % 360, flip=flip + along)
        )
