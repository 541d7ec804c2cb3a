"""Rays that meet in an apex: what a fan beam and a pinhole share."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.threads import cut, for_each, in_order
from .._kernels import kernels
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.slices import review
from .body import Bodies
from .optics import Optics

Same = TypeVar("Same", bound="ConvergingRays")
Filter = Sequence[tuple[Array, Array]]  # a sum of separable terms: taps along each axis of a sheet

CLEARANCE = 1.5  # pixels between the apex and the nearest plane that is modelled
GROWTH, _LEAST_GROWTH = 0.2, 0.12  # of the blur's width between layers, as a share and in cells
_ALIGNMENT = 64
_FEWEST_VIEWS, _MOST_GROUPS = 4, 16
_SAMPLES = 2**25  # in a task, which is then short enough to interrupt
# A slice has a body if its attenuation reaches this share of the densest slice's, and this depth.
_TISSUE, _LEAST_DEPTH = 0.2, 0.05


@dataclass(frozen=True, eq=False)
class Block:
    """Slices and rows that the kernel takes together, and the sheet that it fills for them."""

    slices: slice
    rows: slice
    apex: dict[str, float]  # as `Apex` in converging.pyx, without the view's own
    gains: Array  # of each ray
    secants: Array


@dataclass(frozen=True, eq=False)
class ConvergingRays(Optics):
    """Lengths are in pixels."""

    parallel: ClassVar[bool] = False
    _apex_name: ClassVar[str]
    _cure: ClassVar[str]

    distances: Array  # from the axis to the apex, in each view
    field: Array  # the pixels that are clear of the apex in every view
    focal_bins: float  # the focal length over a bin's width
    nearest: int  # the first plane's distance from the apex
    levels: Array  # the layer of each plane; a fraction lies between two
    filters: Sequence[Filter]  # of each layer; none without blur
    margin: int  # bins beyond the detector's edges, from which the blur reaches it

    def __post_init__(self) -> None:
        if not self.field.any():
            raise ValueError(
                f"collimator has its {self._apex_name} inside the image's support, within a pixel "
                f"or two of the axis; {self._cure}."
            )

    @abstractmethod
    def _blocks(self, geometry: Geometry, dtype: np.dtype[np.floating]) -> list[Block]: ...

    @abstractmethod
    def _window(self, sheet: Array, block: Block, bins: int) -> Array:
        """The detector's (rows, bins) within a sheet."""

    @property
    def divisible(self) -> bool:
        return False  # the kernel works out each pixel's shadow once for all its slices

    def of_views(self: Same, views: Array) -> Same:
        return replace(self, distances=self.distances[views])

    def check_activity(self, volume: Array) -> None:
        if not self.field.all() and volume[:, ~self.field].any():
            raise ValueError(
                f"collimator has its {self._apex_name} inside the image's support: activity is "
                f"not 0 where that passes; {self._cure}."
            )

    def check_body(self, attenuation: Array | None, grid: Grid) -> None:
        if self.field.all():
            return
        problem = f"collimator has its {self._apex_name} inside the"
        if attenuation is None:
            if (~self.field & grid.discs(np.array([(min(grid.shape) - 1) / 2 - 2]))).any():
                raise ValueError(
                    f"{problem} image's support, a grid of {grid.shape} pixels of "
                    f"{grid.pixel_size:g}; make the image smaller, or {self._cure}."
                )
            return

        def judge(hit: Array, coefficients: Array, depths: Array) -> None:
            if (hit & is_tissue(coefficients, depths)).any():
                raise ValueError(f"{problem} body that attenuation shows; {self._cure}.")

        review(judge, *body_beyond(self.field, attenuation, grid, 1))

    def project(
        self, volume: Array, geometry: Geometry, attenuation: Array | None, workers: int
    ) -> Array:
        data = np.empty(geometry.data_shape, volume.dtype)
        for block in self._blocks(geometry, volume.dtype):
            sweeper = _Sweeper(self, geometry, block, attenuation)
            columns = _as_columns(volume[block.slices])
            task = functools.partial(sweeper.project, columns, data[:, block.rows])
            for_each(task, range(geometry.views), workers)
        return data

    def add_transpose(
        self, data: Array, geometry: Geometry, attenuation: Array | None, workers: int, out: Array
    ) -> None:
        for block in self._blocks(geometry, out.dtype):
            sweeper, part = _Sweeper(self, geometry, block, attenuation), out[block.slices]
            groups = 2 * math.ceil(min(geometry.views / _FEWEST_VIEWS, _MOST_GROUPS) / 2)
            size = min(math.ceil(geometry.views / groups), max(_SAMPLES // part.size, 1))
            task = functools.partial(sweeper.transpose, data[:, block.rows], len(part))
            columns = functools.reduce(
                np.ndarray.__iadd__, in_order(task, cut(geometry.views, size), workers)
            )
            images = np.empty((len(part), geometry.grid.pixels), out.dtype)
            kernels(out.dtype).transposed(columns, images)
            part += images.reshape(part.shape)


class _Sweeper:
    """Takes one block through its views."""

    def __init__(
        self, optics: ConvergingRays, geometry: Geometry, block: Block, attenuation: Array | None
    ) -> None:
        self._optics, self._geometry, self._block = optics, geometry, block
        self._loops = kernels(block.gains.dtype)
        self._maps = None
        if attenuation is not None:
            self._maps = _as_columns(attenuation[block.slices])
        grid, self._pixels = geometry.grid, np.flatnonzero(optics.field)
        rows, columns = np.divmod(self._pixels, grid.shape[1])
        self._places = np.stack([grid.x[columns], grid.y[rows]], axis=1)

    def project(self, columns: Array, data: Array, view: int) -> None:
        layers = self._sheets(max(len(self._optics.filters), 1))
        self._sweep(columns, layers, view, transpose=False)
        sheet = self._sheets(1)[0] if self._optics.filters else layers[0]
        for layer, terms in enumerate(self._optics.filters):
            for taps in terms:
                self._loops.blur(layers[layer], *taps, sheet)
        data[view] = self._optics._window(sheet, self._block, data.shape[-1])

    def transpose(self, data: Array, slices: int, views: slice) -> Array:
        dtype = self._block.gains.dtype
        columns = _zeros((self._geometry.grid.pixels, padded(slices, dtype)), dtype)
        sheet = self._sheets(1)[0]
        for view in range(views.start, views.stop):
            self._optics._window(sheet, self._block, data.shape[-1])[:] = data[view]
            layers = (
                self._sheets(len(self._optics.filters)) if self._optics.filters else sheet[None]
            )
            for layer, terms in enumerate(self._optics.filters):
                for taps in terms:
                    self._loops.blur(sheet, *taps, layers[layer])
            self._sweep(columns, layers, view, transpose=True)
        return columns

    def _sheets(self, count: int) -> Array:
        return _zeros((count, *self._block.gains.shape), self._block.gains.dtype)

    def _sweep(self, columns: Array, layers: Array, view: int, *, transpose: bool) -> None:
        optics, block, grid = self._optics, self._block, self._geometry.grid
        angle, distance = self._geometry.angles[view], optics.distances[view]
        apex = block.apex | {
            "cos": math.cos(angle),
            "sin": math.sin(angle),
            "distance": distance,
            "focal_bins": optics.focal_bins,
            "spacing": grid.slice_spacing / grid.pixel_size,
            "scale": grid.pixel_size,
        }
        self._loops.converging_view(
            columns,
            self._maps,
            self._pixels,
            self._places,
            apex,
            optics.nearest,
            optics.levels,
            block.gains,
            block.secants,
            layers,
            transpose,
        )


def padded(count: int, dtype: np.dtype[np.floating]) -> int:
    """Rounded up to whole vectors."""
    return count + -count % kernels(dtype).lanes()


def _zeros(shape: tuple[int, ...], dtype: np.dtype[np.floating]) -> Array:
    """Aligned, so that no vector straddles two lines of the cache."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _as_columns(volume: Array) -> Array:
    """As (pixels, slices), with zeros up to whole vectors."""
    images = np.ascontiguousarray(volume).reshape(len(volume), -1)
    columns = _zeros((images.shape[1], padded(len(images), images.dtype)), images.dtype)
    kernels(images.dtype).transposed(images, columns)
    return columns


def clear_field(grid: Grid, angles: Array, distances: Array, clearance: float) -> Array:
    """The pixels at least `clearance` in front of an apex where the camera is at `angles`."""
    field = np.ones(grid.shape, bool)
    for angle, room in zip(angles, distances - clearance, strict=True):
        if room < grid.radius:
            field &= grid.y[:, None] * np.cos(angle) - grid.x * np.sin(angle) <= room
    return field


def planes_for(grid: Grid, distances: Array, clearance: float) -> Array:
    """Whole distances from the apex, between which the field lies in every view."""
    nearest = max(distances.min() - grid.radius, clearance)
    return np.arange(math.floor(nearest), math.ceil(distances.max() + grid.radius) + 2)


def layers_for(*sigmas: Array, growth: float = GROWTH) -> tuple[Array, Array]:
    """Given the blur's widths in each plane: the planes that are layers, and each one's level."""
    widths = np.array(sigmas)
    allowed = np.maximum(growth * np.minimum(widths[:, 1:], widths[:, :-1]), _LEAST_GROWTH)
    change = np.append(0, np.cumsum((np.abs(np.diff(widths)) / allowed).max(axis=0)))
    steps = np.linspace(0, change[-1], math.ceil(change[-1] - 1e-6) + 1)
    knots = np.unique(np.minimum(np.searchsorted(change, steps), len(change) - 1))
    return knots, np.interp(change, change[knots], np.arange(len(knots)))


def body_beyond(
    region: Array, attenuation: Array, grid: Grid, workers: int
) -> tuple[Array, Array, Array]:
    """For each slice: whether its body leaves `region`, and what `is_tissue` needs."""
    bodies = Bodies.found(attenuation, None, workers)
    widths = np.sqrt(bodies.masks.sum(axis=(1, 2))) * grid.pixel_size
    leaves = np.asarray(bodies.masks[:, ~region].any(axis=1))
    return leaves, bodies.coefficients, bodies.coefficients * widths


def is_tissue(coefficients: Array, depths: Array) -> Array:
    """Which slices hold a body, and not only air."""
    return (coefficients >= _TISSUE * coefficients.max()) & (depths > _LEAST_DEPTH)
