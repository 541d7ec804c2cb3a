"""A study's counts with all that explains them, ready for any method."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import warn
from ..analysis.uncertainty import PenalisedResponse
from ..filters.poisson import unlike_counts, variance_per_count
from ..filters.priors import RelativeDifferencePrior
from ..geometry.margins import continued
from ..geometry.scan import Scan
from ..io._model import Acquisition
from ..methods import pml as penalised
from ..methods._shared.counts import Counts
from ..methods.table import Method
from ..physics.body import matter
from ..physics.optics import Collimator
from ..physics.projector import project
from .beds import Joined

_ROOM = 3  # voxels round the body
_BESIDE_THE_BODY = 0.005  # of the counts
_USUAL_PRIOR = RelativeDifferencePrior(2, 30)


@dataclass(frozen=True, eq=False)
class StudyModel:
    joined: Joined
    counts: Array  # on a scale at which their noise is Poisson's
    scatter: Array | None
    exposures: Array  # their mean is 1
    maps: Array
    box: tuple[slice, slice]  # the rows and columns that the work is kept to
    collimator: Collimator | None
    first_collimator: Collimator | None  # in the first bed's views
    workers: int

    @property
    def _grid(self) -> dict[str, Any]:
        scan, middle, maps = self.joined.scan, (self.maps.shape[1] - 1) / 2, self.cropped(self.maps)
        return {
            "attenuation": maps,
            "pixel_size": scan.pixel_size,
            "slice_spacing": scan.slice_spacing,
            "center": scan.center,
            "output_size": maps.shape[1:],
            "image_center": [middle - part.start for part in self.box],
            "workers": self.workers,
        }

    def cropped(self, volume: Array) -> Array:
        return np.ascontiguousarray(volume[(..., *self.box)])

    def uncropped(self, image: Array) -> Array:
        whole = np.zeros(self.maps.shape, image.dtype)
        whole[(..., *self.box)] = image
        return whole

    @functools.cached_property
    def data(self) -> Counts:
        scan = Scan.checked(
            self.counts, self.joined.scan.angles, measured=self.joined.measured, **self._grid
        )
        return Counts.checked(scan, self.scatter, None, self.collimator, self.exposures)

    def means(self, image: Array) -> Array:
        """The counts that an image explains, with the scatter."""
        margin = self.data.margin
        means = self.data.with_open_ends().expected(
            continued(np.maximum(image, 0), margin), self.workers
        )
        return means[:, margin : -margin or None] * self.data.existing

    def solved(
        self, method: Method, options: Mapping[str, Any]
    ) -> tuple[Array, PenalisedResponse | None]:
        joined = self.joined
        given = {**self._grid, "collimator": self.collimator, "scatter": self.scatter, **options}
        if method.analytic:
            rates, given["scatter"] = (
                None if a is None else joined.merged(a, self.exposures)
                for a in (self.counts, self.scatter)
            )
            given["collimator"] = self.first_collimator
            return method.function(rates, joined.beds[0].angles, **given), None
        given |= {"measured": joined.measured, "exposures": self.exposures}
        if method.name != "pml":
            return method.function(self.counts, joined.scan.angles, **given), None
        image, part, whole = penalised.fitted(self.counts, joined.scan.angles, **given)
        smoothed = bool(options.get("post_filter"))
        return image, None if smoothed or not whole.any() else PenalisedResponse(part, whole)


def on_poisson_scale(joined: Joined) -> tuple[float, dict[str, Any]]:
    """What to divide the counts by, and the options that `pml` then needs."""
    first = joined.beds[0]
    given = (first.projections, None, np.asarray(first.angles, float))
    if not (sign := unlike_counts(*given)):
        return 1.0, {}
    warn(
        f"the projections {sign}, so they were already corrected or rescaled. The sensitivity "
        "must be on their scale, and the standard deviations are rough."
    )
    unit = variance_per_count(*given)
    return unit if unit > 0.01 else 1.0, {"prior": _USUAL_PRIOR}


def box_of(scan: Acquisition, primary: Array, maps: Array, workers: int) -> tuple[slice, slice]:
    """The body with some room; or all of the grid, if counts come from beside it."""
    size = maps.shape[1]
    body = ndimage.maximum_filter(
        matter(maps, workers) & maps.any(axis=(1, 2), keepdims=True), 2 * _ROOM + 1
    )
    shadow = project(
        body.astype(np.float32),
        scan.angles,
        center=scan.center,
        bins=primary.shape[2],
        workers=workers,
    )
    beside = primary[shadow == 0].sum(dtype=float) / max(primary.sum(dtype=float), 1e-300)
    if beside > _BESIDE_THE_BODY or not body.any():
        return slice(0, size), slice(0, size)
    # The axis stays within the box.
    lit = [np.append(np.flatnonzero(body.any(axis=(0, other))), size // 2) for other in (2, 1)]
    rows, columns = (slice(int(at.min()), int(at.max()) + 1) for at in lit)
    return rows, columns
