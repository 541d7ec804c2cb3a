"""The first image of an iterative method."""

import functools
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.messages import named, progress_to
from ..._base.validation import one_of, real_array
from ...filters.gaps import filled
from ...geometry.margins import uncropped
from ...geometry.scan import Scan
from ...geometry.slices import LIKE_IMAGE, Reach, review
from ...physics.fan import FanBeam
from ...physics.weights import WeightsLike
from ..table import METHODS
from .analytic import refuse_pinhole
from .counts import Counts
from .plan import Plan, planner_of
from .restoration import denoising_reach

_FLOOR = 0.05  # of the mean


def _reach(initial: object, arguments: Mapping[str, Any]) -> int:
    return denoising_reach("wiener", arguments) if isinstance(initial, str) else 0


Initial = Annotated[ArrayLike | str | None, LIKE_IMAGE, Reach(_reach)]


def checked_start(
    initial: Initial, scan: Scan, data: Counts, weights: WeightsLike, collimator: object = None
) -> Callable[[], Array | None]:
    """What makes the first image, once, when the work begins."""
    if initial is None:
        return lambda: None
    if isinstance(initial, str):
        plan = _analytic_plan(initial, scan, data, weights, collimator)

        def make() -> Array:
            with progress_to(None):
                return _raised(plan.run())

        return functools.cache(make)
    image = real_array("initial", initial, (2, 3)).astype(scan.dtype, copy=False)
    grid = scan.geometry.grid
    image = grid.fitted("initial", uncropped(image, grid.shape, scan.crop, start=True))
    review(_judge_start, image.max(axis=(1, 2)), scan.projections.max(axis=(0, 2)))
    negative = image.min(axis=(1, 2), keepdims=True) < 0
    return functools.cache(
        lambda: np.where(negative, _raised(image), image) if negative.any() else image
    )


def _judge_start(highest: Array, most_counts: Array) -> None:
    if highest.max() <= 0 < most_counts.max():
        raise ValueError(
            "initial has no positive value, and EM never moves a zero; "
            "pass a positive image, or leave it out."
        )


def _raised(image: Array) -> Array:
    return np.maximum(image, _FLOOR * np.abs(image).mean(axis=(1, 2), keepdims=True))


def _analytic_plan(
    name: str, scan: Scan, data: Counts, weights: WeightsLike, collimator: object
) -> Plan:
    one_of("initial", name, [key for key, method in METHODS.items() if method.analytic])
    refuse_pinhole(
        collimator, f"{name}, the {named('initial')} method,", "drop it, or pass an image"
    )
    method, geometry = METHODS[name], scan.geometry
    counts = data.counts if data.scatter is None else data.counts - data.scatter
    counts = counts if data.exposures is None else counts / data.exposures
    physics = {"attenuation": scan.attenuation, "weights": weights, "measured": scan.measured}
    return planner_of(method.function)(
        counts if scan.measured is None else filled(counts, scan.measured),
        geometry.angles,
        pixel_size=geometry.grid.pixel_size,
        slice_spacing=geometry.grid.slice_spacing,
        center=geometry.detector.centers,
        output_size=geometry.grid.shape,
        image_center=geometry.grid.axis,
        workers=scan.workers,
        denoise="wiener",
        # The iterations undo the blur.
        collimator=collimator._sharp if isinstance(collimator, FanBeam) else None,
        **{key: value for key, value in physics.items() if key in method.options},
    )
