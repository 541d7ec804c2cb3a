"""Attenuation maps: read, made from a CT, and put on the reconstruction's grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._limits import within_limits, within_memory
from .._optional import require
from .._validation import Array, all_finite, positive, real_array, warn, whole
from . import _arrays, _dicom_volumes, _interfile
from ._files import FileFormatError, PathLike, format_of
from ._model import MM_PER_CM, Acquisition, Volume, centred_affine
from ._projections import describe_window, in_memory

# Cortical bone (ICRU report 44): shares by mass, and density in g/cm3.
_BONE = {
    "H": 0.034, "C": 0.155, "N": 0.042, "O": 0.435, "Na": 0.001,
    "Mg": 0.002, "P": 0.103, "S": 0.003, "Ca": 0.225,
}  # fmt: skip
_BONE_DENSITY = 1.92
_SLOPE_AT_140_KEV = 1.05e-4  # 1/cm per CT number above water, for 120 kVp
_ENERGIES = (10, 800)  # keV: where the tables hold
_TISSUE = (0.04, 0.6)  # 1/cm: soft tissue at any energy used in SPECT


def read_volume(path: PathLike) -> Volume:
    """Read an image from DICOM, Interfile, NIfTI, TIFF, HDF5, Zarr, ``.npy`` or ``.npz``.

    Stored values are scaled as the file says. DICOM may be one file, or a folder of slices.
    """
    return loaded(open_volume(Path(path)))


def open_volume(path: Path, modality: str | None = None) -> Volume:
    """Like `read_volume`, but the values stay on disk where the format allows."""
    kind = format_of(path)
    if kind == "dicom":
        volume = _dicom_volumes.read_volume(path, modality)
    else:
        volume = (
            _interfile.read_volume(path) if kind == "interfile" else _arrays.read_volume(path, kind)
        )
    affine = volume.affine
    if affine is not None and not (
        np.isfinite(affine).all() and np.linalg.cond(affine[:3, :3]) < 1e6
    ):
        raise FileFormatError(f"{path} gives no usable spacing or orientation; export it again.")
    return volume


def loaded(volume: Volume) -> Volume:
    values = in_memory(volume.values, volume.files[0])
    return replace(volume, values=values.reshape(-1, *values.shape[-2:]))


def read_attenuation(
    path: PathLike,
    acquisition: Acquisition,
    *,
    scale: float = 1.0,
    pixel_size: float | None = None,
    output_size: int | None = None,
) -> Volume:
    """Read an attenuation map in 1/cm, and `resample` it for an acquisition.

    Parameters
    ----------
    path : path-like
        Any format of `read_volume`. A map of one slice serves every slice.
    acquisition : Acquisition
    scale : float
        Multiplies the values, for a map in other units.
    pixel_size : float, optional
        The map's own, in cm, for cubic voxels centred on the scan; it overrides the file.
    output_size : int, optional
        The grid's rows and columns; by default the number of bins.

    Returns
    -------
    Volume
    """
    volume = loaded(open_volume(Path(path), "map"))
    values = all_finite(str(path), volume.values) * positive("scale", scale)
    if values.min() < -100 * scale:
        raise FileFormatError(f"{path} goes down to {values.min():.0f}, like CT numbers; use --ct.")
    volume = replace(volume, values=values)
    if pixel_size is not None:
        mm = positive("pixel_size", pixel_size) * MM_PER_CM
        volume = replace(volume, affine=centred_affine(values.shape, (mm, mm, mm)), placed=False)
    header = acquisition._header
    if header is not None and header.format in ("DICOM", "Interfile") and values.max() > 0:
        tissue = float(np.median(values[values > 0.3 * np.quantile(values[values > 0], 0.99)]))
        if not _TISSUE[0] < tissue < _TISSUE[1]:
            warn(
                f"tissue in {path} is about {tissue:.3g}, where 0.15 /cm is usual at 140 keV, "
                "so its units are likely wrong; correct them with --attenuation-scale."
            )
    return resample(volume, acquisition, output_size=output_size)


def attenuation_from_ct(
    path: PathLike,
    acquisition: Acquisition,
    *,
    energy: float | None = None,
    output_size: int | None = None,
) -> Volume:
    """Convert a CT with `ct_to_attenuation`, then `resample` it for an acquisition.

    Parameters
    ----------
    path : path-like
        The folder of a DICOM series, or a volume of CT numbers in a format of `read_volume`.
    acquisition : Acquisition
    energy : float, optional
        In keV; by default the middle of the acquisition's energy window.
    output_size : int, optional
        The grid's rows and columns; by default the number of bins.

    Returns
    -------
    Volume
    """
    if energy is None:
        if len(acquisition.window) != 1:
            raise ValueError(
                f"the energy window ({describe_window(acquisition.window)}) gives no single "
                "photopeak to convert the CT for; pass --energy KEV."
            )
        energy = float(np.mean(acquisition.window[0]))
    ct = loaded(open_volume(Path(path), "CT"))
    if ct.values.min() > -200:
        warn(f"{path} has no value near air's -1000, so it may not hold CT numbers.")
    converted = replace(ct, values=ct_to_attenuation(ct.values, energy))
    return resample(converted, acquisition, output_size=output_size)


def ct_to_attenuation(ct_numbers: ArrayLike, energy: float = 140.0) -> Array:
    """Narrow-beam attenuation in 1/cm, from the CT numbers of a 120 kVp scan.

    Two straight lines: from air to water, and from water toward cortical bone.

    Parameters
    ----------
    ct_numbers : array_like
        In Hounsfield units.
    energy : float
        Of the emitted photons, in keV.

    Returns
    -------
    ndarray
    """
    numbers = real_array("ct_numbers", ct_numbers)
    if not _ENERGIES[0] <= positive("energy", energy) <= _ENERGIES[1]:
        raise ValueError(f"energy is {energy:g}; pass keV, from {_ENERGIES[0]} to {_ENERGIES[1]}.")
    xraydb = require("xraydb", "converting a CT")
    electronvolts = 1000.0 * np.array([energy, 140])
    water = xraydb.material_mu("H2O", electronvolts, density=1.0)
    bone = _BONE_DENSITY * sum(
        share * xraydb.mu_elam(element, electronvolts) for element, share in _BONE.items()
    )
    excess = bone - water
    mu, slope = float(water[0]), float(_SLOPE_AT_140_KEV * excess[0] / excess[1])
    return np.maximum(mu + np.where(numbers < 0, numbers * (mu / 1000), numbers * slope), 0)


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
    _, slices, bins = acquisition.projections.shape
    size = bins if output_size is None else whole("output_size", output_size)
    shape, values = (slices, size, size), real_array("the map", volume.values, (3,))
    within_limits("output_size", rows=size)
    within_memory("the resampled map", 16 * slices * size**2)
    header = acquisition._header
    sized = header is None or header.pixel_mm is not None or acquisition.pixel_size != 1
    if volume.affine is None or not sized:
        if values.shape not in (shape, (1, size, size)):
            wanted = _spacing(acquisition._affine(shape) if sized else None)
            raise ValueError(
                f"the map has shape {values.shape} and spacing {_spacing(volume.affine)}, "
                f"but the image has {shape} and {wanted}; "
                "give both spacings (--map-pixel-size, --pixel-size), or resample the map."
            )
        if volume.affine is None:
            return replace(acquisition.volume(np.broadcast_to(values, shape)), files=volume.files)
        pixel = float(np.linalg.norm(volume.affine[:3, 0])) / MM_PER_CM
        raise ValueError(
            f"the map has pixels of {pixel:g} cm, but the projections give no size; "
            "pass --pixel-size."
        )

    to_map = np.linalg.inv(volume.affine) @ acquisition._affine(shape)
    matrix, offset = to_map[2::-1, 2::-1], to_map[2::-1, 3]  # both in (slice, row, column)
    if volume.placed and acquisition.position is not None:
        frames = (volume.frame_of_reference, acquisition.frame_of_reference)
        if None not in frames and frames[0] != frames[1]:
            warn(
                "the map and the projections have different frames of reference; "
                "check that they align."
            )
    else:
        offset = (np.array(values.shape) - 1) / 2 - matrix @ ((np.array(shape) - 1) / 2)
        if (
            len(values) > 1
            and abs(np.abs(matrix[0]) @ shape - len(values)) > 2 * np.abs(matrix[0]).sum()
        ):
            warn(
                "the map and the scan differ in length and one has no position; "
                "their middles are matched."
            )
    if len(values) == 1 and not volume.placed:
        matrix[0], offset[0] = 0, 0

    mapped, covered = _interpolated(values, matrix, offset, shape)
    _report_coverage(mapped, covered, acquisition)
    return replace(acquisition.volume(mapped), files=volume.files)


def _spacing(affine: Array | None) -> str:
    if affine is None:
        return "unknown"
    return " x ".join(f"{mm:.4g}" for mm in np.linalg.norm(affine[:3, 2::-1], axis=0)) + " mm"


def _interpolated(
    values: Array, matrix: Array, offset: Array, shape: tuple[int, int, int]
) -> tuple[Array, Array]:
    """The map at ``matrix @ index + offset``, and which voxels it covers."""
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
    return np.maximum(mapped, 0) * covered, covered


def _report_coverage(mapped: Array, covered: Array, acquisition: Acquisition) -> None:
    if not covered.any():
        raise ValueError(
            "the map does not cover any of the scan in patient coordinates; check that it is the "
            "right one, or place the scan with --position."
        )
    missed = ~covered.any(axis=(1, 2))
    if missed.any() and isinstance(acquisition.projections, np.ndarray):
        counts = np.abs(acquisition.projections).sum(axis=(0, 2))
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
