"""Finds the body's outline in the projections alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.messages import warn
from .._base.validation import positive
from ..geometry.grid import Size
from ..geometry.orbit import TURN
from ..geometry.outline import DIRECTIONS, Outlines
from ..geometry.scan import Scan
from .edges import Profiles, Step

# A step below this share of the usual one is made of photons spilt from other slices.
_EMPTY_LEVEL = 0.1
# Scatter from a body that is lit out to its skin leaves less than this share outside it.
_MOST_OUTSIDE = 0.3
# A doubt is voiced if it concerns more than this share of the counts or of the views.
_NOTABLE = 0.2
_NARROWEST = 0.2  # of the detector's width
_CURE = "look at the map, or use one from a CT"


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
    The skin is the outermost clear step in the counts, so hot spots and a halo of scatter do
    not move it. There is a warning if the outline cannot be trusted.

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


def _extents(scan: Scan) -> Array:
    """How far each slice's body reaches in each of `DIRECTIONS`; negative if there is none."""
    geometry, orbit = scan.geometry, scan.geometry.orbit
    counts = scan.projections[orbit.in_order]
    counts = (counts / counts.max()).astype(np.float32)
    crystal = _crystal(counts)
    counts = counts[..., crystal]
    counts = ndimage.gaussian_filter(counts, (0, _slices_to_pool(counts), 0.7), mode="nearest")
    totals = counts.sum(axis=(0, 2), dtype=float).clip(0)
    shares = totals / max(totals.sum(), 1e-30)

    skins = [_Skin.of(Profiles(counts[:, k], orbit.closed)) for k in range(len(shares))]
    found = {k: skin for k, skin in enumerate(skins) if skin is not None}
    if shares[list(found)].sum() < 0.5:
        guess = _guessed_depths(Profiles(counts.sum(axis=1), orbit.closed))
        depths = dict.fromkeys(range(len(shares)), guess)
    else:
        usual = np.median([found[k].level for k in _brighter_half(found, shares)])
        found = {k: skin for k, skin in found.items() if skin.level > _EMPTY_LEVEL * usual}
        _voice_doubts(found, shares, counts.shape[2])
        depths = {k: skin.step.depths for k, skin in found.items()}
        # Where noise or scatter hides the step of a lit slice, the nearest one stands in.
        for k in np.flatnonzero(np.median(counts.max(axis=2), axis=0) > usual / 2).tolist():
            depths[k] = found[min(found, key=lambda other: abs(other - k))].step.depths

    nearness = _nearness(geometry.angles[orbit.in_order])
    extents = np.full((len(shares), len(DIRECTIONS)), -1.0)
    for k, (from_start, from_end) in depths.items():
        center = geometry.detector.centers[k]
        edges = [crystal.stop - from_end - center, center - crystal.start - from_start]
        extents[k] = nearness @ np.concatenate(edges)
    return extents


@dataclass(frozen=True, eq=False)
class _Skin:
    step: Step
    level: float
    has_gaps: bool

    @classmethod
    def of(cls, profiles: Profiles) -> "_Skin | None":
        """None if there is no step, or if it is only that of a hot spot in a bright halo."""
        step = profiles.skin() if profiles.peak > 0 else None
        if step is None or profiles.share_outside(step.depths) > _MOST_OUTSIDE:
            return None
        return cls(
            step, float(np.median(step.inside)), profiles.share_with_gaps(step) > _NOTABLE / 2
        )


def _brighter_half(slices: Iterable[int], shares: Array) -> list[int]:
    ranked = sorted(slices, key=lambda k: -shares[k])
    return ranked[: (len(ranked) + 1) // 2]


def _crystal(counts: Array) -> slice:
    """The bins that can count. Padding cuts a halo off, with a step that is not the body's."""
    bins = counts.shape[2]
    live = np.flatnonzero(counts.any(axis=(0, 1)))
    span = int(live[-1] - live[0]) // 12
    if live.size < 0.6 * bins or span < 3:
        return slice(0, bins)
    profile = np.median(counts.sum(axis=1), axis=0)[live[0] : live[-1] + 1]
    profile = ndimage.uniform_filter1d(profile + profile[::-1], 3)
    outer, middle, inner = profile[3 + span * np.arange(3)]
    # From a body's edge the counts rise ever more slowly; a halo is flat or steepens.
    is_halo = middle - outer < inner - middle + 0.02 * middle and outer > 0.6 * middle
    if is_halo and middle < profile.max() / 2:
        return slice(int(live[0]) + 2, int(live[-1]) - 1)
    return slice(0, bins)


def _slices_to_pool(counts: Array) -> float:
    """A Gaussian's width: more for fewer counts, which the noise tells in any units."""
    if min(counts.shape[:2]) < 3:
        return 1.0
    roughness = np.diff(np.diff(counts, axis=0), axis=1)
    variance = np.square(roughness).sum(dtype=float) / 4
    signal = (counts[1:] * counts[:-1]).sum(dtype=float)
    return float(np.clip(3 * variance / max(signal, 1e-30), 1, 6))


def _guessed_depths(profiles: Profiles) -> Array:
    """For all slices together: their step, or else where the halo has doubled."""
    if skin := _Skin.of(profiles):
        warn(
            "the counts are too few to show each slice's outline, so all slices were given one; "
            f"{_CURE}."
        )
        return skin.step.depths
    rim = profiles.counts[..., : max(profiles.bins // 32, 1)].mean(axis=2)
    if np.median(rim) > profiles.peak / 2:
        warn(
            "the counts fill the detector, so they show no outline, and the map covers the whole "
            "field of view; the image's values cannot be trusted, so use a map from a CT."
        )
        return np.zeros_like(rim)
    warn(
        "the counts fade away with no step at the skin, as with much scatter or a cold body, so "
        "the outline is a guess and the image's values may be far off; use a map from a CT."
    )
    return profiles.crossings(np.maximum(2 * rim, 0.1 * profiles.peak))


def _voice_doubts(skins: dict[int, _Skin], shares: Array, bins: int) -> None:
    def share(doubt: Callable[[_Skin], object]) -> float:
        return sum(shares[k] for k, skin in skins.items() if doubt(skin))

    if share(lambda skin: np.mean(skin.step.depths == 0) > _NOTABLE / 2) > _NOTABLE:
        warn(f"the body reaches past the detector's edge, which cuts its outline short; {_CURE}.")
    narrow = share(lambda skin: bins - 2 * skin.step.depths.mean() < _NARROWEST * bins)
    if narrow + share(lambda skin: skin.has_gaps) > _NOTABLE:
        warn(
            "the counts come from small or separate sources, so the outline is theirs and may "
            f"miss a cold body around them; {_CURE}."
        )


def _nearness(angles: Array) -> Array:
    """Each edge of each view bounds the body in one direction; these average the near ones."""
    sides = np.concatenate([angles, angles + np.pi])
    apart = np.abs((DIRECTIONS[:, None] - sides + np.pi) % TURN - np.pi)
    nearness = np.exp(-((apart - apart.min(axis=1, keepdims=True)) ** 2) / 0.005)
    return nearness / nearness.sum(axis=1, keepdims=True)
