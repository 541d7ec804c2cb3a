"""Puts a volume on the grid of an acquisition's images."""

import itertools
import math

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_limits, within_memory
from .._base.messages import warn
from .._base.threads import cut
from .._base.validation import real_array, whole
from ._model import MM_PER_CM, Acquisition, Volume, adopting


def resample(volume: Volume, acquisition: Acquisition, *, output_size: int | None = None) -> Volume:
    """Put a map on the grid of an acquisition's images, by patient coordinates.

    Finer maps are averaged first, and interpolation is linear, so nothing overshoots. If either
    has no position, their middles are matched. Warnings say when the frames of reference differ
    or the map does not cover the body.

    Parameters
    ----------
    volume : Volume
    acquisition : Acquisition
    output_size : int, optional
        The grid's rows and columns; by default the number of bins.

    Returns
    -------
    Volume
    """
    if volume.affine is None and acquisition._converging and acquisition._own_voxels is None:
        raise ValueError(
            "the map has no spacing, and behind converging holes a voxel is not a bin; give the "
            "map's pixel_size, or pass the map itself to reconstruct_scan with voxel_size."
        )
    shape = image_shape(acquisition, output_size)
    within_memory("the resampled map", 16 * math.prod(shape))
    values = real_array("the map", volume.values, (3,))
    if lies_on_grid(volume, acquisition, shape):
        mapped = np.array(np.broadcast_to(values, shape))
        mapped = mapped if volume.affine is None else np.maximum(mapped, 0)
    else:
        mapped, covered = interpolated(volume, acquisition, shape, "the map")
        mapped = np.maximum(mapped, 0) * covered
        _report_coverage(mapped, covered, acquisition)
    return acquisition._placed(mapped, files=volume.files)


def image_shape(acquisition: Acquisition, output_size: int | None) -> tuple[int, int, int]:
    voxels = acquisition._voxels
    size = voxels.side if output_size is None else whole("output_size", output_size)
    within_limits("output_size", rows=size)
    return voxels.slices, size, size


def lies_on_grid(volume: Volume, acquisition: Acquisition, shape: tuple[int, int, int]) -> bool:
    """Whether its voxels are the image's already. One slice without a place serves them all."""
    own = (1, *volume.values.shape)[-3:]
    if own != shape and (own != (1, *shape[1:]) or volume.placed):
        return False
    if volume.affine is None:
        return True
    columns = 4 if volume.placed and acquisition.position is not None else 3
    frames = {volume.frame_of_reference, acquisition.frame_of_reference} - {None}
    given, wanted = _affine_beside(volume, acquisition), acquisition._affine(shape)
    return len(frames) < 2 and np.allclose(given[:3, :columns], wanted[:3, :columns])


def _affine_beside(volume: Volume, acquisition: Acquisition) -> Array:
    return np.array(volume.affine) * (1, 1, -1 if volume._by_rows and acquisition._rising else 1, 1)


def interpolated(
    volume: Volume, acquisition: Acquisition, shape: tuple[int, int, int], name: str
) -> tuple[Array, Array]:
    """The volume at the image's voxels, and which of those it covers."""
    values, sized = real_array(name, volume.values, (3,)), acquisition._sized
    if volume.affine is None or (not sized and values.shape not in (shape, (1, *shape[1:]))):
        wanted = _spacing(acquisition._affine(shape) if sized else None)
        raise ValueError(
            f"{name} has shape {values.shape} and spacing {_spacing(volume.affine)}, "
            f"but the image has {shape} and {wanted}; "
            "give both spacings (--map-pixel-size, --pixel-size), or resample it."
        )
    if not sized:
        pixel = float(np.linalg.norm(volume.affine[:3, 0])) / MM_PER_CM
        raise ValueError(
            f"{name} has pixels of {pixel:g} cm, but the projections give no size; "
            "pass --pixel-size."
        )

    to_map = np.linalg.inv(_affine_beside(volume, acquisition)) @ acquisition._affine(shape)
    matrix, offset = to_map[2::-1, 2::-1], to_map[2::-1, 3]  # both in (slice, row, column)
    if volume.placed and acquisition.position is not None:
        frames = (volume.frame_of_reference, acquisition.frame_of_reference)
        if None not in frames and frames[0] != frames[1]:
            warn(
                f"{name} and the projections have different frames of reference; "
                "check that they align."
            )
    else:
        offset = (np.array(values.shape) - 1) / 2 - matrix @ ((np.array(shape) - 1) / 2)
        spare = abs(np.abs(matrix[0]) @ shape - len(values)) / max(np.abs(matrix[0]).sum(), 1e-9)
        if len(values) > 1 and spare > 2:
            warn(
                f"{name} and the scan differ in length and one has no position; "
                "their middles are matched."
            )
        elif volume.placed and volume.frame_of_reference:
            warn(
                f"the scan has no position, so its middle is matched to that of {name}; "
                "check that they align, or place the scan with --position."
            )
    if len(values) == 1 and not volume.placed:
        matrix[0], offset[0] = 0, 0
    return sampled(values, matrix, offset, shape)


def upright(volume: Volume) -> Volume:
    """The same voxels, in the order nearest to columns toward the left, rows toward the back and
    slices toward the feet."""
    affine = np.array(volume.affine, float)
    cosines = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    order = max(itertools.permutations(range(3)), key=lambda p: np.abs(cosines[range(3), p]).sum())
    values, affine = volume.values.T.transpose(order), affine[:, [*order, 3]]
    for axis, sense in enumerate((1, 1, -1)):
        if affine[axis, axis] * sense < 0:
            affine[:, 3] += affine[:, axis] * (values.shape[axis] - 1)
            values, affine[:, axis] = np.flip(values, axis), -affine[:, axis]
    return adopting(volume, values=values.T, affine=affine)


def _spacing(affine: Array | None) -> str:
    if affine is None:
        return "unknown"
    return " x ".join(f"{mm:.4g}" for mm in np.linalg.norm(affine[:3, 2::-1], axis=0)) + " mm"


def sampled(
    values: Array, matrix: Array, offset: Array, shape: tuple[int, int, int]
) -> tuple[Array, Array]:
    """The map at ``matrix @ index + offset``, and which voxels it covers."""
    from scipy import ndimage  # slow to import

    # As wide as a new voxel less an old one, by variance.
    sigmas = np.sqrt(np.maximum((matrix**2).sum(axis=1) - 1.001, 0) / 12).clip(max=values.shape)
    smooth = ndimage.gaussian_filter(values, sigmas, mode="nearest", truncate=3)
    mapped = ndimage.affine_transform(smooth, matrix, offset, shape, order=1, mode="nearest")
    covered = np.ones(shape, bool)
    for row, start, size in zip(matrix, offset, values.shape, strict=True):
        index = sum(
            step * grid for step, grid in zip(row, np.ogrid[tuple(map(slice, shape))], strict=True)
        )
        covered &= np.abs(index + start - (size - 1) / 2) <= size / 2 + 1e-3
    return mapped, covered


def _report_coverage(mapped: Array, covered: Array, acquisition: Acquisition) -> None:
    from scipy import ndimage

    if not covered.any():
        raise ValueError(
            "the map does not cover any of the scan in patient coordinates; check that it is the "
            "right one, or place the scan with --position."
        )
    missed = ~covered.any(axis=(1, 2))
    if missed.any() and acquisition._voxels.are_rows:
        data = acquisition.projections
        counts = np.concatenate(
            [np.abs(data[:, s]).sum(axis=(0, 2)) for s in cut(len(covered), 16)]
        )
        missed &= counts > 0.02 * counts.max()
    if missed.any():
        warn(
            f"the map does not cover {missed.sum()} slices that hold counts; they stay uncorrected."
        )
    border = covered & ~ndimage.binary_erosion(covered, np.ones((1, 3, 3)), border_value=1)
    if border.any() and np.mean(mapped[border] > 0.25 * np.quantile(mapped[covered], 0.99)) > 0.02:
        warn(
            "the map does not cover the body, which runs off its side; "
            "the correction falls short there."
        )
