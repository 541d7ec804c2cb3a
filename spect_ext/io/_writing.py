"""Writes images and projections in the format that a file's name asks for."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.optional import require
from .._base.validation import real_array
from .._base.version import __version__
from . import _dicom_writer, _interfile_writer
from ._arrays import RAS_FROM_LPS
from ._files import PathLike, check_targets, replacing
from ._model import MM_PER_CM, Acquisition, Volume, adopting

# Each suffix, with the package that writes it.
_SHARED = {
    ".dcm": "pydicom", ".h33": None, ".tif": "tifffile", ".tiff": "tifffile", ".npy": None,
    ".h5": "h5py", ".hdf5": "h5py", ".zarr": "zarr",
}  # fmt: skip
VOLUME_SUFFIXES = {**_SHARED, ".nii": "nibabel", ".nii.gz": "nibabel", ".hv": None}
PROJECTION_SUFFIXES = {**_SHARED, ".hs": None, ".npz": None}
STREAMED_SUFFIXES = (".npy", ".h5", ".hdf5", ".zarr")


def suffix_of(path: Path, known: Mapping[str, str | None]) -> str:
    suffix = next((suffix for suffix in known if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(
            f"{path} names no format that can be written; end it with {', '.join(known)}."
        )
    if package := known[suffix]:
        require(package, f"writing {suffix}")
    return suffix


def targets_of(path: Path, known: Mapping[str, str | None]) -> list[Path]:
    """The files that make up an output."""
    suffix = suffix_of(path, known)
    if suffix in _interfile_writer.DATA_SUFFIXES:
        return [path, _interfile_writer.data_file(path)]
    return [path, _sidecar(path)] if suffix == ".npy" else [path]


def check_output(
    path: Path, known: Mapping[str, str | None], overwrite: bool, inputs: Iterable[Path]
) -> None:
    check_targets(targets_of(path, known), overwrite, inputs)


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _record(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)

    record = {"software": "spect-ext", "version": __version__, **(settings or {})}
    return json.loads(json.dumps(record, default=plain))


def write_volume(
    path: PathLike,
    volume: Volume,
    *,
    acquisition: Acquisition | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image, under a temporary name first.

    Parameters
    ----------
    path : path-like
        Its ending picks the format: ``.dcm`` (NM RECON TOMO), ``.nii``, ``.nii.gz``, ``.hv`` or
        ``.h33`` (Interfile), ``.tif``, ``.h5``, ``.zarr`` or ``.npy``.
    volume : Volume
        See `Acquisition.volume`.
    acquisition : Acquisition, optional
        The source. DICOM takes its patient and study, and its files are never replaced.
    settings : mapping, optional
        More than the volume's own settings. All are stored with our version as JSON, inside the
        file or, for ``.npy``, beside it.
    overwrite : bool
        Replace a file that exists.
    """
    path, record = Path(path), _record({**volume.settings, **(settings or {})})
    suffix = suffix_of(path, VOLUME_SUFFIXES)
    volume = adopting(volume, values=real_array("volume", volume.values, (3,)))
    if volume.affine is None and suffix not in (*STREAMED_SUFFIXES, ".tif", ".tiff"):
        raise ValueError(f"volume has no affine, which {suffix} needs; see Acquisition.volume.")
    inputs = (*volume.files, *(acquisition.files if acquisition else ()))
    with replacing(targets_of(path, VOLUME_SUFFIXES), overwrite, inputs) as folder:
        staged = folder / path.name
        if suffix == ".dcm":
            _dicom_writer.write_volume(staged, volume, acquisition, record)
        elif suffix.startswith(".nii"):
            _write_nifti(staged, volume, record)
        elif suffix in _interfile_writer.DATA_SUFFIXES:
            _interfile_writer.write_volume(staged, volume, record)
        else:
            _write_array(staged, suffix, volume.values, _geometry_of(volume.affine), record)


def write_projections(
    path: PathLike,
    acquisition: Acquisition,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write projections, under a temporary name first.

    Parameters
    ----------
    path : path-like
        Its ending picks the format: ``.dcm`` (NM TOMO), ``.hs`` or ``.h33`` (Interfile), ``.h5``,
        ``.zarr`` or ``.npz``; or ``.tif`` or ``.npy``, which keep no angles.
    acquisition : Acquisition
        For DICOM and Interfile, its views must be evenly spaced and in order.
    settings : mapping, optional
    overwrite : bool
        As for `write_volume`.
    """
    path, record = Path(path), _record(settings)
    suffix = suffix_of(path, PROJECTION_SUFFIXES)
    data = real_array("projections", acquisition.projections, (3,))
    angles = real_array("angles", acquisition.angles, (1,))
    if len(angles) != len(data):
        raise ValueError(f"angles has {len(angles)} values for {len(data)} views; give one each.")
    acquisition = adopting(acquisition, projections=data, angles=angles)
    geometry: dict[str, Any] = {
        "pixel_size": acquisition.pixel_size,
        "slice_spacing": acquisition.slice_spacing,
    }
    if acquisition.center is not None:
        geometry["center"] = np.asarray(acquisition.center).tolist()
    with replacing(targets_of(path, PROJECTION_SUFFIXES), overwrite, acquisition.files) as folder:
        staged = folder / path.name
        if suffix == ".dcm":
            _require_one_run(acquisition, suffix)
            _dicom_writer.write_projections(staged, acquisition, record)
        elif suffix in _interfile_writer.DATA_SUFFIXES:
            _require_one_run(acquisition, suffix)
            _interfile_writer.write_projections(staged, acquisition, record)
        elif suffix == ".npz":
            with staged.open("wb") as file:
                np.savez(
                    file, projections=data, angles=angles, record=json.dumps(record), **geometry
                )
        else:
            _write_array(staged, suffix, data, geometry, record, angles)


def _require_one_run(acquisition: Acquisition, suffix: str) -> None:
    angles, step = acquisition.angles, np.radians(acquisition._start_and_step[1])
    drift = angles - angles[0] - step * np.arange(len(angles))
    if np.abs(np.sin(drift / 2)).max() > 1e-4 or np.asarray(acquisition.center).ndim or step == 0:
        raise ValueError(
            f"acquisition has uneven angles or a centre per slice, which {suffix} cannot hold; "
            "write .h5 or .npz."
        )


def _geometry_of(affine: Array | None) -> dict[str, float]:
    if affine is None:
        return {}
    spacing = np.linalg.norm(affine[:3, :3], axis=0) / MM_PER_CM
    return {"pixel_size": float(spacing[0]), "slice_spacing": float(spacing[2])}


def _write_nifti(path: Path, volume: Volume, record: Mapping[str, Any]) -> None:
    nibabel = require("nibabel", "NIfTI")
    affine = RAS_FROM_LPS @ np.array(volume.affine)
    image = nibabel.Nifti1Image(volume.values.T, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"spect-ext {__version__} {record.get('method', '')}".encode()[:79]
    comment = nibabel.nifti1.Nifti1Extension("comment", json.dumps(record).encode())
    image.header.extensions.append(comment)
    image.to_filename(path)


def _write_array(
    path: Path,
    suffix: str,
    data: Array,
    geometry: Mapping[str, Any],
    record: Mapping[str, Any],
    angles: Array | None = None,
) -> None:
    if suffix in STREAMED_SUFFIXES:
        with _array_on_disk(path, suffix, data.shape, data.dtype, geometry, record, angles) as out:
            out[...] = data
        return
    metadata, resolution = {"axes": "ZYX", "Info": json.dumps(record)}, None
    if geometry:
        metadata |= {"unit": "cm"}
        metadata |= {"spacing": geometry["slice_spacing"]} if "slice_spacing" in geometry else {}
        resolution = (1 / geometry["pixel_size"],) * 2
    require("tifffile", "TIFF").imwrite(
        path, data.astype(np.float32), imagej=True, resolution=resolution, metadata=metadata
    )


@contextlib.contextmanager
def streamed_volume(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    acquisition: Acquisition,
    overwrite: bool,
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """An array to fill a slab at a time and its settings, which become the file at `path`."""
    settings: dict[str, Any] = {}
    suffix, geometry = suffix_of(path, VOLUME_SUFFIXES), _geometry_of(acquisition._affine(shape))
    with (
        replacing(targets_of(path, VOLUME_SUFFIXES), overwrite, acquisition.files) as folder,
        _array_on_disk(folder / path.name, suffix, shape, dtype, geometry, settings) as out,
    ):
        yield out, settings


class _NpyFile:
    """Maps the file for each write alone, so that written slabs leave this process's memory."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._path, self.shape = path, shape
        np.lib.format.open_memmap(path, "w+", dtype, shape)

    def __setitem__(self, index: Any, values: Array) -> None:
        np.lib.format.open_memmap(self._path, "r+")[index] = values


@contextlib.contextmanager
def _array_on_disk(
    path: Path,
    suffix: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    geometry: Mapping[str, Any],
    settings: Mapping[str, Any],
    angles: Array | None = None,
) -> Iterator[Any]:
    """`settings` are recorded last, so they may still grow."""
    if suffix == ".npy":
        yield _NpyFile(path, shape, dtype)
        _sidecar(path).write_text(json.dumps({**geometry, **_record(settings)}, indent=1) + "\n")
        return
    with contextlib.ExitStack() as stack:
        if suffix == ".zarr":
            root = require("zarr", "Zarr").open_group(str(path), mode="w")
            create = getattr(root, "create_array", None) or root.create_dataset
            data = create(
                "exchange/data", shape=shape, dtype=dtype, chunks=_zarr_chunks(shape, angles)
            )
        else:
            root = stack.enter_context(require("h5py", "HDF5").File(path, "w"))
            create = root.create_dataset
            data = create("exchange/data", shape=shape, dtype=dtype)
        root.attrs["implements"] = "exchange"
        if angles is not None:
            theta = create("exchange/theta", shape=angles.shape, dtype=float)
            theta[...], theta.attrs["units"] = np.degrees(angles), "degrees"
        yield data
        data.attrs.update({**geometry, "spect-ext": json.dumps(_record(settings))})


def _zarr_chunks(shape: tuple[int, ...], angles: Array | None) -> tuple[int, ...]:
    """One slice each."""
    return (1, *shape[1:]) if angles is None else (shape[0], 1, shape[2])
