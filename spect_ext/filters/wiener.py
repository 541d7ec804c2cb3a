"""A space-variant Wiener filter for Poisson noise, after Guillement and Novikov's §3.5.

A slab of slices is split into its cosine components. Each gets a Wiener filter from its own
smoothed spectrum; that estimate then stands for the signal in a second Wiener filter on small
overlapping tiles, whose noise follows the local counts.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.threads import in_order
from ..geometry.scan import Scan
from .gaps import filled

# Slabs start at every multiple of half this, so a slice feels none further than this.
SLAB = 8
_TILE = (16, 16)  # views, bins
_NOISE_TILE = 12
_SPECTRUM_SMOOTHING = 2.5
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

    def clean(slab: slice) -> Array:
        known = None if scan.measured is None else scan.measured[order, slab].swapaxes(0, 1)
        return _filter_slab(scan.projections[order, slab].swapaxes(0, 1), known, orbit.closed)

    total, weight = np.zeros(scan.projections.shape, scan.dtype), np.zeros((slices, 1), scan.dtype)
    taper = _taper(depth)[:, None]
    for slab, cleaned in zip(slabs, in_order(clean, slabs, scan.workers), strict=True):
        total[order, slab] += taper * cleaned.swapaxes(0, 1)
        weight[slab] += taper
    total /= weight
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


def _filter_slab(data: Array, known: Array | None, periodic: bool) -> Array:
    """Of (slices, views, bins), the views in order."""
    unit = np.abs(data).max()
    if unit == 0 or min(data.shape[1:]) < 3:
        return data
    data = data / unit
    per_count = noise_per_count(data, known)
    if known is not None:
        nearby = [
            ndimage.gaussian_filter(a, (0, 1.5, 1.5)) for a in (data, known.astype(data.dtype))
        ]
        data = np.where(known, data, filled(nearby[0] / np.where(known, nearby[1], 1), known))
    variance = per_count * data.mean(axis=0)
    components = fft.dct(data, axis=0, norm="ortho")
    pilot = _filter_globally(components, max(float(variance.mean()), 0))
    components = _filter_locally(components, pilot, variance, periodic)
    return unit * fft.idct(components, axis=0, norm="ortho")


def noise_per_count(data: Array, known: Array | None) -> float:
    """Variance over mean, from the finest detail; a median over tiles sets edges aside."""
    detail = np.diff(np.diff(data, 2, axis=1), 2, axis=2) ** 2 / 36
    counts = data[:, 1:-1, 1:-1]
    if known is not None:
        whole = ndimage.minimum_filter(known, (1, 3, 3))[:, 1:-1, 1:-1]
        detail, counts = detail * whole, counts * whole
    for axis in (1, 2):
        starts = np.arange(0, counts.shape[axis], _NOISE_TILE)
        detail, counts = (np.add.reduceat(a, starts, axis) for a in (detail, counts))
    detail, counts = detail[counts > 0], counts[counts > 0]
    if not counts.size:
        return 0.0
    ratios = detail / counts
    order = np.argsort(ratios)
    running = np.cumsum(counts[order])
    return float(ratios[order[np.searchsorted(running, running[-1] / 2)]])


def _filter_globally(components: Array, variance: float) -> Array:
    spectrum = fft.dctn(components, axes=(1, 2), norm="ortho")
    power = ndimage.gaussian_filter(spectrum**2, (0, *[_SPECTRUM_SMOOTHING] * 2), truncate=3)
    spectrum *= 1 - _share(np.minimum(_NOISE_MARGIN * variance, power), power)
    return fft.idctn(spectrum, axes=(1, 2), norm="ortho")


def _share(part: Array, whole: Array) -> Array:
    return part / np.maximum(whole, np.finfo(whole.dtype).tiny)


def _filter_locally(components: Array, pilot: Array, variance: Array, periodic: bool) -> Array:
    """Filter four tilings, half a tile apart, and blend them."""
    (_, views, bins), (tall, wide) = components.shape, _TILE
    down, across = -(-views // tall) + 1, -(-bins // wide) + 1

    def padded(array: Array) -> Array:
        array = np.pad(
            array, ((0, 0), (tall, 2 * tall), (0, 0)), "wrap" if periodic else "symmetric"
        )
        return np.pad(array, ((0, 0), (0, 0), (wide, 2 * wide)), "symmetric")

    inputs = [padded(array) for array in (components, pilot, variance[None])]
    total, weight = np.zeros_like(inputs[0]), np.zeros_like(inputs[0])
    taper = _taper(tall)[:, None, None] * _taper(wide)
    for top, left in itertools.product((tall // 2, tall), (wide // 2, wide)):
        area = np.s_[:, top : top + down * tall, left : left + across * wide]
        data, guess, noise = (a[area].reshape(-1, down, tall, across, wide) for a in inputs)
        power = fft.dctn(guess, axes=(2, 4), norm="ortho") ** 2
        gain = _share(power, power + np.maximum(noise.mean(axis=(2, 4), keepdims=True), 0))
        gain[:, :, 0, :, 0] = 1  # keep each slice's counts
        spectrum = gain * fft.dctn(data, axes=(2, 4), norm="ortho")
        trust = taper / np.maximum((gain**2).sum(axis=(2, 4), keepdims=True), 1)
        tiles = trust * fft.idctn(spectrum, axes=(2, 4), norm="ortho", overwrite_x=True)
        total[area] += tiles.reshape(total[area].shape)
        weight[area] += trust.reshape(total[area].shape)
    inner = np.s_[:, tall : tall + views, wide : wide + bins]
    return total[inner] / weight[inner]
