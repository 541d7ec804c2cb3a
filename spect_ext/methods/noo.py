"""Noo, Defrise, Pack and Clackdoyle's inversion of truncated half scans, with their numbers."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._base.arrays import Array
from .._base.docstrings import documented
from ..filters.fourier import filtered, padded_size, signed_offsets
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
    require_some,
)
from ..physics.exponential import UniformScan
from ._noo_kernel import discrete_root, solve_chords
from ._shared.analytic import analytic
from ._shared.backprojection import resampled, warn_if_truncated
from ._shared.chords import (
    Chords,
    half_scan_data,
    is_truncated,
    longest_chords,
    outlines_of,
    warn_if_noisy,
)
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration

_NO_REGION = (
    "the data determine no region: noo needs a chord right across the support, parallel to "
    "the first view's lines, with every line through it measured. Check measured and "
    "output_size, give a tighter support, start the scan along the body's short axis, "
    "or use osem."
)


@analytic
def noo(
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
    measured: OptionalProjections = None,
    scatter: OptionalProjections = None,
    collimator: ModelledCollimator = None,
    slice_spacing: float | None = None,
) -> Plan:
    """The exact inversion of half a turn, truncated or not, for uniform attenuation.

    It works on chords across `support`, parallel to the lines of the scan's first view.
    A chord is recovered if every line through it was measured; elsewhere the image is 0
    (see `noo_region`). A detector narrower than `output_size` counts as truncation.

    The scan may stop one step short of 180°. Both halves of a full circle are averaged; of
    anything between, a warning says which half turn was used.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    $exponential
    $support
    $measured
    $camera

    Returns
    -------
    $image

    References
    ----------
    F. Noo, M. Defrise, J. D. Pack and R. Clackdoyle, Image reconstruction from truncated data
    in single-photon emission computed tomography with uniform attenuation,
    Inverse Problems 23 (2007).
    """
    window = Window.checked(filter_name, cutoff)
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        exponential=exponential,
        support=support,
        measured=measured,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    scan, views = uniform.scan, _views(uniform.scan)
    if scan.measured is None and not is_truncated(scan):
        warn_if_truncated(scan, "noo")
    outlines = outlines_of(uniform)
    longest = longest_chords(scan, outlines, views, only_seen=True)
    require_some(longest, _NO_REGION)
    warn_if_noisy(uniform, longest, "noo")

    def solve(block: Scan, slices: slice) -> Array:
        part = uniform.part(block, slices)
        chords, region = _determined(part, outlines.part(slices), views)
        return chords.to_image(_invert(part, chords, views, window), block.geometry) * region

    return Restoration.checked(scan, denoise, scatter, collimator).plan(solve)


@documented
def noo_region(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    exponential: bool = False,
    support: ArrayLike | None = None,
    measured: ArrayLike | None = None,
) -> Array:
    """The pixels that `noo` determines from the same arguments.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $exponential
    $support
    $measured

    Returns
    -------
    ndarray of bool, shape (rows, columns) or (slices, rows, columns)
    """
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        exponential=exponential,
        support=support,
        measured=measured,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
    )
    scan, views = uniform.scan, _views(uniform.scan)
    outlines = outlines_of(uniform)
    region = scan.by_blocks(
        lambda block, part: _determined(uniform.part(block, part), outlines.part(part), views)[1]
    )
    require_some(region, _NO_REGION)
    return scan.delivered(region > 0)


def _views(scan: Scan) -> Resampling:
    return scan.geometry.orbit.half_circle(scan.geometry.field_radius, "noo")


def _determined(
    uniform: UniformScan, outlines: Outlines, views: Resampling
) -> tuple[Chords, Array]:
    """The chords, and the pixels on those that the data determine."""
    geometry = uniform.scan.geometry
    chords = Chords.through(outlines, geometry, views.angles[0])
    seen = chords.fully_seen(uniform.scan, views)
    return chords, chords.rows_to_image(seen, geometry) & uniform.allowed(outlines)


def _invert(uniform: UniformScan, chords: Chords, views: Resampling, window: Window) -> Array:
    data = half_scan_data(uniform, window)
    g = chords.differentiated_backprojection(uniform, data, views)  # eq. 4
    g *= -1 / (2 * np.pi)  # eq. 19, in which the paper has a stray chord length
    moments, one_sided = _moments(uniform, chords, data, views)
    activity = _unattenuated_inverse(chords, g, moments)
    slices, rows = np.nonzero(chords.lengths * uniform.rates[:, None])
    if slices.size:
        starts = np.ravel_multi_index((slices, rows, chords.first[slices, rows]), activity.shape)
        lengths, rates = chords.lengths[slices, rows], uniform.rates[slices]
        solve_chords(activity.reshape(-1), starts, lengths, rates, one_sided)
    return activity


def _moments(
    uniform: UniformScan, chords: Chords, data: Array, views: Resampling
) -> tuple[Array, bool]:
    """Eq. 20 in pixel lengths, and whether it rests on the first view alone.

    A camera's half scan lacks the view at 180°. The first view fixes the one free constant just
    as well, with exp in place of cosh, so no view need be invented.
    """
    geometry = uniform.scan.geometry
    orbit = geometry.orbit
    one_sided = not orbit.covers(chords.angle + np.pi)
    ends = resampled(data, orbit.at(chords.angle + np.array([0, np.pi])))
    middles = chords.t[0] + (chords.first + chords.stop - 1) / 2
    growth = np.exp(uniform.rates[:, None] * middles * (chords.lengths > 0))
    near = chords.along(ends[0], geometry.detector.centers, 1) / growth
    if one_sided:
        return near, True
    return (near + chords.along(ends[1], geometry.detector.centers, -1) * growth) / 2, False


def _unattenuated_inverse(chords: Chords, g: Array, moments: Array) -> Array:
    """(h_d + m / pi) / sqrt(1 - t**2), from eqs. 28 and 30.

    `g` is sampled half a pixel from the result, so the Hilbert kernel needs no band limit.
    """
    count = len(chords.t)
    roots = discrete_root(np.arange(-2 * count, 2 * count + 1) / 2).astype(g.dtype)
    windows = np.lib.stride_tricks.sliding_window_view(roots, 2 * count + 1)
    # At every edge and centre in turn.
    semicircle = windows[2 * (count - chords.first)] * windows[2 * chords.stop, ::-1]
    size = padded_size(2 * count + 2)
    kernel = fft.rfft(-1 / (np.pi * (signed_offsets(size) + 0.5)))
    h = filtered(g * semicircle[..., ::2], [kernel], range(count))[0]
    h += (moments[..., None] / np.pi).astype(g.dtype)
    root = semicircle[..., 1::2]
    return np.divide(h, root, out=np.zeros_like(root), where=root > 0)
