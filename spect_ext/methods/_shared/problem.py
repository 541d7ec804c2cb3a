"""What the statistical methods have in common: the model, the prior, the start and the finish."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from scipy import ndimage

from ..._base.arrays import Array, without_overflow
from ..._base.messages import named
from ..._base.validation import positive, refuse_given
from ...filters.priors import Penalty
from ...geometry.margins import continued
from ...geometry.scan import Scan
from ...geometry.slices import EVERY_SLICE, Reach
from ...physics.gaussian import FWHM_PER_SIGMA
from .counts import Counts
from .guide import checked_guide
from .plan import Plan
from .start import checked_start

WORTH_THREADS = 2**16  # voxels; a step on fewer takes less time than to start a thread
_POST_FILTER_REACH = 4 / FWHM_PER_SIGMA  # in FWHMs


def _post_filter_reach(fwhm: float, arguments: Mapping[str, Any]) -> int:
    spacing = arguments.get("slice_spacing") or arguments.get("pixel_size", 1)
    width = positive("post_filter", fwhm, or_zero=True) / positive("slice_spacing", spacing)
    return math.ceil(_POST_FILTER_REACH * width)


def _post_filter_sigmas(fwhm: float, scan: Scan) -> Array:
    geometry = scan.geometry
    if fwhm > geometry.grid.pixel_size * max(geometry.grid.shape):
        raise ValueError(
            f"post_filter is {fwhm:g}, wider than the image; give it in the unit of pixel_size."
        )
    spacings = np.array(
        [geometry.grid.slice_spacing, geometry.grid.pixel_size, geometry.grid.pixel_size]
    )
    return fwhm / FWHM_PER_SIGMA / spacings


PostFilter = Annotated[float | None, Reach(_post_filter_reach)]
Callback = Annotated[Callable[[Array, float], object] | None, EVERY_SLICE]


@dataclass(frozen=True, eq=False)
class Part:
    """Some slices to solve for, with room for the body past the detector's ends."""

    data: Counts
    start: Array | None
    penalty: Penalty | None
    field: slice  # the slices that are wanted
    workers: int
    stops: Callable[[Array], object]  # tells the caller's callback of an image


@dataclass(frozen=True, eq=False)
class Problem:
    scan: Scan
    data: Counts
    penalty: Penalty | None
    start: Callable[[], Array | None]
    sigmas: Array
    callback: Callback

    @classmethod
    def checked(cls, prior: object, arguments: Mapping[str, Any]) -> "Problem":
        """From the arguments that `osem` and `pml` share."""
        get, callback = arguments.__getitem__, arguments["callback"]
        fwhm = get("post_filter")
        fwhm = 0 if fwhm is None else positive("post_filter", fwhm, or_zero=True)
        if callback is not None and not callable(callback):
            raise TypeError(
                "callback cannot be called; pass a function of (image, log_likelihood)."
            )
        wanted = inspect.signature(Scan.checked).parameters
        scan = Scan.checked(**{name: get(name) for name in wanted if name in arguments})
        sigmas = _post_filter_sigmas(fwhm, scan)
        data = Counts.checked(scan, *map(get, ("scatter", "weights", "collimator", "exposures")))
        guiding = {name: get(name) for name in ("prior_labels", "prior_anatomy", "prior_edge")}
        penalty = None
        if prior is None:
            refuse_given(guiding, f"guides a prior; drop it, or add {named('prior')}")
        else:
            labels, anatomy, edge = guiding.values()
            guide = checked_guide(labels, anatomy, edge, scan)
            penalty = replace(Penalty.checked(prior, scan.geometry.grid), guide=guide)
        start = checked_start(get("initial"), scan, data, get("weights"), get("collimator"))
        return cls(scan, data, penalty, start, sigmas, callback)

    def plan(self, solve: Callable[[Part], Array], *, divisible: bool = True) -> Plan:
        scan, penalty = self.scan, self.penalty
        coupled = self.callback is not None or (penalty is not None and penalty.couples_slices)
        apart = divisible and self.data.system.divisible and not coupled
        if not apart:
            scan.geometry.require_room(scan.dtype, copies=8)

        def begin(whole: Scan) -> Scan:
            self.start()  # before the threads, which would each make it
            return whole

        def solve_block(block: Scan, slices: slice) -> Array:
            part = self._part(slices, block.workers)
            return solve(part)[part.field]

        smooth = functools.partial(ndimage.gaussian_filter, sigma=self.sigmas)
        return Plan(scan, solve_block, begin, smooth if self.sigmas.any() else None, apart)

    def _part(self, slices: slice, workers: int) -> Part:
        whole = slices == slice(0, self.scan.geometry.grid.slices)
        inner, first = self.data if whole else self.data.part(slices), self.start()
        data, margin = inner.with_open_ends(), inner.margin
        field = slice(margin, -margin or None)

        def own(volume: Array) -> Array:
            return continued(volume[slices], margin) if margin else volume[slices]

        def stops(image: Array) -> object:
            return self.callback and self.callback(
                self.scan.delivered(without_overflow(image[field])).copy(),
                data.log_likelihood(image, workers),
            )

        penalty = self.penalty and self.penalty.each(own)
        if (
            math.prod(data.system.geometry.grid.volume_shape) < WORTH_THREADS
            and data.system.optics.reach
        ):
            workers = 1
        return Part(data, None if first is None else own(first), penalty, field, workers, stops)
