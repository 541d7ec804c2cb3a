"""Filtered backprojection, without attenuation correction."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from ..filters.ramp import UNFILTERED, FilterLike, Window
from ..geometry.grid import Size
from ..geometry.orbit import Resampling
from ..geometry.scan import Scan
from ..geometry.slices import Centers, OptionalProjections, Projections
from ._shared.analytic import analytic
from ._shared.backprojection import (
    ExtendedDetector,
    exponential_backprojection,
    filtered_backprojection,
    resampled,
    warn_if_truncated,
)
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration


@analytic
def fbp(
    projections: Projections,
    angles: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: Denoise = None,
    scatter: OptionalProjections = None,
    collimator: ModelledCollimator = None,
    slice_spacing: float | None = None,
) -> Plan:
    """Filtered backprojection of half a turn or more. It does not correct attenuation.

    Sparse views are interpolated in angle. Outside the field of view the image is 0.
    As in both hosts, ``filter_name=None`` or ``"none"`` backprojects without the ramp.

    Parameters
    ----------
    $data
    $grid
    $filter
    $camera

    Returns
    -------
    $image
    """
    unfiltered = filter_name in UNFILTERED
    if unfiltered and cutoff != 1:
        raise ValueError("cutoff needs a filter, but filter_name asks for none; drop one of them.")
    window = Window.checked("ramp" if unfiltered else filter_name, cutoff)
    scan = Scan.checked(
        projections,
        angles,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    views = scan.geometry.orbit.circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "fbp")

    def solve(block: Scan, _: slice) -> Array:
        return (
            _smeared(block, views) if unfiltered else filtered_backprojection(block, views, window)
        )

    return Restoration.checked(scan, denoise, scatter, collimator).plan(solve)


def _smeared(scan: Scan, views: Resampling) -> Array:
    return exponential_backprojection(
        resampled(scan.projections, views.scaled(np.pi / 2)),
        scan.geometry.at(views.angles),
        np.zeros(scan.geometry.grid.slices),
        ExtendedDetector(scan.geometry).reaches,
        scan.workers,
        paired=True,
    )
