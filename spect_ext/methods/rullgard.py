"""Rullgård's convolution formula for half a turn. Equation numbers are his."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike
from scipy import fft

from .._base.arrays import Array
from ..filters.fourier import filtered, padded_size
from ..filters.ramp import FilterLike, Window
from ..geometry.grid import Size
from ..geometry.orbit import Resampling
from ..geometry.outline import Outlines
from ..geometry.scan import Scan
from ..geometry.slices import (
    Centers,
    ImagesOrNumbers,
    OptionalImages,
    OptionalProjections,
    Projections,
)
from ..physics.exponential import UniformScan
from ._shared.analytic import analytic
from ._shared.backprojection import warn_if_truncated
from ._shared.chords import Chords, half_scan_data, longest_chords, outlines_of, warn_if_noisy
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration

# Lengths are in widths of the object, so his r is 1. The filter ends at R.
_R = 1.1
_TERMS = 12


@analytic
def rullgard(
    projections: Projections,
    angles: ArrayLike,
    attenuation: ImagesOrNumbers,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: Denoise = None,
    exponential: bool = False,
    support: OptionalImages = None,
    scatter: OptionalProjections = None,
    collimator: ModelledCollimator = None,
    slice_spacing: float | None = None,
) -> Plan:
    """Rullgård's exact formula for a convex body of uniform attenuation and half a turn.

    The scan may stop one step short of 180°. Both halves of a full circle are averaged; of
    anything between, a warning says which half turn was used. Outside `support` the image is 0.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    $exponential
    $support
    $camera

    Returns
    -------
    $image

    References
    ----------
    H. Rullgård, An explicit inversion formula for the exponential Radon transform using data
    from 180°, Research Reports in Mathematics 9, Stockholm University (2002).
    """
    window = Window.checked(filter_name, cutoff)
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        exponential=exponential,
        support=support,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    scan = uniform.scan
    # The backprojection runs far past the image, where views are further apart.
    views = scan.geometry.orbit.half_circle(2 * scan.geometry.field_radius, "rullgard")
    warn_if_truncated(scan, "rullgard")
    outlines = outlines_of(uniform)
    warn_if_noisy(uniform, longest_chords(scan, outlines, views, only_seen=False), "rullgard")

    def solve(block: Scan, slices: slice) -> Array:
        return _invert(uniform.part(block, slices), outlines.part(slices), views, window)

    return Restoration.checked(scan, denoise, scatter, collimator).plan(solve)


def _invert(uniform: UniformScan, outlines: Outlines, views: Resampling, window: Window) -> Array:
    geometry = uniform.scan.geometry
    chords = Chords.through(outlines, geometry, views.angles[0])
    widths = np.maximum(chords.lengths.max(axis=1), 1)
    reach = math.ceil(_R * widths.max())
    data = half_scan_data(uniform, window)
    backprojection = chords.differentiated_backprojection(uniform, data, views, reach)

    # The backprojection is -2 ch * f and rho * ch is half a delta: corollary 1 and eq. 10.
    size = padded_size(backprojection.shape[-1])
    rho = np.zeros((geometry.grid.slices, size))
    offsets = np.arange(-reach, reach)
    for line, rate, width in zip(rho, uniform.rates, widths, strict=True):
        line[offsets] = _rho((offsets + 0.5) / width, float(rate * width)) / width
    activity = filtered(backprojection, [-fft.rfft(rho)], range(reach, reach + len(chords.t)))[0]
    image = chords.to_image(activity, geometry)
    return image * uniform.allowed(outlines)


def _rho(t: Array, mu: float) -> Array:
    """Eq. 11."""
    return chebyshev.chebval(t / _R, _h(mu)) * _alpha(t) / t


def _alpha(t: Array) -> Array:
    """The jump of psi across the real line: eq. 19, integrated in u = sqrt(a - t**2)."""
    inner, outer = 1 - t**2, _R**2 - t**2

    def primitive(u_squared: Array) -> Array:
        u = np.sqrt(np.maximum(u_squared, 0))
        return 2 * (-(u**5) / 5 + (inner + outer) * u**3 / 3 - inner * outer * u)

    return primitive(outer) - primitive(inner)


@functools.lru_cache(maxsize=1024)
def _h(mu: float) -> Array:
    """Chebyshev coefficients, in t / R, of the even polynomial with rho * ch = delta / 2."""
    tau, weights, t, basis_at_tau, basis_at_t, basis_at_0 = _collocation()
    # Alpha's Hilbert transform vanishes on (-1, 1). Subtracting the rest of the integrand at its
    # poles 0 and t therefore changes nothing, and leaves eq. 16 as smooth integrals.
    to_t, to_0, cosh = weights / (t - tau), weights / tau, np.cosh(mu * (t - tau))
    system = np.einsum("ij,jk->ik", (to_t + to_0) * cosh, basis_at_tau)
    system -= to_t.sum(axis=1, keepdims=True) * basis_at_t  # the sum of `to_0` is 0 by symmetry
    system /= np.cosh(mu * t)

    at_zero = -1 / (2 * np.pi**2 * _alpha(np.zeros(1))[0])
    vanishing = system[:, 1:] - system[:, :1] * basis_at_0[1:]
    rest = np.linalg.lstsq(vanishing, -at_zero * system[:, 0], rcond=None)[0]
    coefficients = np.zeros(2 * _TERMS - 1)
    coefficients[::2] = at_zero - rest @ basis_at_0[1:], *rest
    return coefficients


@functools.cache
def _collocation() -> tuple[Array, Array, Array, Array, Array, Array]:
    """Nodes and weights for integrals against alpha; the points t; and the basis at each."""
    nodes, node_weights = legendre.leggauss(6)
    a = 1 + (_R**2 - 1) * (nodes + 1) / 2
    w = (a - 1) * (_R**2 - a) * node_weights
    count = 3 * _TERMS
    tau = np.outer(np.sqrt(a), chebyshev.chebpts1(count)).ravel()
    t = chebyshev.chebpts1(4 * _TERMS)[2 * _TERMS :]
    bases = (chebyshev.chebvander(x / _R, 2 * _TERMS - 2)[:, ::2] for x in (tau, t, np.zeros(1)))
    at_tau, at_t, at_0 = bases
    return tau, np.repeat(w, count), t[:, None], at_tau, at_t, at_0[0]
