"""Poisson data with the model of their means, and their subsets of views."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.messages import warn
from ..._base.validation import all_finite, non_negative, real_array
from ..._kernels import kernels
from ...geometry.margins import continued
from ...geometry.orbit import orbit_of
from ...geometry.scan import Scan
from ...geometry.slices import Reach, require_some, review
from ...physics.optics import Collimator, reach_of
from ...physics.system import System
from ...physics.weights import WeightsLike

_WIDEST_MARGIN = 8
_LEAST_PEAK, _GREATEST_PEAK = 1e-12, 1e15  # clear of the floors and overflows in the kernels

ModelledCollimator = Annotated[Collimator | None, Reach(lambda given, _: reach_of(given))]


@dataclass(frozen=True, eq=False)
class Counts:
    """Poisson data, and the model of their means."""

    system: System
    counts: Array
    scatter: Array | None
    measured: Array | None
    exposures: Array | None = None  # as (views, 1, 1)

    @classmethod
    def checked(
        cls,
        scan: Scan,
        scatter: ArrayLike | None,
        weights: WeightsLike,
        collimator: Collimator | None,
        exposures: ArrayLike | None = None,
    ) -> "Counts":
        system = System.checked(
            scan.geometry,
            scan.dtype,
            scan.attenuation,
            weights,
            collimator,
            flat=scan.flat,
            signed=False,
        )
        if system.weights is not None:
            require_some(
                system.weights.present(),
                "weights are 0 everywhere, so no photon could be counted; pass some above 0.",
            )
        counts, scatter = _checked_counts(scan), checked_scatter(scatter, scan)
        factors = None
        if exposures is not None:
            factors = checked_exposures(exposures, scan.geometry.views)
            factors = factors.astype(scan.dtype).reshape(-1, 1, 1)
        return cls(system, counts, scatter, scan.measured, factors)

    def part(self, slices: slice) -> "Counts":
        return self._indexed(self.system.part(slices), (slice(None), slices))

    def of_views(self, views: Array) -> "Counts":
        some = self._indexed(self.system.of_views(views), views)
        return some if self.exposures is None else replace(some, exposures=self.exposures[views])

    def _indexed(self, system: System, index: Array | tuple[slice, slice]) -> "Counts":
        scatter, measured = (None if a is None else a[index] for a in (self.scatter, self.measured))
        return replace(
            self, system=system, counts=self.counts[index], scatter=scatter, measured=measured
        )

    @property
    def margin(self) -> int:
        """How many slices past each end send a share of their photons to the detector."""
        reach = self.system.optics.reach
        return min(math.ceil(reach / 2), _WIDEST_MARGIN) if reach < math.inf else 0

    def with_open_ends(self) -> "Counts":
        """With `margin` more slices at each end, whose own rows are not measured.

        Without them, the photons of the body beyond the field would pile up in the end slices.
        """
        margin, system = self.margin, self.system
        if not margin:
            return self
        grid, detector = system.geometry.grid, system.geometry.detector
        geometry = replace(
            system.geometry,
            grid=replace(grid, slices=grid.slices + 2 * margin),
            detector=replace(detector, centers=continued(detector.centers, margin)),
        )
        maps = None if system.attenuation is None else continued(system.attenuation, margin)
        weights = system.weights and system.weights.continued(margin)
        measured = np.ones(self.counts.shape, bool) if self.measured is None else self.measured
        rows = ((0, 0), (margin, margin), (0, 0))
        return replace(
            self,
            system=replace(system, geometry=geometry, attenuation=maps, weights=weights),
            counts=np.pad(self.counts, rows),
            scatter=None if self.scatter is None else np.pad(self.scatter, rows),
            measured=np.pad(measured, rows),
        )

    def forward(self, image: Array, workers: int) -> Array:
        means = self.system.forward(image, workers)
        return means if self.exposures is None else np.multiply(means, self.exposures, out=means)

    def transpose(self, data: Array, workers: int) -> Array:
        return self.system.transpose(
            data if self.exposures is None else data * self.exposures, workers
        )

    def ratios(self, image: Array, workers: int) -> Array:
        """The counts over their means, and 0 where nothing is expected."""
        ratios = self.expected(image, workers)
        kernels(image.dtype).count_ratio(self.counts, ratios)
        return ratios

    def expected(self, image: Array, workers: int) -> Array:
        means = self.forward(image, workers)
        if self.scatter is not None:
            means += self.scatter
        return means

    @property
    def existing(self) -> Array:
        """1 in each measured bin, and 0 elsewhere."""
        exists = np.ones_like(self.counts) if self.measured is None else self.measured
        return np.asarray(exists, self.counts.dtype)

    def sensitivity(self, workers: int) -> Array:
        return self.transpose(self.existing, workers)

    def log_likelihood(self, image: Array, workers: int) -> float:
        means = self.expected(image, workers)
        reached = means > 0 if self.measured is None else (means > 0) & self.measured
        means = means[reached].astype(float)
        return float((self.counts[reached] * np.log(means) - means).sum())


def _checked_counts(scan: Scan) -> Array:
    least = scan.projections.min()
    if least < 0:
        raise ValueError(
            f"projections holds negative values, down to {least:.3g}, which cannot be counts; "
            "pass the raw counts, with any estimate of scatter as scatter=."
        )
    review(_judge_scale, scan.projections.max(axis=0).max(axis=1))
    return scan.projections


def _judge_scale(peaks: Array) -> None:
    if (peak := float(peaks.max())) > _GREATEST_PEAK or 0 < peak < _LEAST_PEAK:
        warn(
            f"projections reaches {peak:.3g}, and the iterations are accurate only from "
            f"{_LEAST_PEAK:g} to {_GREATEST_PEAK:g}; pass it in another unit, such as counts."
        )


def checked_exposures(exposures: ArrayLike, views: int, name: str = "exposures") -> Array:
    factors = real_array(name, exposures, (1,))
    if len(factors) != views or factors.min() <= 0:
        raise ValueError(
            f"{name} has {len(factors)} values, down to {factors.min():g}; "
            f"pass one above zero for each of the {views} views."
        )
    return factors


def checked_scatter(scatter: ArrayLike | None, scan: Scan) -> Array | None:
    if scatter is None:
        return None
    means = real_array("scatter", scatter, finite=False).astype(scan.dtype, copy=False)
    shape = scan.geometry.data_shape
    means = scan.geometry.fitted("scatter", means if means.ndim else np.full(shape[-1], means))
    if scan.measured is not None:
        means = np.where(scan.measured, means, 0)
    means = non_negative("scatter", all_finite("scatter", means))
    review(_judge_scatter, *(a.sum(axis=(0, 2), dtype=float) for a in (means, scan.projections)))
    return means


def _judge_scatter(scattered: Array, counted: Array) -> None:
    if scattered.sum() > 1.05 * counted.sum() and counted.sum() >= 0:
        ratio = f"{scattered.sum() / counted.sum():.2g} times" if counted.any() else "more than"
        warn(
            f"scatter holds {ratio} the counts of projections, so nothing is left for the image; "
            "check the estimate's windows and scale."
        )


def interleaved(angles: Array, count: int, measured: Array | None = None) -> list[Array]:
    """Subsets that each span the angles, ordered so that successive ones are far apart.

    Given `measured`, the views of each bed, which share their rows, are dealt out in turn.
    Otherwise two beds at the same angles would fill alternate subsets.
    """
    stride = min(
        (step for step in range(1, count + 1) if math.gcd(step, count) == 1),
        key=lambda step: abs(step - 0.382 * count),
    )
    views = orbit_of(angles).in_order
    if measured is not None:
        beds = np.unique(measured.any(axis=2), axis=0, return_inverse=True)[1].ravel()
        views = views[np.argsort(beds[views], kind="stable")]
    return [views[k * stride % count :: count] for k in range(count)]
