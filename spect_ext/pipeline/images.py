"""Puts the map, and any other image that comes with a scan, on the grid of the work."""

import numbers
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import named
from .._base.on_disk import Converted, is_in_memory
from .._base.validation import one_of, positive, real_array
from ..analysis.uniform_map import uniform_map
from ..io._maps import checked_map, warn_unless_tissue
from ..io._model import Acquisition, Volume, adopting
from ..io._resampling import image_shape, interpolated, lies_on_grid, resample
from ..io._volumes import loaded
from ..physics.fan import FanBeam
from ..physics.measured import MeasuredCollimator
from ..physics.optics import Collimator
from ..physics.pinhole import Pinhole
from .voxels import as_parallel

_MOST_LABELS = 256
_FLIPS = ("x", "y", "z", "xy", "xz", "yz", "xyz")

Attenuation = Volume | ArrayLike | None


@dataclass(frozen=True)
class MapChanges:
    attenuation_scale: float | None = None
    flip_map: str | None = None
    shift_map: ArrayLike | None = None

    @property
    def scale(self) -> float:
        given = self.attenuation_scale
        return 1.0 if given is None else positive(named("attenuation_scale"), given)

    @property
    def moves(self) -> bool:
        return self.flip_map is not None or self.shift_map is not None

    def moved(self, values: Array, scan: Acquisition) -> Array:
        one_of(named("flip_map"), self.flip_map, (None, *_FLIPS))
        values = np.flip(values, tuple(map("zyx".index, self.flip_map or "")))
        if self.shift_map is None:
            return values
        return ndimage.shift(values, self.voxels(scan), order=1, mode="nearest")

    def voxels(self, scan: Acquisition) -> Array:
        """The shift, in slices, rows and columns."""
        shift = real_array(named("shift_map"), np.asarray(self.shift_map), (1,))
        if shift.size != 3:
            raise ValueError(
                f"{named('shift_map')} has {shift.size} values; pass x, y and z in cm."
            )
        if abs(shift[2]) >= scan._voxels.slices * scan._voxels.slice_spacing:
            raise ValueError(
                f"{named('shift_map')} moves the map by {shift[2]:g} cm along the axis, past all "
                "of the scan; give it in cm, or place the scan with --position."
            )
        voxel = (scan._voxels.slice_spacing, *[scan._voxels.pixel_size] * 2)
        return shift[::-1] / voxel


def is_uniform(attenuation: Attenuation) -> bool:
    return isinstance(attenuation, numbers.Real) or getattr(attenuation, "shape", None) == ()


def working_size(scan: Acquisition, size: int, attenuation: Any) -> int:
    """The grid spans the detector, so that no part of the body is left out of the model.

    A map without an affine cannot be put on another grid, so its own size stands.
    """
    bins = scan._voxels.side
    bare = getattr(attenuation, "affine", None) is None
    own = np.shape(getattr(attenuation, "values", attenuation))[-2:] if bare else ()
    if size >= bins or own == (size, size):
        return size
    return bins if own == (bins, bins) else bins + (bins - size) % 2


def map_for(
    scan: Acquisition,
    attenuation: Attenuation,
    changes: MapChanges,
    size: int | None = None,
    workers: int | None = None,
    collimator: Collimator | None = None,
) -> Volume:
    """The map on the grid. If the scan is on disk, a map that needs no change stays there too."""
    shape = image_shape(scan, size)
    if is_uniform(attenuation):
        mu = changes.scale * positive(named("uniform attenuation"), attenuation)
        warn_unless_tissue(mu, named("uniform attenuation"), scan)
        return scan._placed(changes.moved(_outlined(scan, mu, shape[1], workers, collimator), scan))
    volume = _as_volume(attenuation)
    in_place = lies_on_grid(volume, scan, shape) and not changes.moves
    if in_place and not is_in_memory(scan.projections):
        if volume.values.shape != shape:  # one slice for all
            volume = loaded(volume)
        values: Any = checked_map(volume, scan, changes.scale).values
        floor = None if volume.affine is None else 0.0
        if values.shape != shape:
            values = np.broadcast_to(Converted(values, floor=floor)[...], shape)
        else:
            values = Converted(values, floor=floor)
        return scan._placed(values, files=volume.files)
    volume = checked_map(volume if _is_loaded(volume) else loaded(volume), scan, changes.scale)
    if changes.shift_map is None or not volume.placed or scan.position is None:
        volume = resample(volume, scan, output_size=size)
        return adopting(volume, values=changes.moved(volume.values, scan))
    # Moving the scan the other way brings in what lies beyond the image's sides.
    signs = [-1 if axis in (changes.flip_map or "") else 1 for axis in "xy"]
    way = scan._affine(shape)[:3, :2] @ (signs * changes.voxels(scan)[:0:-1])
    values = resample(volume, adopting(scan, position=scan.position - way), output_size=size).values
    along = replace(changes, shift_map=np.asarray(changes.shift_map) * (0, 0, 1))
    return scan._placed(along.moved(values, scan), files=volume.files)


def _outlined(
    scan: Acquisition, mu: float, size: int, workers: int | None, collimator: Collimator | None
) -> Array:
    if isinstance(collimator, Pinhole | MeasuredCollimator):
        raise ValueError(
            f"{named('uniform attenuation')} finds the outline from sharp edges in each row, "
            f"which a {type(collimator).__name__} does not give; pass a map."
        )
    counts, angles, center = scan.projections, scan.angles, scan.center
    if isinstance(collimator, FanBeam):
        parallel = as_parallel(scan, collimator, size, workers)
        counts, angles, center = parallel.projections.clip(0), parallel.geometry.angles, None
    elif scan._converging is not None or scan._own_voxels is not None:
        raise ValueError(f"{named('uniform attenuation')} needs the scan's collimator; pass it.")
    return uniform_map(counts, angles, mu, center=center, output_size=size, workers=workers)


def _as_volume(attenuation: Any) -> Volume:
    if isinstance(attenuation, Volume):
        return attenuation
    if isinstance(attenuation, str | os.PathLike):
        raise TypeError(
            "attenuation is a path; read it with spect_ext.io.read_attenuation or "
            "attenuation_from_ct, and pass the result."
        )
    if not hasattr(attenuation, "shape") or is_in_memory(attenuation):
        values = real_array("attenuation", attenuation, (2, 3))
        attenuation = values.reshape(-1, *values.shape[-2:])
    return adopting(Volume(np.empty(0)), values=attenuation)


def _is_loaded(volume: Volume) -> bool:
    return is_in_memory(volume.values) and volume.values.ndim == 3


def option_for(
    scan: Acquisition, name: str, volume: Volume, size: int, labels: bool = False
) -> Array:
    """An image that a method takes, placed by its affine. A mask stays a mask."""
    shape = image_shape(scan, size)
    volume = volume if _is_loaded(volume) else loaded(volume)
    if lies_on_grid(volume, scan, shape):
        return volume.values[0] if len(volume.values) == 1 else volume.values
    values, covered = interpolated(volume, scan, shape, named(name))
    if not covered.any():
        raise ValueError(
            f"{named(name)} does not cover any of the scan in patient coordinates; check that it "
            "is the right one, or place the scan with --position."
        )
    if labels:
        return _most_of_each_voxel(scan, name, volume, size)
    if np.isin(volume.values, (0, 1)).all():
        return (values >= 0.5) & covered
    # An iterative method never moves a zero, so the image is carried on past its edges.
    return np.where(covered, values, np.abs(values[covered]).mean())


def shares_of(
    scan: Acquisition, name: str, labels: Volume, size: int
) -> Iterator[tuple[int, Array]]:
    """Each label but 0, with its share of each of the image's voxels."""
    shape = image_shape(scan, size)
    for label in checked_labels(named(name), labels.values):
        alone = adopting(labels, values=(labels.values == label).astype(np.float32))
        if lies_on_grid(alone, scan, shape):
            yield label, np.broadcast_to(alone.values, shape)
        else:
            shares, covered = interpolated(alone, scan, shape, named(name))
            yield label, shares * covered


def checked_labels(name: str, values: Array) -> list[int]:
    distinct = np.unique(real_array(name, values))
    if (distinct != np.rint(distinct)).any() or distinct[0] < 0 or len(distinct) > _MOST_LABELS:
        raise ValueError(
            f"{name} holds {len(distinct)} values from {distinct[0]:g} to {distinct[-1]:g}; "
            f"pass up to {_MOST_LABELS} labels as whole numbers, with 0 for none."
        )
    return [int(label) for label in distinct if label]


def _most_of_each_voxel(scan: Acquisition, name: str, labels: Volume, size: int) -> Array:
    shape = image_shape(scan, size)
    chosen, most, rest = np.zeros(shape, int), np.zeros(shape), np.ones(shape)
    for label, shares in shares_of(scan, name, labels, size):
        chosen[shares > most] = label
        most, rest = np.maximum(most, shares), rest - shares
    return chosen * (most >= rest)
