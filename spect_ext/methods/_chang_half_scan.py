"""Less than a circle with any weight: Krylov steps on C A f = C g.

A is the projector, and C is Chang's classical correction, kept to where there is activity. The
first steps undo the attenuation. Later ones mostly fit the noise and the error of sampling, which
the far side of the body amplifies, so each slice stops once its fit to the data stalls.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import warn
from ..filters.fourier import filtered
from ..filters.ramp import OPEN, Window
from ..geometry.orbit import Resampling
from ..geometry.scan import Scan
from ..physics.body import grown, matter
from ..physics.system import System
from ._shared.backprojection import ExtendedDetector, filtered_backprojection
from ._shared.krylov import MinimalResidual, norms, peaks

_MOST_STEPS = 24
_NEARLY_SOLVED = 0.04  # the residual, as a share of the first
_STALLED = 0.55  # the misfit, as a share of the one before
_SURELY_ACTIVE = 0.25  # of the classical image's peak
_MOST_LEFT_OUT = 0.04  # of the activity; noise and scatter look like up to half of that


def solved(
    scan: Scan,
    system: System,
    inverse_mean: Array,
    views: Resampling,
    window: Window,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    """The image of a block, and for each slice its steps and the activity that it leaves out."""

    def classical(data: Array) -> Array:
        by_view = replace(scan, projections=data.swapaxes(0, 1))
        return filtered_backprojection(by_view, views, OPEN) * inverse_mean

    misfit = _windowed(scan, window).swapaxes(0, 1)
    units = peaks(misfit)
    misfit = misfit / units
    first = classical(misfit)
    support = _support(first, scan)
    krylov = MinimalResidual(first * support)
    image, steps, start = np.zeros_like(first), np.zeros(len(first), int), krylov.norms
    going = start > 0
    while going.any() and steps.max() < _MOST_STEPS:
        nearly, before = krylov.norms <= _NEARLY_SOLVED * start, norms(misfit)
        projected = system.forward(krylov.residual, scan.workers).swapaxes(0, 1)
        change, explained = krylov.step(classical(projected) * support, krylov.residual, projected)
        misfit -= explained
        going &= ~(nearly & (norms(misfit) > _STALLED * before))
        image[going] += change[going]
        steps += going
        going &= krylov.norms > tolerance * start
    left_out = np.where(support, 0, classical(misfit)).sum(axis=(1, 2), dtype=float)
    return image * units, steps, left_out * units.ravel()


def warn_of_loss(left_out: float, volume: Array) -> None:
    if left_out > _MOST_LEFT_OUT * (whole := left_out + volume.sum(dtype=float)) > 0:
        warn(
            f"about {left_out / whole:.0%} of the activity lies outside the body in attenuation, "
            "where chang keeps only strong sources on less than a circle; check that the map "
            "fits the scan, or use osem or pml."
        )


def _windowed(scan: Scan, window: Window) -> Array:
    """In C, the steps would undo the window."""
    if window.is_open:
        return scan.projections
    size, bins = ExtendedDetector(scan.geometry).fft_size, scan.geometry.detector.bins
    return filtered(scan.projections, [window.sampled(size)], range(bins))[0]


def _support(classical: Array, scan: Scan) -> Array | bool:
    """The body, and any source beside it."""
    if scan.attenuation is None:
        return True
    body = matter(scan.attenuation, scan.workers)
    smooth = ndimage.uniform_filter(classical, (1, 3, 3))
    beside = (smooth > _SURELY_ACTIVE * smooth.max(axis=(1, 2), keepdims=True)) & ~grown(
        grown(body)
    )
    return body | grown(grown(beside))
