"""Novikov's inversion of the attenuated Radon transform. Equation numbers are Kunyansky's."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from ..filters.fourier import filtered, padded_size
from ..filters.ramp import FilterLike, Window, hilbert_spectrum, ramp_spectrum
from ..geometry.grid import Size
from ..geometry.maps import invertible_depth
from ..geometry.orbit import Resampling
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
    return restoration.plan(lambda block, slices: _invert(block, maps[slices], views, window))


def _invert(scan: Scan, attenuation: Array, views: Resampling, window: Window) -> Array:
    half_depth, phase, phase_slope = _half_depth_and_phase(scan, attenuation)
    modified, slope = _modified_projections(scan, half_depth, phase, phase_slope, window)
    return differentiated_backprojection(modified, slope, attenuation, scan, views)  # eqs. 11, 12


def _half_depth_and_phase(scan: Scan, attenuation: Array) -> tuple[Array, Array, Array]:
    """A on the detector, and HA and its derivative on the detector and its margins (eq. 10)."""
    geometry, detector = scan.geometry, ExtendedDetector(scan.geometry)
    # H reaches all of the map, also what lies beyond the detector's edges.
    nearest_edge = np.minimum(
        geometry.detector.centers, geometry.detector.bins - geometry.detector.centers
    ).min()
    margin = max(math.ceil(geometry.grid.radius - nearest_edge), detector.margin)
    half_depth = project_rays(attenuation, geometry.widened(margin), None, scan.workers)
    half_depth *= geometry.grid.pixel_size / 2
    invertible_depth(2 * float(np.abs(half_depth).max()))

    size = padded_size(geometry.detector.bins + 2 * margin + detector.width)
    kept = range(margin - detector.margin, margin + geometry.detector.bins + detector.margin)
    phase, slope = filtered(half_depth, [hilbert_spectrum(size), ramp_spectrum(size)], kept)
    return half_depth[..., margin:-margin], phase, slope


def _modified_projections(
    scan: Scan, half_depth: Array, phase: Array, phase_slope: Array, window: Window
) -> tuple[Array, Array]:
    """exp(A) m of eq. 8 and its derivative, which the product rule gives without differences."""
    detector = ExtendedDetector(scan.geometry)
    size, inner = detector.fft_size, slice(detector.margin, -detector.margin)
    hilbert, ramp = (h(size) * window.sampled(size) for h in (hilbert_spectrum, ramp_spectrum))
    cos, sin = np.cos(phase), np.sin(phase)
    boosted = np.exp(half_depth) * scan.projections
    h_cos, h_cos_slope = detector.filtered(boosted * cos[..., inner], hilbert, ramp)
    h_sin, h_sin_slope = detector.filtered(boosted * sin[..., inner], hilbert, ramp)
    slope = cos * (h_cos_slope + phase_slope * h_sin) + sin * (h_sin_slope - phase_slope * h_cos)
    return cos * h_cos + sin * h_sin, slope
