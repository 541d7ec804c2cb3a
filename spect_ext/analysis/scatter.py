"""The scatter in a scan, from the photopeak's counts and the map.

Reconstruction and simulation take turns. Scatter is smooth, so a coarse image is enough.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, without_overflow
from .._base.docstrings import documented
from .._base.messages import advance, stage, warnings_to
from .._base.validation import non_negative, whole
from ..geometry.detector import Detector
from ..geometry.layout import Geometry
from ..geometry.scan import Scan
from ..methods._shared.counts import checked_exposures
from ..methods.em import osem
from ..physics.blocks import block_grid, block_means
from ..physics.gaussian import GaussianCollimator
from ..physics.medium import Medium
from ..physics.optics import Collimator
from ..physics.photons import WATER, Line
from ..physics.scatter import PHOTONS, Scatterer, required_map

_ROUNDS = 3
_EARLY_PHOTONS = 0.1  # the share of `photons` for each round but the last
_UPDATES, _SUBSETS = 12, 12  # of the image, in a round
_SECTORS = 60  # round the circle; the views in each are merged
_FEWEST_FILLED = 500  # bins with counts, in a subset
_LEAST_TISSUE = 0.05  # of water's attenuation
_IN_AIR = 0.003  # the first image there, over that in tissue


@documented
def estimate_scatter(
    projections: ArrayLike,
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
    image_center: ArrayLike | None = None,
    slice_spacing: float | None = None,
    workers: int | None = None,
) -> Array:
    """The mean Compton scatter in a scan, from the photopeak's counts and the map alone.

    It reconstructs a coarse image and simulates its scatter as `simulate_scatter` does, in
    turns, until the two explain the counts together. It needs no other window, and takes any
    angles.

    Parameters
    ----------
    projections : array_like, shape (views, bins) or (views, slices, bins)
        The counts in the window, or a multiple of them, with nothing subtracted. One slice
        stands for a long body. float32 stays float32; integers become float64.
    $angles
    attenuation : array_like, shape (rows, columns) or (slices, rows, columns)
        The narrow-beam coefficient at `energy` in 1/cm. It sets the image's grid, and should
        hold the whole body even if the detector is narrower. A 2-D map serves every slice.
    pixel_size, energy, window, energy_resolution, collimator, seed, photons
        As for `simulate_scatter`: lengths are in cm and energies in keV.
    $center
    $image_center
    $slice_spacing
    $workers

    Returns
    -------
    ndarray, shaped like `projections`
        Pass it to any method as `scatter`.

    References
    ----------
    F. J. Beekman, H. W. A. M. de Jong and S. van Geloven, Efficient fully 3-D iterative SPECT
    reconstruction with Monte Carlo-based scatter compensation, IEEE Trans. Med. Imaging 21
    (2002).
    """
    maps = required_map(attenuation)
    scan = Scan.checked(
        projections,
        angles,
        maps,
        pixel_size=pixel_size,
        center=center,
        output_size=(maps.shape[-2], maps.shape[-1]),
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    line = Line.checked(energy, window, energy_resolution)
    scatter = scatter_of_scan(scan, line, collimator, seed=seed, photons=photons)
    return scatter[:, 0] if scan.flat else scatter


def scatter_of_scan(
    scan: Scan,
    line: Line,
    collimator: Collimator | None,
    *,
    factors: ArrayLike | None = None,
    seed: int = 0,
    photons: int = PHOTONS,
) -> Array:
    """`estimate_scatter` as (views, slices, bins), where counts[v] = factors[v] * model[v].

    The factors hold each view's decay and duration. The result is in counts, so it includes them.
    """
    counts = non_negative("projections", scan.projections)
    maps = scan.required_maps("estimate_scatter").astype(np.float32, copy=False)
    model = Scatterer.checked(scan.geometry, maps, line, collimator)
    photons, seed = whole("photons", photons), whole("seed", seed, 0)
    views = scan.geometry.views
    exposures = np.ones(views) if factors is None else checked_exposures(factors, views, "factors")
    exposures = (exposures / exposures.max()).astype(scan.dtype)
    peak = counts.max()
    if model.medium is None or peak == 0:
        advance(1)
        return np.zeros_like(counts)

    data = (counts / peak).astype(np.float32, copy=False)
    # The checks above have given every warning that the coarse copy would.
    with warnings_to(lambda _: None):
        coarse = _Coarse.of(data, exposures, maps, model, model.medium, scan.workers)
        with stage(0.5):
            image = coarse.consistent_image(max(int(photons * _EARLY_PHOTONS), 1), seed)
        with stage(0.5):
            scatter = model.simulate(image, coarse.model.geometry.grid, photons, seed, scan.workers)
    with np.errstate(over="ignore"):
        return without_overflow(scatter * (peak * exposures)[:, None, None])


def _merged_views(
    data: Array, exposures: Array, model: Scatterer
) -> tuple[Array, Array, GaussianCollimator | None]:
    """Each sector's counts per unit of exposure, its mean angle, and the collimator there."""
    # Evenly spaced views must not fall on the sectors' limits.
    turned = (model.geometry.angles + 0.01) % (2 * np.pi)
    sectors = np.unique((turned * (_SECTORS / (2 * np.pi))).astype(int), return_inverse=True)[1]
    totals = np.bincount(sectors, exposures)

    def mean(values: ArrayLike) -> Array:
        return np.bincount(sectors, exposures * np.asarray(values)) / totals

    merged = np.stack([data[sectors == k].sum(axis=0) / total for k, total in enumerate(totals)])
    holes = model.collimator
    holes = holes and GaussianCollimator(holes.slope, holes.sigma0, mean(holes.radius))
    return merged.astype(np.float32), mean(turned) - 0.01, holes


@dataclass(frozen=True, eq=False)
class _Coarse:
    """The scan, with fewer views, and voxels and bins as large as the simulation's cells."""

    data: Array
    maps: Array
    model: Scatterer
    workers: int

    @classmethod
    def of(
        cls,
        data: Array,
        exposures: Array,
        maps: Array,
        model: Scatterer,
        medium: Medium,
        workers: int,
    ) -> "_Coarse":
        deep, wide = medium.deep, medium.wide * medium.split
        grid = block_grid(model.geometry.grid, deep, wide)
        # Line integrals are in pixel lengths, and the pixels have grown.
        data = block_means(data, (1, deep, wide)) / np.float32(wide)
        data, angles, collimator = _merged_views(data, exposures, model)
        centers = block_means(model.geometry.detector.centers, (deep,)) / wide
        geometry = Geometry(grid, Detector(data.shape[2], centers), angles)
        cells = replace(
            medium,
            attenuation=medium.in_cells(medium.attenuation),
            grid=medium.cell_grid,
            deep=1,
            wide=1,
            split=1,
        )
        maps = np.maximum(block_means(maps, (deep, wide, wide)), 0)
        return cls(data, maps, Scatterer(geometry, cells, model.line, collimator), workers)

    def consistent_image(self, photons: int, seed: int) -> Array:
        """An image whose unscattered and scattered photons together explain the data."""
        # Where the views leave the image open, as in a truncated scan, it stays in the body.
        tissue = self.maps > _LEAST_TISSUE * WATER.attenuation(self.model.line.energy)
        image = np.where(tissue, np.float32(1), np.float32(_IN_AIR))
        scatter = np.zeros_like(self.data)
        grid = self.model.geometry.grid
        for turn in range(1, _ROUNDS):
            with stage(0.5 / _ROUNDS):
                image = self._reconstructed(scatter, image)
            with stage(0.5 / (_ROUNDS - 1)):
                simulated = self.model.simulate(image, grid, photons, seed + turn, self.workers)
            # The image explained the data less the old scatter. Left alone, it and the new
            # scatter would overshoot in turn; scaled together, they give the data's total.
            explained = max((self.data - scatter).sum(dtype=float), 0) + simulated.sum(dtype=float)
            scale = np.float32(self.data.sum(dtype=float) / explained if explained else 1)
            image, scatter = image * scale, simulated * scale
        with stage(0.5 / _ROUNDS):
            return self._reconstructed(scatter, image)

    def _reconstructed(self, scatter: Array, start: Array) -> Array:
        geometry = self.model.geometry
        grid = geometry.grid
        filled = int(np.count_nonzero(self.data)) // _FEWEST_FILLED
        subsets = max(min(_SUBSETS, geometry.views // 4, filled), 1)
        return osem(
            self.data,
            geometry.angles,
            self.maps,
            pixel_size=grid.pixel_size,
            slice_spacing=grid.slice_spacing,
            center=geometry.detector.centers,
            output_size=grid.shape,
            image_center=grid.axis,
            collimator=self.model.collimator,
            scatter=scatter,
            initial=start if start.any() else None,
            subsets=subsets,
            iterations=-(-_UPDATES // subsets),
            workers=self.workers,
        )
