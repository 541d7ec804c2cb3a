"""The part of a map that scatters, on the grids that the simulation works on."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, warn
from ..geometry.grid import Grid
from .blocks import block_grid, block_means
from .photons import WATER, Line

# A cell is about this wide in cm, or narrower if a small body would get too few.
_CELL, _FEWEST_CELLS = 0.9, 24
_AIR = 0.02  # of the map's typical value
_WIDEST_VOXEL, _WIDEST_BODY, _WIDE_BODY = 3.0, 100.0, 60.0  # cm
_NARROWEST_BODY = 0.6  # cm; a patient given in metres is less
_LEAST_DENSITY, _LOW_DENSITY, _MOST_DENSITY = 0.15, 0.55, 8.0  # of water's


@dataclass(frozen=True, eq=False)
class Medium:
    """A box round the body. The photons' flux is smooth, so cells are enough to hold it.

    The body's edges are not, so what it scatters is projected from pixels, of which `split` by
    `split` make a cell. Both are `deep` of the map's slices thick. Past each end is one more layer,
    made of the map's end slice alone, which is how the body goes on.
    """

    attenuation: Array  # on `grid`
    grid: Grid  # of the pixels
    deep: int
    wide: int  # the map's pixels across one of these
    split: int

    @classmethod
    def checked(cls, maps: Array, grid: Grid, line: Line) -> "Medium | None":
        """None if there is only air."""
        _check_voxels(grid)
        typical = _typical(maps)
        if typical == 0:
            return None
        matter = maps.max(axis=0) > _AIR * typical
        found = [np.flatnonzero(matter.any(axis=other)) for other in (1, 0)]
        width = max(part[-1] + 1 - part[0] for part in found) * grid.pixel_size
        _check_density(typical, width, line)

        cell = min(_CELL, width / _FEWEST_CELLS)
        across = _steps(cell, grid.pixel_size)
        wide = max(across // 2, 1)
        split = across // wide
        deep = min(_steps(cell, grid.slice_spacing), grid.slices)
        rows, columns = (
            slice(min(part[0], max(int(axis), 0)), max(part[-1], int(axis)) + 1)
            for part, axis in zip(found, grid.axis, strict=True)
        )
        body = np.maximum(maps[:, rows, columns], 0)
        box = block_means(body, (deep, 1, 1))
        box = np.concatenate([body[:1], box, body[-1:]]) if grid.slices > 1 else box
        box = np.pad(box, [(0, 0), *((0, -size % (wide * split)) for size in box.shape[1:])])
        axis = (float(grid.axis[0] - rows.start), float(grid.axis[1] - columns.start))
        boxed = replace(grid, slices=len(box) * deep, shape=box.shape[1:], axis=axis)
        return cls(
            block_means(box, (1, wide, wide)), block_grid(boxed, deep, wide), deep, wide, split
        )

    @property
    def margin(self) -> int:
        """The layers before the map's first slice. A single slice has no ends, and needs none."""
        return int(self.grid.slices > 1)

    @property
    def cell_grid(self) -> Grid:
        return block_grid(self.grid, 1, self.split)

    def in_cells(self, array: Array) -> Array:
        return block_means(array, (1, self.split, self.split))


def _steps(length: float, step: float) -> int:
    """Rounded up more often than down, since small cells cost both time and noise."""
    return max(int(length / step + 0.65), 1)


def _typical(maps: Array) -> float:
    """The attenuation that half of the mass exceeds, which air and a little metal do not move."""
    sample = maps[:: max(len(maps) // 8, 1)]
    values = np.sort(sample[sample > 0] if sample.max() > 0 else maps[maps > 0])
    masses = np.cumsum(values, dtype=float)
    return float(values[np.searchsorted(masses, masses[-1] / 2)]) if values.size else 0.0


def _check_voxels(grid: Grid) -> None:
    for name, size in (("pixel_size", grid.pixel_size), ("slice_spacing", grid.slice_spacing)):
        if size > _WIDEST_VOXEL:
            raise ValueError(
                f"{named(name)} is {size:g}, which cannot be a voxel in cm; scatter needs real "
                "lengths, so give it in cm, and attenuation in 1/cm."
            )


def _check_density(typical: float, width: float, line: Line) -> None:
    water = float(WATER.attenuation(line.energy))
    cure = f"give {named('pixel_size')} in cm and {named('attenuation')} in 1/cm at that energy"
    found = (
        f"{named('attenuation')} is typically {typical:.3g} in a body {width:.3g} wide, but "
        f"water has {water:.3g} /cm at {line.energy:g} keV"
    )
    thin = typical < _LOW_DENSITY * water
    plausible = _LEAST_DENSITY < typical / water < _MOST_DENSITY
    if not plausible or not _NARROWEST_BODY < width < (_WIDE_BODY if thin else _WIDEST_BODY):
        raise ValueError(f"{found}, so the lengths cannot be cm; {cure}.")
    if thin:
        warn(f"{found}; unless the body is that light, {cure}.")
