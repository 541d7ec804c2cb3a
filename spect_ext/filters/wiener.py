"""A space-variant Wiener filter for Poisson noise, after Guillement and Novikov's §3.5.

A slab of slices is split into its cosine components. Each gets a Wiener filter from its own
smoothed spectrum; that estimate then stands for the signal in a second Wiener filter on small
overlapping tiles, whose noise follows the local counts.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from .._base.arrays import Array, frozen, largest_magnitude
from .._base.docstrings import documented
from .._base.threads import in_order
from .._kernels import kernels, kernels_for_lanes
from ..geometry.scan import Scan
from .gaps import filled

# Slabs start at every multiple of half this, so a slice feels none further than this.
SLAB = 8
_TILE = 16  # views and bins, as the kernel has it
_NOISE_TILE = 12
_SPECTRUM_SMOOTHING, _SMOOTHING_REACH = 2.5, 8
# An estimated spectrum scatters about the noise level; without a margin its peaks would pass.
_NOISE_MARGIN = 1.3


@documented
def wiener(
    projections: ArrayLike,
    angles: ArrayLike,
    *,
    measured: ArrayLike | None = None,
    workers: int | None = None,
) -> Array:
    """Filter the Poisson noise out of projections. There is nothing to tune.

    The noise is measured in the data, so counts may have been scaled by any factor. A slice
    draws on up to 7 neighbours on each side. Only a full circle wraps round.

    Parameters
    ----------
    $data
    $measured
    $workers

    Returns
    -------
    ndarray
        Shaped like `projections`, with 0 in unmeasured bins.
    """
    scan = Scan.checked(
        projections,
        angles,
        pixel_size=1,
        center=None,
        output_size=1,
        image_center=None,
        workers=workers,
        measured=measured,
    )
    data = denoised(scan).projections
    return data[:, 0] if scan.flat else data


def denoised(scan: Scan) -> Scan:
    orbit, slices = scan.geometry.orbit, scan.geometry.grid.slices
    depth, order = min(SLAB, slices), orbit.in_order
    starts = sorted({*range(0, slices - depth, SLAB // 2), slices - depth})
    slabs = [slice(start, start + depth) for start in starts]
    taper, weight = _taper(depth).astype(scan.dtype), np.zeros(slices, scan.dtype)
    for slab in slabs:
        weight[slab] += taper

    def clean(slab: slice) -> Array:
        known = None if scan.measured is None else scan.measured[order, slab].swapaxes(0, 1)
        data = scan.projections[order, slab].swapaxes(0, 1)
        return _filter_slab(data, known, orbit.closed, taper / weight[slab]).swapaxes(0, 1)[places]

    total, places = np.zeros(scan.projections.shape, scan.dtype), np.argsort(order)
    for slab, cleaned in zip(slabs, in_order(clean, slabs, scan.workers), strict=True):
        total[:, slab] += cleaned
    return replace(scan, projections=total if scan.measured is None else total * scan.measured)


def noise_share(data: Array, known: Array | None) -> float:
    """The noise over the signal, as root mean squares, of (slices, views in order, bins)."""
    unit = np.abs(data).max()
    if unit == 0 or min(data.shape[1:]) < 3:
        return 0.0
    data = data / unit
    variance = noise_per_count(data, known) * data.mean(dtype=float)
    return math.sqrt(max(variance, 0) / np.mean(data**2, dtype=float))


def _taper(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size) ** 2


def _filter_slab(data: Array, known: Array | None, periodic: bool, shares: Array) -> Array:
    """Of (slices, views, bins), the views in order. Each slice comes back times its share."""
    unit = largest_magnitude(data)
    if unit == 0 or min(data.shape[1:]) < 3:
        return data * shares[:, None, None]
    data = np.divide(data, unit, order="C")
    per_count = noise_per_count(data, known)
    if known is not None:
        nearby = [
            ndimage.gaussian_filter(a, (0, 1.5, 1.5)) for a in (data, known.astype(data.dtype))
        ]
        data = np.where(known, data, filled(nearby[0] / np.where(known, nearby[1], 1), known))
    variance = per_count * data.mean(axis=0)
    basis = _cosines(len(data), data.dtype)
    components = _mixed(basis, data)
    pilot = _filtered_globally(components, max(float(variance.mean()), 0))
    _filter_locally(components, pilot, variance, periodic)
    return _mixed(unit * shares[:, None] * basis.T, components)


@functools.cache
def _cosines(size: int, dtype: np.dtype[np.floating]) -> Array:
    """The orthonormal transform, as (frequency, place)."""
    return frozen(np.ascontiguousarray(fft.dct(np.eye(size), axis=0, norm="ortho"), dtype))


def _mixed(matrix: Array, stack: Array) -> Array:
    """Their product, without the threads of a BLAS."""
    out, count = np.empty(stack.shape, stack.dtype), len(stack)
    kernels(out.dtype).mix_rows(
        np.ascontiguousarray(stack).reshape(count, -1),
        np.tile(np.arange(count), (count, 1)),
        np.ascontiguousarray(matrix),
        out.reshape(count, -1),
        add=False,
    )
    return out


def noise_per_count(data: Array, known: Array | None) -> float:
    """Variance over mean, from the finest detail; a median over tiles sets edges aside."""
    whole = None
    if known is not None:
        inner = ndimage.minimum_filter(known, (1, 3, 3))[:, 1:-1, 1:-1]
        whole = np.ascontiguousarray(inner, data.dtype)
    tiles = (math.ceil((side - 2) / _NOISE_TILE) for side in data.shape[1:])
    detail, counts = np.empty((2, len(data), *tiles), data.dtype)
    kernels(data.dtype).sum_finest_detail(
        np.ascontiguousarray(data), whole, _NOISE_TILE, detail, counts
    )
    detail, counts = detail[counts > 0], counts[counts > 0]
    if not counts.size:
        return 0.0
    ratios = detail / 36 / counts
    order = np.argsort(ratios)
    running = np.cumsum(counts[order])
    return float(ratios[order[np.searchsorted(running, running[-1] / 2)]])


@functools.lru_cache(maxsize=16)
def _continued(count: int, before: int, after: int, periodic: bool = False) -> Array:
    """The index that stands at each place, from `before` the first to `after` the last."""
    return frozen(np.pad(np.arange(count), (before, after), "wrap" if periodic else "symmetric"))


def _filtered_globally(components: Array, variance: float) -> Array:
    spectra, reach = fft.dctn(components, axes=(1, 2), norm="ortho"), _SMOOTHING_REACH
    taps = np.exp(-0.5 * (np.arange(reach + 1) / _SPECTRUM_SMOOTHING) ** 2)
    taps = (taps / (2 * taps.sum() - 1)).astype(spectra.dtype)
    rows, columns = (_continued(side, reach, reach) for side in spectra.shape[1:])
    kernels(spectra.dtype).shrink_spectra(spectra, taps, rows, columns, _NOISE_MARGIN * variance)
    return fft.idctn(spectra, axes=(1, 2), norm="ortho", overwrite_x=True)


def _filter_locally(components: Array, pilot: Array, variance: Array, periodic: bool) -> None:
    """In place, in tiles that are half a tile apart."""
    (views, bins), half, dtype = variance.shape, _TILE // 2, components.dtype
    rows = _continued(views, half, half + -views % half, periodic)
    columns = _continued(bins, half, half + -bins % half)
    bands = variance[rows].reshape(-1, half, bins).sum(axis=1)
    quarters = bands[:, columns].reshape(len(bands), -1, half).sum(axis=2)
    halves = quarters[:-1] + quarters[1:]
    noise = np.maximum(halves[:, :-1] + halves[:, 1:], 0) / _TILE**2
    kernels_for_lanes(dtype, len(components)).filter_tiles(
        components, pilot, noise, _cosines(_TILE, dtype), _taper(_TILE).astype(dtype), rows, columns
    )
