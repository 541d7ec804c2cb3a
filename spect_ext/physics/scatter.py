"""The scatter that an image sends into the photopeak's window."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, without_overflow
from .._base.docstrings import documented
from .._base.messages import advance, named, stage
from .._base.threads import cut, in_order, thread_count
from .._base.validation import non_negative, real_array, whole
from .._kernels import kernels
from ..geometry.detector import Detector
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps, fitted_maps
from ..geometry.orbit import checked_angles
from .blocks import cubic_weights, finer, interpolated
from .gaussian import GaussianCollimator
from .medium import Medium
from .optics import Collimator
from .photons import Line
from .system import System
from .transport import EVERY_ORDER, scattered_flux

PHOTONS = 500_000
_FURTHEST_FACE = 100.0  # cm
_VIEWS_AT_ONCE = 4


@documented
def simulate_scatter(
    activity: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float,
    energy: float,
    window: tuple[float, float],
    energy_resolution: float = 0.095,
    collimator: Collimator | None = None,
    seed: int = 0,
    photons: int = PHOTONS,
    center: ArrayLike | None = None,
    bins: int | None = None,
    image_center: ArrayLike | None = None,
    slice_spacing: float | None = None,
    workers: int | None = None,
) -> Array:
    """The mean Compton scatter in the photopeak's window, by Monte Carlo.

    Added to the result of `project`, it gives all that the window counts. The body and its
    activity go on past the first and last slices as they are there; to end them, add an empty
    slice. Coherent scatter, and scatter or penetration in the camera, are left out.

    Parameters
    ----------
    activity : array_like, shape (rows, columns) or (slices, rows, columns)
        Not negative. One slice stands for a long body. float32 stays float32.
    $angles
    attenuation : array_like, shape (rows, columns) or (slices, rows, columns)
        The narrow-beam coefficient at `energy` in 1/cm, on the image's grid. A 2-D map serves
        every slice.
    pixel_size : float
        The width of a pixel and of a bin, in cm.
    energy : float
        The line, from 70 to 400 keV.
    window : (float, float)
        The window's lower and upper limits, in keV.
    energy_resolution : float
        The FWHM at 140 keV, as a share of that. The FWHM grows as the root of the energy.
    collimator : GaussianCollimator, optional
        Blur that grows with distance, with its lengths in cm.
    seed : int
        The same seed gives the same result, on any number of threads.
    photons : int
        How many to follow. The noise falls as the root of this.
    $center
    bins : int, optional
        The detector's width; by default the image's longer side.
    $image_center
    $slice_spacing
    $workers

    Returns
    -------
    ndarray, shape (views, bins) or (views, slices, bins)
        Scaled like the result of `project`, in which every unscattered photon is counted.

    See Also
    --------
    estimate_scatter : The same from the counts, without an image.

    References
    ----------
    H. W. A. M. de Jong, E. T. P. Slijpen and F. J. Beekman, Acceleration of Monte Carlo SPECT
    simulation using convolution-based forced detection, IEEE Trans. Nucl. Sci. 48 (2001).
    """
    image = non_negative("activity", real_array("activity", activity, (2, 3)))
    *slices, rows, columns = image.shape
    grid = Grid.checked(math.prod(slices), (rows, columns), pixel_size, image_center, slice_spacing)
    detector = Detector.checked(max(rows, columns) if bins is None else bins, grid.slices, center)
    geometry = Geometry(grid, detector, checked_angles(angles))
    geometry.require_room(image.dtype)
    maps, _ = fitted_maps(required_map(attenuation), grid, np.float32, flat=not slices)
    assert maps is not None
    line = Line.checked(energy, window, energy_resolution)
    model = Scatterer.checked(geometry, maps, line, collimator)
    sampling = whole("photons", photons), whole("seed", seed, 0), thread_count(workers)

    peak = image.max()
    scatter = model.simulate(image.reshape(grid.volume_shape) / (peak or 1), grid, *sampling)
    with np.errstate(over="ignore"):
        scatter = scatter.astype(image.dtype, copy=False) * peak
    return without_overflow(scatter).reshape(geometry.views, *slices, detector.bins)


def required_map(attenuation: ArrayLike | None) -> Array:
    if attenuation is None:
        raise ValueError(
            "attenuation is None, but scatter is computed from the map; pass one in 1/cm, "
            "or use triple_window."
        )
    return checked_maps("attenuation", attenuation)


@dataclass(frozen=True, eq=False)
class Scatterer:
    """A body, a line and a camera: a map from images to scatter on `geometry`'s detector."""

    geometry: Geometry
    medium: Medium | None
    line: Line
    collimator: GaussianCollimator | None
    orders: int = EVERY_ORDER

    @classmethod
    def checked(
        cls, geometry: Geometry, maps: Array, line: Line, collimator: Collimator | None
    ) -> "Scatterer":
        medium = Medium.checked(maps, geometry.grid, line)
        return cls(geometry, medium, line, _checked_collimator(collimator, geometry))

    def simulate(self, activity: Array, grid: Grid, photons: int, seed: int, workers: int) -> Array:
        """In float32. `grid` may be coarser than the geometry's, from the same first slice."""
        if self.medium is None or not activity.any():
            advance(1)
            return np.zeros(self.geometry.data_shape, np.float32)
        with stage(0.7):
            flux = scattered_flux(
                activity, grid, self.medium, self.line, photons, seed, workers, self.orders
            )
        with stage(0.3):
            return self._seen(self.medium, flux, workers)

    def _seen(self, medium: Medium, flux: Array, workers: int) -> Array:
        """Project each view's own source, between those of the nearest azimuths."""
        for axis, count in enumerate(medium.grid.shape, start=2):
            flux = finer(flux, medium.split, count, axis)
        sources = flux * self.line.compton_coefficients(medium.attenuation)
        # The body goes on, so the end rows get as much blur as they lose.
        margin = medium.margin * self._blur_reach(medium.grid.slice_spacing)
        ends = [(margin, margin), (0, 0), (0, 0)]
        sources = np.pad(sources, [(0, 0), *ends], "edge").reshape(len(flux), -1)
        system = self._system(medium, np.pad(medium.attenuation, ends, "edge"))
        azimuths, weights = cubic_weights(self.geometry.angles / (2 * np.pi) * len(flux))
        azimuths %= len(flux)

        def project(views: slice) -> Array:
            mixed = np.zeros((views.stop - views.start, sources.shape[1]), np.float32)
            kernels(np.float32).mix_rows(sources, azimuths[views], weights[views], mixed)
            volumes = mixed.reshape(len(mixed), *system.geometry.grid.volume_shape)
            alone = (system.of_views(np.array([i])) for i in range(views.start, views.stop))
            seen = [view.forward(volume, 1) for view, volume in zip(alone, volumes, strict=True)]
            return np.concatenate(seen)[:, margin : margin + medium.grid.slices]

        parts = []
        for part in in_order(project, cut(self.geometry.views, _VIEWS_AT_ONCE), workers):
            parts.append(part)
            advance(len(part) / self.geometry.views)
        return self._on_detector(np.concatenate(parts), system.geometry, medium)

    def _blur_reach(self, spacing: float) -> int:
        """In steps of `spacing`, for a point on the axis."""
        if (holes := self.collimator) is None:
            return 0
        sigma = holes.sigma0 + holes.slope * float(np.max(holes.radius))
        return min(math.ceil(3 * sigma / spacing), self.geometry.detector.bins)

    def _system(self, medium: Medium, maps: Array) -> System:
        """A detector of the medium's pixels, with one centre, that covers every real row."""
        detector = self.geometry.detector
        spare = 1 + self._blur_reach(medium.grid.pixel_size)
        center = detector.centers.max() / medium.wide + spare
        bins = center + (detector.bins - detector.centers.min()) / medium.wide + spare
        geometry = Geometry(
            replace(medium.grid, slices=len(maps)),
            Detector(math.ceil(bins), np.full(len(maps), center)),
            self.geometry.angles,
        )
        return System.checked(
            geometry, np.float32, maps, None, self.collimator, flat=len(maps) == 1
        )

    def _on_detector(self, data: Array, source: Geometry, medium: Medium) -> Array:
        detector = self.geometry.detector
        heights = (np.arange(detector.rows) + 0.5) / medium.deep - 0.5 + medium.margin
        data = interpolated(data, heights, axis=1)
        out = np.empty(self.geometry.data_shape, np.float32)
        scale = self.geometry.grid.pixel_size / source.grid.pixel_size
        for center in np.unique(detector.centers):
            rows = detector.centers == center
            places = (np.arange(detector.bins) + 0.5 - center) * scale
            places += source.detector.centers[0] - 0.5
            out[:, rows] = interpolated(data[:, rows], places, axis=2)
        return np.maximum(out, 0) / np.float32(scale)  # the spline may dip below zero


def require_gaussian(collimator: object) -> GaussianCollimator | None:
    if collimator is not None and not isinstance(collimator, GaussianCollimator):
        raise (ValueError if isinstance(collimator, Collimator) else TypeError)(
            f"{named('collimator')} is a {type(collimator).__name__}, but scatter is simulated "
            "only for parallel holes with a Gaussian blur; pass a GaussianCollimator or None, "
            "or use triple_window."
        )
    return collimator


def _checked_collimator(given: object, geometry: Geometry) -> GaussianCollimator | None:
    collimator = require_gaussian(given)
    if collimator is None:
        return None
    radii = np.asarray(collimator.radius)
    if radii.max() > _FURTHEST_FACE:
        raise ValueError(
            f"{named('collimator')} has a radius of {radii.max():g}, which cannot be cm; "
            "give its radius and sigma0 in cm."
        )
    System.checked(geometry, np.float32, None, None, collimator, flat=geometry.grid.slices == 1)
    return collimator
