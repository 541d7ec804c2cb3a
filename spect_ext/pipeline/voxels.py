"""The image's grid behind converging holes, where a voxel is not a bin."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.limits import within_limits
from .._base.messages import named, tell
from .._base.validation import positive, refuse_given, whole
from ..geometry.grid import Grid
from ..geometry.scan import Scan
from ..io._model import MM_PER_CM, Acquisition, Volume, Voxels, adopting
from ..physics.fan import FanBeam
from ..physics.optics import Collimator
from ..physics.pinhole import Pinhole


def on_own_grid(
    scan: Acquisition,
    collimator: Collimator | None,
    attenuation: Any = None,
    voxel_size: float | None = None,
    output_slices: int | None = None,
) -> Acquisition:
    """The scan, with the grid on which its maps and images are placed from here on."""
    if not isinstance(collimator, Pinhole):
        refuse_given(
            {"output_slices": output_slices}, "serves a pinhole, whose rows are no slices; drop it"
        )
    if voxel_size is not None:
        voxel_size = positive(named("voxel_size"), voxel_size)
    if not isinstance(collimator, FanBeam | Pinhole):
        if voxel_size is not None and not math.isclose(voxel_size, scan.pixel_size, rel_tol=1e-3):
            raise ValueError(
                f"{named('voxel_size')} is {voxel_size:g}, but behind parallel holes a voxel is a "
                f"bin, of {scan.pixel_size:g} cm; drop it, or describe the fan beam or pinhole."
            )
        return scan
    if scan._own_voxels is not None and voxel_size is None and output_slices is None:
        return scan
    voxels = _voxels(scan, collimator, attenuation, voxel_size)
    if output_slices is not None:
        voxels = replace(voxels, slices=whole(named("output_slices"), output_slices))
    within_limits(
        f"the image at this {named('voxel_size')}", slices=voxels.slices, rows=voxels.side
    )
    return adopting(scan, _own_voxels=voxels)


def _voxels(
    scan: Acquisition, collimator: FanBeam | Pinhole, attenuation: Any, size: float | None
) -> Voxels:
    _, rows, bins = scan.projections.shape
    shape = np.shape(getattr(attenuation, "values", attenuation))
    is_bare = len(shape) > 1 and getattr(attenuation, "affine", None) is None
    if size is None and is_bare:
        raise ValueError(
            f"the map has no spacing, and behind a {type(collimator).__name__} a voxel is not a "
            f"bin; give the map's as {named('voxel_size')}."
        )
    if size is None:
        size = float(f"{collimator._bin_on_axis:.3g}")
        tell(f"voxels are {size:g} cm, which a bin sees of the axis; {named('voxel_size')} sets it")
    if isinstance(collimator, FanBeam):
        side = max(shape[-2:]) if is_bare else collimator._side_seen(bins, size)
        return Voxels(rows, side, size, scan.slice_spacing)
    slices, side = collimator._image_size(rows, bins, Grid.checked(1, (1, 1), size))
    has_slices = len(shape) == 3 and shape[0] > 1
    if is_bare:
        slices, side = shape[0] if has_slices else slices, max(shape[-2:])
    elif isinstance(attenuation, Volume) and (lengths := _centred_lengths(attenuation, scan)):
        across, down, along = (max(round(length / size), 1) for length in lengths)
        slices, side = min(slices, along) if has_slices else slices, min(side, max(across, down))
    return Voxels(slices, side, size, size, are_rows=False)


def _centred_lengths(maps: Volume, scan: Acquisition) -> list[float]:
    """In cm along x, y and z, of a map that is matched to the scan by its middle."""
    if maps.affine is None or (maps.placed and scan.position is not None):
        return []
    counts = (1, *maps.values.shape)[:-4:-1]
    return (np.abs(maps.affine[:3, :3]) @ counts / MM_PER_CM).tolist()


def as_parallel(
    scan: Acquisition, fan: FanBeam, size: int | None = None, workers: int | None = None
) -> Scan:
    """What parallel holes would have counted, in bins as wide as the voxels."""
    voxels = scan._voxels
    checked = Scan.checked(
        scan.projections,
        scan.angles,
        pixel_size=voxels.pixel_size,
        center=scan.center,
        output_size=size or voxels.side,
        image_center=None,
        workers=workers,
        collimator=fan,
        inverting=False,
    )
    return fan._sharp._optics(checked.geometry, checked.flat).as_parallel(checked)
