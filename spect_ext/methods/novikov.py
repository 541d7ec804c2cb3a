"""Novikov's inversion of the attenuated Radon transform. Equation numbers are Kunyansky's."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, largest_magnitude
from .._kernels import kernels
from ..filters.fourier import padded_size, planned
from ..filters.ramp import FilterLike, Window, hilbert_spectrum, ramp_spectrum
from ..geometry.grid import Size
from ..geometry.maps import invertible_depth
from ..geometry.scan import Scan
from ..geometry.slices import Centers, Images, OptionalProjections, Projections
from ..physics.rays import project_rays
from ._shared.analytic import analytic
from ._shared.backprojection import (
    ExtendedDetector,
    differentiated_backprojection,
    warn_if_truncated,
)
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration


@analytic
def novikov(
    projections: Projections,
    angles: ArrayLike,
    attenuation: Images,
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
    """Novikov's exact formula, for any attenuation map and a full circle of views.

    Sparse views are interpolated in angle. Outside the field of view the image is 0.
    With a map of zeros this is `fbp`.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    $camera

    Returns
    -------
    $image

    References
    ----------
    R. G. Novikov, An inversion formula for the attenuated X-ray transformation, 2000.

    L. A. Kunyansky, A new SPECT reconstruction algorithm based on the Novikov explicit
    inversion formula, Inverse Problems 17 (2001).
    """
    window = Window.checked(filter_name, cutoff)
    scan = Scan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    maps = scan.required_maps("novikov")
    orbit = scan.geometry.orbit
    orbit.require_circle("novikov")
    views = orbit.circle(scan.geometry.field_radius).scaled(1 / 2)  # the 1 / (4 pi) of eq. 11
    warn_if_truncated(scan, "novikov")
    restoration = Restoration.checked(scan, denoise, scatter, collimator)
    modify = _modifier(scan, window)

    def invert(block: Scan, slices: slice) -> Array:
        modified, slopes = modify(block, maps[slices])
        return differentiated_backprojection(modified, slopes, maps[slices], block, views)  # eq. 11

    return restoration.plan(invert)


def _modifier(scan: Scan, window: Window) -> Callable[[Scan, Array], Array]:
    """What gives exp(A) m of eq. 8 and its derivative, from a block of the scan and its map.

    With A half a line's depth, H the Hilbert transform and g the data, that is
    cos(HA) H(cos(HA) exp(A) g) + sin(HA) H(sin(HA) exp(A) g), on the detector and its margins.
    """
    geometry, detector = scan.geometry, ExtendedDetector(scan.geometry)
    bins, centers = geometry.detector.bins, geometry.detector.centers
    # HA reaches all of the map, also what lies beyond the detector's edges.
    nearest_edge = np.minimum(centers, bins - centers).min()
    margin = max(math.ceil(geometry.grid.radius - nearest_edge), detector.margin)
    depth_size, size = padded_size(bins + 2 * margin + detector.width), detector.fft_size
    spectra = hilbert_spectrum, ramp_spectrum
    filters = (
        *planned([h(depth_size) for h in spectra], margin - detector.margin, scan.dtype),
        *planned([h(size) * window.sampled(size) for h in spectra], -detector.margin, scan.dtype),
    )

    def modify(block: Scan, attenuation: Array) -> Array:
        half_depths = project_rays(attenuation, block.geometry.widened(margin), None, block.workers)
        half_depths *= geometry.grid.pixel_size / 2
        invertible_depth(2 * float(largest_magnitude(half_depths)))
        out = np.empty((2, *half_depths.shape[:2], detector.width), scan.dtype)
        kernels(scan.dtype).modified_projections(
            np.ascontiguousarray(block.projections).reshape(-1, bins),
            half_depths.reshape(-1, bins + 2 * margin),
            *filters,
            *out.reshape(2, -1, detector.width),
        )
        return out

    return modify
