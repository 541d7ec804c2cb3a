"""The backprojections of the analytic methods, with their interpolation between views."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.messages import warn
from ..._kernels import kernels
from ...filters.fourier import filtered, padded_size
from ...filters.ramp import Window, ramp_spectrum
from ...geometry.layout import Geometry
from ...geometry.orbit import Resampling
from ...geometry.scan import Scan
from ...geometry.slices import review
from ...physics.sweeps import Sweep, add_sweeps, sweeps_of

_LIT_EDGE = 0.25


@dataclass(frozen=True)
class ExtendedDetector:
    """Filtered data go on past the detector's edges, so that an off-centre axis loses no rim."""

    geometry: Geometry

    @property
    def margin(self) -> int:
        return max(self.geometry.detector.bins // 16, 3)

    @property
    def width(self) -> int:
        return self.geometry.detector.bins + 2 * self.margin

    @property
    def fft_size(self) -> int:
        return padded_size(self.geometry.detector.bins + self.width)

    @property
    def reaches(self) -> Array:
        """For each slice, the radius of the field of view; beyond it the image is 0."""
        centers, bins = self.geometry.detector.centers, self.geometry.detector.bins
        return np.minimum(np.minimum(centers, bins - centers) + self.margin - 2, bins / 2)

    def filtered(self, data: Array, *responses: Array) -> Array:
        return filtered(data, responses, range(-self.margin, self.width - self.margin), axis=1)


def warn_if_truncated(scan: Scan, method: str) -> None:
    def judge(edges: Array, peaks: Array) -> None:
        if looks_truncated(edges, peaks):
            warn(
                f"projections do not fall to zero at the detector's edge, so they look truncated, "
                f"which biases {method}; check center, or use noo or osem with a larger "
                "output_size."
            )

    if scan.geometry.detector.bins > 8:
        review(judge, *edge_summary(scan.projections))


def edge_summary(data: Array) -> tuple[Array, Array]:
    """For each slice, the mean of the two outer bins and the largest mean across the detector."""
    across = np.abs(data[..., :: max(data.shape[2] // 16, 1)].mean(axis=0))
    return np.abs(data[..., [0, -1]].mean(axis=0)), across.max(axis=1)


def looks_truncated(edges: Array, peaks: Array) -> bool:
    return bool(edges.sum(axis=0).max() > _LIT_EDGE * peaks.sum())


def resampled(data: Array, resampling: Resampling) -> Array:
    """The (views, slices, bins) `data` at the new angles."""
    out = np.empty((len(resampling.angles), *data.shape[1:]), data.dtype)
    kernels(data.dtype).mix_rows(
        np.ascontiguousarray(data).reshape(len(data), -1),
        resampling.views,
        resampling.weights.astype(data.dtype),
        out.reshape(len(out), -1),
        add=False,
    )
    return out


def exponential_backprojection(
    data: Array, geometry: Geometry, rates: Array, reaches: Array, workers: int, *, paired: bool
) -> Array:
    """The sum over views of exp(rate t) data(s), where t runs toward the camera.

    If `paired`, the second half of the views is opposite the first.
    """
    opposite = geometry.views // 2 if paired and not rates.any() else 0
    swept = geometry.at(geometry.angles[: opposite or None])
    kernel, centers = kernels(data.dtype).exponential_backprojection, geometry.detector.centers

    def add(sweep: Sweep, images: Array) -> None:
        kernel(data, rates, sweep.table, sweep.views, opposite, centers, reaches, images)

    out = np.zeros(geometry.grid.volume_shape, data.dtype)
    return add_sweeps(add, sweeps_of(swept, cheap=True), out, workers)


def filtered_backprojection(
    scan: Scan, views: Resampling, window: Window, rates: Array | None = None
) -> Array:
    """Radon's inversion or, given each slice's attenuation per pixel, Tretiak and Metz's."""
    detector = ExtendedDetector(scan.geometry)
    rates = np.zeros(scan.geometry.grid.slices) if rates is None else rates
    distinct = rates if np.ptp(rates) else rates[:1]
    ramps = np.stack([ramp_spectrum(detector.fft_size, float(rate)) for rate in distinct])
    response = ramps * window.sampled(detector.fft_size) / 2
    data = resampled(detector.filtered(scan.projections, response)[0], views)
    geometry = scan.geometry.widened(detector.margin).at(views.angles)
    return exponential_backprojection(
        data, geometry, -rates, detector.reaches, scan.workers, paired=True
    )


def differentiated_backprojection(
    data: Array, slopes: Array, attenuation: Array, scan: Scan, views: Resampling
) -> Array:
    """The sum over `views` of d/ds (exp(D - A) data(s)), given the data's own `slopes`.

    D is the depth to the camera and A half the line's. The data span `ExtendedDetector.width`.
    """
    detector, opposite = ExtendedDetector(scan.geometry), len(views.angles) // 2
    geometry = scan.geometry.widened(detector.margin).at(views.angles[:opposite])
    data, slopes = resampled(data, views), resampled(slopes, views)

    def add(sweep: Sweep, images: Array) -> None:
        kernels(scan.dtype).differentiated_backprojection(
            data,
            slopes,
            sweep.oriented(attenuation),
            geometry.grid.pixel_size,
            sweep.table,
            sweep.views,
            opposite,
            geometry.detector.centers,
            detector.reaches,
            images,
        )

    out = np.zeros(geometry.grid.volume_shape, scan.dtype)
    return add_sweeps(add, sweeps_of(geometry), out, scan.workers)
