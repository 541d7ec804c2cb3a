"""Makes an evenly spaced volume from slices that each have their own position."""

from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import warn
from ._files import FileFormatError

_SAME_PLACE = 0.02  # mm
_ROUNDING = 0.6  # mm: positions may be written as whole numbers
_WIDEST_GAP = 15.0  # mm; an organ's edge can hide in a wider one


def evenly_stacked(
    image: Array, corners: Array, step: Array, path: Path
) -> tuple[Array, Array, Array]:
    """The slices, the first one's corner, and the step to the next.

    `step` is the header's own, which stands only if all slices lie in one place.
    """
    normal = step / np.linalg.norm(step)
    order = np.argsort(corners @ normal, kind="stable")
    image, corners = _without_repeats(image[order], corners[order], normal, path)
    if len(image) == 1:
        return image, corners[0], step
    heights, numbers = (corners - corners[0]) @ normal, np.arange(len(image))
    gaps = np.diff(heights)
    # A tilted gantry shears the stack, so the corners need only lie on some line.
    slant = (corners[-1] - corners[0]) / heights[-1]
    if np.abs(corners - corners[0] - np.outer(heights, slant)).max() > 2 * _ROUNDING:
        raise FileFormatError(f"the slices of {path} are shifted sideways; keep one stack.")
    even, first = np.polyfit(numbers, heights, 1)
    if np.abs(first + even * numbers - heights).max() < min(_ROUNDING, 0.3 * even):
        return image, corners[0] + first * slant, even * slant

    _report_gaps(gaps, path)
    count = round(heights[-1] / max(gaps.min(), np.median(gaps) / 4)) + 1
    within_memory(str(path), 2 * count * image[0].nbytes)
    stack = np.empty((count, *image.shape[1:]), image.dtype)
    for k, place in enumerate(np.interp(np.linspace(0, heights[-1], count), heights, numbers)):
        below = min(int(place), len(image) - 2)
        stack[k] = image[below] + (place - below) * (image[below + 1] - image[below])
    return stack, corners[0], slant * heights[-1] / (count - 1)


def _without_repeats(
    image: Array, corners: Array, normal: Array, path: Path
) -> tuple[Array, Array]:
    starts = np.flatnonzero(np.diff(corners @ normal, prepend=-np.inf) > _SAME_PLACE)
    if len(starts) == len(image):
        return image, corners
    groups = np.split(image, starts[1:])
    if differing := sum(bool((group != group[0]).any()) for group in groups):
        warn(
            f"{path} has repeated slices that differ, at {differing} of its {len(groups)} "
            "positions; they are averaged, so check that it is one scan."
        )
    return np.stack([group.mean(axis=0) for group in groups]), corners[starts]


def _report_gaps(gaps: Array, path: Path) -> None:
    """A change of spacing is ordinary. A step that stands out means that slices are missing."""
    beside = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0))
    lone = (gaps > 1.5 * beside) & (gaps > beside + _ROUNDING)
    missing = gaps[lone | (gaps > max(_WIDEST_GAP, 3 * np.median(gaps)))]
    if missing.size and missing.max() > max(_WIDEST_GAP, 2.1 * np.median(gaps)):
        raise FileFormatError(
            f"{path} has missing slices, which leave a gap of {missing.max():.3g} mm; "
            "export it again."
        )
    if missing.size:
        warn(
            f"{path} has missing slices, which leave {missing.size} gap(s) of up to "
            f"{missing.max():.3g} mm; they are interpolated."
        )
