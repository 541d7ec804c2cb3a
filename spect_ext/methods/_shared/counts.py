"""Poisson data with the model of their means, and their subsets of views."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.validation import all_finite, non_negative, real_array
from ...geometry.orbit import orbit_of
from ...geometry.scan import Scan
from ...geometry.slices import EVERY_SLICE
from ...physics.optics import Collimator
from ...physics.system import System
from ...physics.weights import WeightsLike

ModelledCollimator = Annotated[Collimator | None, EVERY_SLICE]


@dataclass(frozen=True, eq=False)
class Counts:
    """Poisson data, and the model of their means."""

    system: System
    counts: Array
    scatter: Array | None
    measured: Array | None

    @classmethod
    def checked(
        cls,
        scan: Scan,
        scatter: ArrayLike | None,
        weights: WeightsLike,
        collimator: Collimator | None,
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
        return cls(system, _checked_counts(scan), checked_scatter(scatter, scan), scan.measured)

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


def _checked_counts(scan: Scan) -> Array:
    least = scan.projections.min()
    if least < 0:
        raise ValueError(
            f"projections holds negative values, down to {least:.3g}, which cannot be counts; "
            "pass the raw counts, with any estimate of scatter as scatter=."
        )
    return scan.projections


def checked_scatter(scatter: ArrayLike | None, scan: Scan) -> Array | None:
    if scatter is None:
        return None
    means = real_array("scatter", scatter, finite=False).astype(scan.dtype, copy=False)
    shape = scan.geometry.data_shape
    means = scan.geometry.fitted("scatter", means if means.ndim else np.full(shape[-1], means))
    if scan.measured is not None:
        means = np.where(scan.measured, means, 0)
    return non_negative("scatter", all_finite("scatter", means))


def interleaved(angles: Array, count: int) -> list[Array]:
    """Subsets that each span the angles, ordered so that successive ones are far apart."""
    stride = min(
        (step for step in range(1, count + 1) if math.gcd(step, count) == 1),
        key=lambda step: abs(step - 0.382 * count),
    )
    views = orbit_of(angles).in_order
    return [views[k * stride % count :: count] for k in range(count)]
