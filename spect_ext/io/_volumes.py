"""Reads an image in any format."""

from pathlib import Path

import numpy as np

from . import _arrays, _dicom_volumes, _interfile_volumes, _nifti
from ._files import FileFormatError, PathLike, format_of
from ._model import Volume, adopting
from ._projections import in_memory


def read_volume(path: PathLike) -> Volume:
    """Read an image from DICOM, Interfile, NIfTI, TIFF, HDF5, Zarr, MATLAB or NumPy.

    Stored values are scaled as the file says. DICOM may be one file, or a folder of slices.
    """
    return loaded(open_volume(Path(path)))


def open_volume(path: Path, modality: str | None = None) -> Volume:
    """Like `read_volume`, but the values stay on disk where the format allows."""
    kind = format_of(path)
    if kind == "dicom":
        volume = _dicom_volumes.read_volume(path, modality)
    elif kind == "interfile":
        volume = _interfile_volumes.read_volume(path)
    else:
        volume = _nifti.read_volume(path) if kind == "nifti" else _arrays.read_volume(path, kind)
    affine = volume.affine
    if affine is not None and not (
        np.isfinite(affine).all() and np.linalg.cond(affine[:3, :3]) < 1e6
    ):
        raise FileFormatError(f"{path} gives no usable spacing or orientation; export it again.")
    return volume


def loaded(volume: Volume) -> Volume:
    values = in_memory(volume.values, volume.files[0] if volume.files else Path("the image"))
    return adopting(volume, values=values.reshape(-1, *values.shape[-2:]))
