"""What the analytic methods do about a real camera: its noise, its scatter and its blur."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, largest_magnitude
from ..._base.validation import one_of
from ...filters import edges
from ...filters.deblur import deblurred
from ...filters.gaps import filled
from ...filters.poisson import noise_of
from ...filters.wiener import SLAB, denoised
from ...geometry.layout import Geometry
from ...geometry.orbit import orbit_of
from ...geometry.scan import Scan
from ...geometry.slices import Reach
from ...physics.fan import FanBeam, FanRays
from ...physics.optics import Collimator, Optics, ParallelRays
from ...physics.point_response import point_response
from .counts import checked_scatter
from .plan import Plan

DENOISERS = ("wiener", "wiener+image")


def denoising_reach(denoise: object, arguments: Mapping[str, Any]) -> int:
    """On less than a circle a method may smooth the image unasked."""
    angles = np.asarray(arguments.get("angles", [0]), float).ravel()
    return SLAB + edges.STEPS * (denoise != "wiener" or not orbit_of(angles).closed)


Denoise = Annotated[str | None, Reach(denoising_reach)]


@dataclass(frozen=True, eq=False)
class Rebinned(Collimator):
    """The parallel holes that a method sees in place of a fan.

    Rebinning mixes the bins' noise, so the counts are restored while they are still the fan's.
    """

    scan: Scan  # this and the next two are on the fan's detector
    scatter: Array | None
    blur: Array | None
    rays: FanRays

    @classmethod
    def checked(cls, scan: Scan, fan: FanBeam, scatter: ArrayLike | None) -> "Rebinned":
        rays = fan._optics(scan.geometry, scan.flat)
        rays.check_body(scan.attenuation, scan.geometry.grid)
        blur = (
            fan._blur_on_axis(scan.geometry, scan.flat).astype(scan.dtype) if fan._reach else None
        )
        return cls(scan, checked_scatter(scatter, scan), blur, rays)

    def _optics(self, geometry: Geometry, flat: bool) -> Optics:
        return ParallelRays()


@dataclass(frozen=True, eq=False)
class Restoration:
    scan: Scan  # as it was counted
    denoise: str | None
    scatter: Array | None
    blur: Array | None  # each view's image of a point on the axis
    sorted_rays: Callable[[Array], Scan]  # what the method gets, from data shaped like the counts
    ideal: Scan  # what the method has checked

    @classmethod
    def checked(
        cls,
        scan: Scan,
        denoise: str | None,
        scatter: ArrayLike | None,
        collimator: Collimator | None,
    ) -> "Restoration":
        one_of("denoise", denoise, (None, *DENOISERS))
        if isinstance(collimator, Rebinned):
            fan, ideal = collimator, replace(scan, crop=collimator.scan.crop)

            def rebinned(data: Array) -> Scan:
                parallel = fan.rays.as_parallel(_with(fan.scan, data), drop_blur=True)
                return _with(ideal, parallel.projections)

            return cls(fan.scan, denoise, fan.scatter, fan.blur, rebinned, ideal)
        blur = None
        if collimator is not None:
            blur = point_response(collimator, scan.geometry, scan.dtype, scan.flat)
        unchanged = functools.partial(_with, scan)
        return cls(scan, denoise, checked_scatter(scatter, scan), blur, unchanged, scan)

    def plan(
        self,
        solve: Callable[[Scan, slice], Array],
        *,
        after: Callable[[Array], Array] | None = None,
        divisible: bool = True,
    ) -> Plan:
        """Of a method for ideal data, with the steps that go before it and after it."""
        scan = self.scan
        if self.denoise is None and self.blur is None:  # slices stay independent
            primary = self.ideal
            if self.scatter is not None:
                primary = self.sorted_rays(scan.projections - self.scatter)
            return Plan(primary, solve, None, after, divisible)
        noise = np.zeros(scan.geometry.grid.slices)

        def before(_: Scan) -> Scan:
            data = scan.projections
            if self.denoise:
                data = denoised(scan).projections
            if self.denoise == "wiener+image":
                noise[:] = _shares_removed(scan.projections, data)
            return self.sorted_rays(self._sharpened(self._unscattered(data)))

        def finish(volume: Array) -> Array:
            volume = after(volume) if after else volume
            if self.denoise == "wiener+image":
                return edges.smoothed(volume, scan.geometry.grid, noise, scan.workers)
            return volume

        return Plan(self.ideal, solve, before, finish, divisible)

    def _unscattered(self, data: Array) -> Array:
        if self.scatter is None:
            return data
        if self.denoise:  # apart, while each still has Poisson noise
            return data - denoised(_with(self.scan, self.scatter)).projections
        return data - self.scatter

    def _sharpened(self, data: Array) -> Array:
        if self.blur is None:
            return data
        scan, known = self.scan, self.scan.measured
        noise = noise_of(scan.projections, known, scan.geometry.angles)
        if known is None:
            return deblurred(data, self.blur, noise, scan.workers)
        return deblurred(filled(data, known), self.blur, noise, scan.workers) * known


def _with(scan: Scan, projections: Array) -> Scan:
    return replace(scan, projections=projections)


def _shares_removed(noisy: Array, clean: Array) -> Array:
    unit = largest_magnitude(noisy) or 1  # so that no square overflows
    return np.minimum(_norms((noisy - clean) / unit) / _norms(noisy / unit).clip(1e-30), 1)


def _norms(data: Array) -> Array:
    return np.sqrt(np.einsum("vsb,vsb->s", data, data, dtype=float))
