"""Parallel holes whose blur is given by images of a point."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._base.arrays import Array, frozen, largest_magnitude
from .._base.messages import warn
from .._base.threads import cut, for_each
from .._base.validation import non_negative, positive, real_array
from .._kernels import kernels
from ..filters.fourier import padded_size, plan_of
from ..geometry.layout import Geometry
from .layers import LayeredBlur, with_sentinels
from .optics import Collimator, Optics, checked_radius, radii_in_pixels
from .point_images import PointImage, PointSpread, trimmed

# Between layers the core or the tails grow by this share, or this many pixels.
_GROWTH, _LEAST_GROWTH = 0.25, 0.15
_ROUNDINGS = 4  # of the largest value; a Fourier transform leaves less where the truth is 0


@dataclass(frozen=True, eq=False)
class MeasuredCollimator(Collimator):
    """Parallel holes that blur as in images of a point source, tails and all.

    At a measured distance the blur is the convolution with that image. Each image has a core and
    tails, whose widths are taken to be linear in the distance, each at its own rate. Between two
    distances both images are magnified to those widths and blended. Beyond them the nearest image
    is magnified, at the rates that the last two give; it never narrows with distance.
    A single image holds at every distance, unless `hole_length` is given.

    Lengths are in the unit of the reconstruction's `pixel_size`.

    Parameters
    ----------
    images : array_like, shape (n, rows, bins)
        As the detector records them, with the point in the middle. Each is scaled to a sum of 1.
        One image may be 2-D.
    distances : array_like, shape (n,)
        From the collimator's face to the point, in any order.
    pixel_size : float
        Of `images`; it need not be the reconstruction's.
    radius : float or array_like
        From the axis to the face: one value, or one per view.
    hole_length : float, optional
        Beyond the measured distances, widths are then proportional to ``distance + hole_length``.
    """

    images: ArrayLike = field(repr=False)
    distances: ArrayLike
    pixel_size: float
    radius: ArrayLike
    _: KW_ONLY
    hole_length: float | None = None
    _spread: PointSpread = field(init=False, repr=False)

    def __post_init__(self) -> None:
        images = non_negative("images", real_array("images", self.images, (2, 3))).astype(float)
        images = images.reshape(-1, *images.shape[-2:])
        distances = real_array("distances", self.distances, (0, 1)).astype(float).ravel()
        positive("distances", distances.min(), or_zero=True)
        if not len(images) == len(distances) == len(np.unique(distances)):
            raise ValueError(
                f"distances is {distances.tolist()} for {len(images)} images; "
                "pass a different one for each image."
            )
        length = None if self.hole_length is None else positive("hole_length", self.hole_length)
        order = np.argsort(distances)
        points = [PointImage.checked(f"images[{i}]", images[i]) for i in order]
        checked = {
            "images": frozen(images / images.sum(axis=(1, 2), keepdims=True)),
            "distances": frozen(distances),
            "pixel_size": positive("pixel_size", self.pixel_size),
            "radius": checked_radius(self.radius),
            "hole_length": length,
            "_spread": PointSpread(points, distances[order], length),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _optics(self, geometry: Geometry, flat: bool) -> Optics:
        grid, bins = geometry.grid, geometry.detector.bins
        radii = radii_in_pixels(self.radius, geometry)
        self._check_scale(float(radii.max()) * grid.pixel_size, geometry)
        nearest, furthest = max(radii.min() - grid.radius, 0), radii.max() + grid.radius
        distances = self._layer_distances(
            nearest * grid.pixel_size, furthest * grid.pixel_size, grid.pixel_size
        )
        # A single slice stands for many alike, so its one row collects them all.
        height = 1e9 if flat else grid.slice_spacing / self.pixel_size
        cells = np.array([height, grid.pixel_size / self.pixel_size])
        limits = (grid.slices + bins, bins)
        spots = [trimmed(self._spread.kernel(distance, cells, limits)) for distance in distances]
        return MeasuredBlur(with_sentinels(distances / grid.pixel_size), radii, spots, {})

    def _check_scale(self, radius: float, geometry: Geometry) -> None:
        sigma = self._spread.widths(radius)[0] * self.pixel_size / geometry.grid.pixel_size
        if sigma > max(geometry.detector.bins / 8, 8):
            warn(
                f"collimator blurs a point on the axis by a sigma of {sigma:.3g} bins; give its "
                "pixel_size, distances and radius in the unit of the image's pixel_size."
            )

    def _layer_distances(self, nearest: float, furthest: float, pixel: float) -> Array:
        """The measured ones, and enough others that a blend of two layers is like those between."""
        measured = self._spread.distances
        if len(measured) == 1 and self.hole_length is None:
            return measured
        ends = np.unique(
            [nearest, furthest, *measured[(nearest < measured) & (measured < furthest)]]
        )
        distances = [ends[:1]]
        for start, stop in itertools.pairwise(ends):
            places = np.linspace(start, stop, 33)
            widths = np.array([self._spread.widths(z) for z in places]) * self.pixel_size / pixel
            allowed = np.maximum(_GROWTH * widths[1:], _LEAST_GROWTH)
            change = np.append(
                0, np.cumsum((np.abs(np.diff(widths, axis=0)) / allowed).max(axis=1))
            )
            steps = np.linspace(0, change[-1], math.ceil(change[-1]) + 1)[1:-1]
            distances += [np.interp(steps, change, places), np.array([stop])]
        return np.concatenate(distances)


@dataclass(frozen=True, eq=False)
class MeasuredBlur(LayeredBlur):
    """Each layer is convolved with a spot of its own, through the Fourier transform."""

    spots: list[Array]  # (rows, bins), both odd
    _kept: dict[tuple[int, ...], Array]  # spectra by size, which all subsets of views share

    @property
    def reach(self) -> float:
        return max(len(spot) for spot in self.spots) // 2

    def of_views(self, views: Array) -> "MeasuredBlur":
        return replace(self, radii=self.radii[views])

    def _merge(self, layers: Array, workers: int) -> Array:
        data = np.empty(layers[:, 0].shape, layers.dtype)
        self._convolve(layers, data, workers, transpose=False)
        return data

    def _split(self, data: Array, workers: int) -> Array:
        layers = np.empty((len(data), len(self.spots), *data.shape[1:]), data.dtype)
        self._convolve(layers, np.array(data, order="C"), workers, transpose=True)
        return layers

    def _convolve(self, layers: Array, data: Array, workers: int, *, transpose: bool) -> None:
        loops, shape = kernels(data.dtype), np.array(data.shape[1:])
        reaches = np.minimum(np.max([spot.shape for spot in self.spots], axis=0) // 2, shape - 1)
        down, across = (plan_of(padded_size(int(size)), data.dtype) for size in shape + reaches)
        key = (*shape, data.dtype.itemsize, loops.lanes())
        if key not in self._kept:
            spectra = np.array([*self._spectra(reaches, down.frequencies, across.frequencies)])
            bands = spectra.reshape(len(spectra), -1, loops.lanes(), spectra.shape[-1])
            bands = bands.swapaxes(2, 3)
            self._kept[key] = np.ascontiguousarray(
                np.stack([bands.real, bands.imag], 3), data.dtype
            )

        def convolve(pair: slice) -> None:
            # EM divides by the result, so rounding must not pass for counts.
            given = (data if transpose else layers)[pair]
            noise = _ROUNDINGS * np.finfo(data.dtype).eps * largest_magnitude(given)
            loops.convolve_layers(
                layers[pair], down, across, self._kept[key], data[pair], noise, transpose
            )

        for_each(convolve, cut(len(data), 2), workers)

    def _spectra(self, reaches: Array, down: Array, across: Array) -> Iterator[Array]:
        for spot in self.spots:
            middle = np.array(spot.shape) // 2
            rows, bins = (np.arange(-reach, reach + 1) for reach in np.minimum(middle, reaches))
            wrapped = np.zeros((len(down), len(across)))
            wrapped[np.ix_(rows, bins)] = spot[np.ix_(rows + middle[0], bins + middle[1])]
            yield fft.fft2(wrapped, norm="forward")[np.ix_(down, across)]
