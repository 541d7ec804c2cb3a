"""Novikov's inversion of the attenuated Radon transform. Equation numbers are Kunyansky's."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._docstrings import documented
from .._geometry import Size
from .._operators.denoise import denoised
from .._operators.filters import FilterLike, Window, hilbert_spectrum, ramp_spectrum
from .._operators.fourier import filtered, padded_size
from .._operators.inversion import Detector, differentiated_backprojection, warn_if_truncated
from .._operators.rays import project_rays
from .._orbit import Resampling, orbit_of
from .._scan import Scan
from .._validation import Array, invertible_depth


@documented
def novikov(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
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
    """Novikov's exact formula, for any attenuation map and a full circle of views.

    Sparse views are interpolated in angle. Outside the field of view the image is 0.
    With a map of zeros this is `fbp`.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter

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
    )
    maps = scan.required_maps("novikov")
    orbit = orbit_of(scan.geometry.angles)
    orbit.require_circle("novikov")
    views = orbit.circle(scan.geometry.field_radius).scaled(1 / 2)  # the 1 / (4 pi) of eq. 11
    warn_if_truncated(scan, "novikov")
    volume = denoised(scan, denoise).by_blocks(
        lambda block, slices: _invert(block, maps[slices], views, window)
    )
    return scan.delivered(volume)


def _invert(scan: Scan, attenuation: Array, views: Resampling, window: Window) -> Array:
    half_depth, phase, phase_slope = _half_depth_and_phase(scan, attenuation)
    modified, slope = _modified_projections(scan, half_depth, phase, phase_slope, window)
    return differentiated_backprojection(modified, slope, attenuation, scan, views)  # eqs. 11, 12


def _half_depth_and_phase(scan: Scan, attenuation: Array) -> tuple[Array, Array, Array]:
    """A on the detector, and HA and its derivative on the detector and its margins (eq. 10)."""
    geometry, detector = scan.geometry, Detector(scan.geometry)
    # H reaches all of the map, also what lies beyond the detector's edges.
    nearest_edge = np.minimum(geometry.centers, geometry.bins - geometry.centers).min()
    margin = max(math.ceil(geometry.image_radius - nearest_edge), detector.margin)
    half_depth = project_rays(attenuation, geometry.widened(margin), None, scan.workers)
    half_depth *= geometry.pixel_size / 2
    invertible_depth(2 * float(np.abs(half_depth).max()))

    size = padded_size(geometry.bins + 2 * margin + detector.width)
    kept = range(margin - detector.margin, margin + geometry.bins + detector.margin)
    phase, slope = filtered(half_depth, [hilbert_spectrum(size), ramp_spectrum(size)], kept)
    return half_depth[..., margin:-margin], phase, slope


def _modified_projections(
    scan: Scan, half_depth: Array, phase: Array, phase_slope: Array, window: Window
) -> tuple[Array, Array]:
    """exp(A) m of eq. 8 and its derivative, which the product rule gives without differences."""
    detector = Detector(scan.geometry)
    size, inner = detector.fft_size, slice(detector.margin, -detector.margin)
    hilbert, ramp = (h(size) * window.sampled(size) for h in (hilbert_spectrum, ramp_spectrum))
    cos, sin = np.cos(phase), np.sin(phase)
    boosted = np.exp(half_depth) * scan.projections
    h_cos, h_cos_slope = detector.filtered(boosted * cos[..., inner], hilbert, ramp)
    h_sin, h_sin_slope = detector.filtered(boosted * sin[..., inner], hilbert, ramp)
    slope = cos * (h_cos_slope + phase_slope * h_sin) + sin * (h_sin_slope - phase_slope * h_cos)
    return cos * h_cos + sin * h_sin, slope
