"""Filtered backprojection, without attenuation correction."""

import numpy as np
from numpy.typing import ArrayLike

from .._docstrings import documented
from .._geometry import Size
from .._operators.denoise import denoised
from .._operators.filters import UNFILTERED, FilterLike, Window
from .._operators.inversion import (
    Detector,
    exponential_backprojection,
    filtered_backprojection,
    resampled,
    warn_if_truncated,
)
from .._orbit import Resampling, orbit_of
from .._scan import Scan
from .._validation import Array


@documented
def fbp(
    projections: ArrayLike,
    angles: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: str | None = None,
) -> Array:
    """Filtered backprojection of half a turn or more. It does not correct attenuation.

    Sparse views are interpolated in angle. Outside the field of view the image is 0.
    As in both hosts, ``filter_name=None`` or ``"none"`` backprojects without the ramp.

    Parameters
    ----------
    $data
    $grid
    $filter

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
    )
    views = orbit_of(scan.geometry.angles).circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "fbp")

    def solve(block: Scan, _: slice) -> Array:
        return (
            _smeared(block, views) if unfiltered else filtered_backprojection(block, views, window)
        )

    return scan.delivered(denoised(scan, denoise).by_blocks(solve))


def _smeared(scan: Scan, views: Resampling) -> Array:
    return exponential_backprojection(
        resampled(scan.projections, views.scaled(np.pi / 2)),
        scan.geometry.at(views.angles),
        np.zeros(scan.geometry.slices),
        Detector(scan.geometry).reaches,
        scan.workers,
        paired=True,
    )
