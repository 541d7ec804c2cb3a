"""The detector's bins and rows."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, frozen
from .._base.limits import within_limits
from .._base.validation import real_array, whole


@dataclass(frozen=True, eq=False)
class Detector:
    """Behind parallel holes, a bin is as wide as a pixel and each row sees one slice.

    A fan's bins have a width of their own. A pinhole's rows are as high as its bins are wide.
    """

    bins: int
    centers: Array  # of each row: the axis, in bins from the detector's edge
    bin_size: float = 1.0  # in pixels

    @classmethod
    def checked(
        cls, bins: int, rows: int, center: ArrayLike | None, bin_size: float = 1.0
    ) -> "Detector":
        within_limits("the scan", bins=whole("bins", bins), slices=rows)
        return cls(int(bins), _checked_centers(center, bins, rows), bin_size)

    @property
    def rows(self) -> int:
        return len(self.centers)

    def runs(self, longest: int) -> list[slice]:
        """The rows, cut where their centres differ and into parts of at most `longest`."""
        ends = [0, *(np.flatnonzero(np.diff(self.centers)) + 1).tolist(), self.rows]
        return [
            slice(first, min(first + longest, stop))
            for start, stop in itertools.pairwise(ends)
            for first in range(start, stop, longest)
        ]

    def widened(self, margin: int) -> "Detector":
        """The same with `margin` more bins at each end."""
        return replace(self, bins=self.bins + 2 * margin, centers=self.centers + margin)


def _checked_centers(center: ArrayLike | None, bins: int, slices: int) -> Array:
    centers = real_array("center", bins / 2 if center is None else center, (0, 1)).astype(float)
    if centers.size not in (1, slices):
        raise ValueError(
            f"center has {centers.size} values for {slices} slices; pass one, or one per slice."
        )
    outside = centers[(centers < 0) | (centers > bins)]
    if outside.size:
        raise ValueError(
            f"center is {outside[0]:g}, off the detector's {bins} bins; measure it in bins "
            f"from the detector's edge, so that the middle is {bins / 2:g}."
        )
    return frozen(np.broadcast_to(centers, slices))
