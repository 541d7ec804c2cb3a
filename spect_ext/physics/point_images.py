"""Images of a point: their checks, their core and tails, and the kernel at any distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .gaussian import FWHM_PER_SIGMA

_CORE_ENDS = (1.5, 2.5)  # in FWHMs: between these the core fades into the tails
_NARROWEST = math.sqrt(1 / 12)  # the sigma of one pixel
_LEAST_ZOOM = 0.25
_NO_TAILS = 1e-3  # of the counts


@dataclass(frozen=True, eq=False)
class PointImage:
    """Lengths are in its own pixels."""

    parts: tuple[Array, Array]  # the core and the tails, which add up to 1
    widths: Array  # the core's sigma, and the tails' mean radius

    @classmethod
    def checked(cls, name: str, image: Array) -> "PointImage":
        if not image.any():
            raise ValueError(f"{name} is empty, with no counts at all; pass an image of a point.")
        image = image / image.max()
        bright, image = image * (image >= 0.5), image / image.sum()
        y, x = (np.arange(size) - (size - 1) / 2 for size in image.shape)
        off = np.array([bright.sum(axis=1) @ y, bright.sum(axis=0) @ x]) / bright.sum()
        rough = 2 * math.sqrt(np.count_nonzero(bright) / np.pi) / FWHM_PER_SIGMA
        if np.abs(off).max() >= max(0.999, rough / 2):
            raise ValueError(
                f"{name} is off centre: its peak is {off[0]:+.1f} rows and {off[1]:+.1f} bins from "
                "the middle, which would shift every view; crop or pad it around the point."
            )
        if _is_flat(image):
            raise ValueError(
                f"{name} is over half as bright at its edges as in its middle, so it shows no "
                "point; pass the whole spot, with any background taken off."
            )
        radii = np.hypot(x, y[:, None])
        sigma = _core_sigma(image, radii, rough)
        tails = image * np.interp(radii / (FWHM_PER_SIGMA * sigma), _CORE_ENDS, (0, 1))
        # Where there are hardly any tails, they grow as the core does.
        extent = (tails * radii).sum() + _NO_TAILS * _CORE_ENDS[1] * FWHM_PER_SIGMA * sigma
        widths = np.array([sigma, extent / (tails.sum() + _NO_TAILS)])
        return cls((trimmed(image - tails), trimmed(tails)), widths)

    def sampled(self, zooms: Array, cells: Array, limits: Sequence[int]) -> list[Array]:
        """Each part magnified by its zoom, on `cells` of that height and width."""
        return [
            _resampled(_resampled(part, cells[0] / zoom, limits[0]).T, cells[1] / zoom, limits[1]).T
            for part, zoom in zip(self.parts, zooms, strict=True)
        ]


def _is_flat(image: Array) -> bool:
    """Along any axis that is long enough to have both a middle and edges."""
    row, column = (size // 2 for size in image.shape)
    profiles = [profile for profile in (image[row], image[:, column]) if len(profile) > 2]
    return any(profile[[0, -1]].mean() > profile.max() / 2 for profile in profiles)


def _core_sigma(image: Array, radii: Array, sigma: float) -> float:
    """That of the Gaussian which fits best: under it as a window the variance halves."""
    near = radii <= 8 * sigma
    values, squares = image[near], radii[near] ** 2
    for _ in range(20):
        weights = values * np.exp(-squares / (2 * sigma**2))
        sigma = max(math.sqrt(weights @ squares / (weights.sum() + 1e-300)), _NARROWEST)
    return sigma


def trimmed(image: Array) -> Array:
    """Without the zeros round it, and with the same middle."""
    used = [np.asarray(image.any(axis=axis)) for axis in (1, 0)]
    top, left = (int((u | u[::-1]).argmax()) if u.any() else (len(u) - 1) // 2 for u in used)
    return image[top : image.shape[0] - top, left : image.shape[1] - left]


def _resampled(image: Array, cell: float, limit: int) -> Array:
    """The counts in an odd number of rows `cell` high, at most `limit` on each side of the middle.

    They are differences of a monotone cubic through the running sum, so they are never negative,
    and are exact where the edges of old and new rows coincide.
    """
    count = len(image)
    reach = min(math.ceil(count / 2 / cell - 0.5 - 1e-9), limit)
    places = np.clip((np.arange(-reach, reach + 2) - 0.5) * cell + count / 2, 0, count)
    row = np.minimum(places.astype(int), count - 1)
    t, padded = (places - row)[:, None], np.pad(image, ((2, 2), (0, 0)), "edge")
    before, after = padded[1:-2], padded[2:-1]
    slopes = (7 * (before + after) - padded[:-3] - padded[3:]) / 12  # of fourth order
    slopes = np.clip(slopes, 0, 3 * np.minimum(before, after))
    own, first, last = image[row], slopes[row], slopes[row + 1]
    within = t * own + t * (1 - t) * ((1 - t) * (first - own) - t * (last - own))
    return np.maximum(np.diff((np.cumsum(image, axis=0) - image)[row] + within, axis=0), 0)


@dataclass(frozen=True, eq=False)
class PointSpread:
    """Images at rising distances, and the rule for the others."""

    images: Sequence[PointImage]
    distances: Array
    hole_length: float | None

    def widths(self, distance: float) -> Array:
        """Of the core and the tails: straight lines through the nearest two images."""
        known, distances = np.array([image.widths for image in self.images]), self.distances
        if distances[0] <= distance <= distances[-1]:
            return np.array([np.interp(distance, distances, widths) for widths in known.T])
        end, inner = (0, 1) if distance < distances[0] else (-1, -2)
        if self.hole_length is not None:
            slopes = known[end] / (distances[end] + self.hole_length)
        elif len(known) > 1:
            slopes = np.maximum(
                (known[end] - known[inner]) / (distances[end] - distances[inner]), 0
            )
        else:
            slopes = np.zeros(2)
        return np.maximum(
            known[end] + slopes * (distance - distances[end]), _LEAST_ZOOM * known[end]
        )

    def kernel(self, distance: float, cells: Array, limits: Sequence[int]) -> Array:
        """The images on either side, magnified to the widths at `distance` and blended."""
        widths, pieces = self.widths(distance), []
        for image, own in zip(self.images, np.eye(len(self.images)), strict=True):
            if (share := np.interp(distance, self.distances, own)) > 0:
                pieces += [share * p for p in image.sampled(widths / image.widths, cells, limits)]
        shape = np.max([piece.shape for piece in pieces], axis=0)
        return np.sum([np.pad(p, (shape - p.shape)[:, None] // 2) for p in pieces], axis=0)
