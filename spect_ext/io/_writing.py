"""Writes images and projections in the format that a file's name asks for."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import require
from .._base.validation import positive, real_array
from .._base.version import __version__
from . import _annex, _dicom_writer, _interfile_writer, _nifti
from ._array_writers import Notes, SlabWriter, array_on_disk, write_array
from ._arrays import sidecar
from ._detector import one_each
from ._files import PathLike
from ._model import MM_PER_CM, Acquisition, Volume, adopting
from ._staging import check_targets, replacing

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
    return [path, sidecar(path)] if suffix == ".npy" else [path]


def check_output(
    path: Path, known: Mapping[str, str | None], overwrite: bool, inputs: Iterable[Path]
) -> None:
    check_targets(targets_of(path, known), overwrite, inputs)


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
        The source. DICOM takes its patient and study, DICOM and Interfile take its times, dose
        and energy window, and its files are never replaced.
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
    if volume.affine is not None:
        volume = adopting(volume, affine=_checked_affine(volume.affine))
    inputs = (*volume.files, *(acquisition.files if acquisition else ()))
    with replacing(targets_of(path, VOLUME_SUFFIXES), overwrite, inputs) as folder:
        staged = folder / path.name
        if suffix == ".dcm":
            _dicom_writer.write_volume(staged, volume, acquisition, record)
        elif suffix.startswith(".nii"):
            _nifti.write_volume(staged, volume, record)
        elif suffix in _interfile_writer.DATA_SUFFIXES:
            _interfile_writer.write_volume(staged, volume, acquisition, record)
        else:
            write_array(staged, suffix, volume.values, _notes_of(volume, acquisition, record))


def _checked_affine(given: Any) -> Any:
    affine = real_array("the volume's affine", given).astype(float)
    if affine.shape != (4, 4) or not np.linalg.cond(affine[:3, :3]) < 1e6:
        raise ValueError("volume has an affine that is flat or not 4 by 4; see Volume.affine.")
    return affine


def _notes_of(volume: Volume, source: Acquisition | None, settings: Mapping[str, Any]) -> Notes:
    affine = volume.affine
    spacing = np.ones(3) if affine is None else np.linalg.norm(affine[:3, :3], axis=0) / MM_PER_CM
    invented = source is not None and not source._sized and spacing[0] == source.pixel_size
    if affine is None or invented:
        return Notes({}, {}, lambda: _record(settings))
    geometry = {"pixel_size": float(spacing[0]), "slice_spacing": float(spacing[2])}
    geometry |= {} if np.isclose(*spacing[:2]) else {"row_spacing": float(spacing[1])}
    return Notes(geometry, _annex.of_volume(volume), lambda: _record(settings))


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
        ``.zarr``, ``.npz``, ``.tif`` or ``.npy``.
    acquisition : Acquisition
        For Interfile its views must be evenly spaced and in order, and for DICOM each head's.
    settings : mapping, optional
    overwrite : bool
        As for `write_volume`.
    """
    path, record = Path(path), _record(settings)
    suffix = suffix_of(path, PROJECTION_SUFFIXES)
    scan = _checked_scan(acquisition)
    with replacing(targets_of(path, PROJECTION_SUFFIXES), overwrite, scan.files) as folder:
        staged = folder / path.name
        if suffix == ".dcm":
            _require_even(scan, _dicom_writer.heads_of(scan), suffix)
            _dicom_writer.write_projections(staged, scan, record)
        elif suffix in _interfile_writer.DATA_SUFFIXES:
            _require_even(scan, 1, suffix)
            _interfile_writer.write_projections(staged, scan, record)
        else:
            sizes = {"pixel_size": scan.pixel_size, "slice_spacing": scan.slice_spacing}
            geometry: dict[str, Any] = sizes if scan._sized or scan.pixel_size != 1 else {}
            geometry |= {} if scan.center is None else {"center": np.asarray(scan.center).tolist()}
            notes = Notes(geometry, _annex.of_scan(scan), lambda: record, scan.angles)
            write_array(staged, suffix, scan.projections, notes)


def _checked_scan(scan: Acquisition) -> Acquisition:
    data = real_array("projections", scan.projections, (3,))
    angles = real_array("angles", scan.angles, (1,)).astype(float)
    if len(angles) != len(data):
        raise ValueError(f"angles has {len(angles)} values for {len(data)} views; give one each.")
    changes: dict[str, Any] = {"projections": data, "angles": angles}
    changes |= {key: positive(key, getattr(scan, key)) for key in ("pixel_size", "slice_spacing")}
    if scan.radii is not None:
        changes["radii"] = np.resize(one_each("radii", scan.radii, len(data), "view"), len(data))
    if scan.position is not None:
        changes["position"] = one_each("position", scan.position, 3, "coordinate", single=False)
    scan._study.checked(len(data))
    return adopting(scan, **changes)


def _require_even(scan: Acquisition, heads: int, suffix: str) -> None:
    if not scan._is_even(heads) or np.asarray(scan.center).ndim:
        raise ValueError(
            f"acquisition has uneven angles or a centre per slice, which {suffix} cannot hold; "
            "write .h5 or .npz."
        )


@contextlib.contextmanager
def streamed_volume(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    acquisition: Acquisition,
    overwrite: bool,
) -> Iterator[tuple[SlabWriter, dict[str, Any]]]:
    """An array to fill a slab at a time and its settings, which become the file at `path`."""
    settings: dict[str, Any] = {}
    suffix = suffix_of(path, VOLUME_SUFFIXES)
    notes = _notes_of(acquisition._placed(np.broadcast_to(0, shape)), acquisition, settings)
    with (
        replacing(targets_of(path, VOLUME_SUFFIXES), overwrite, acquisition.files) as folder,
        array_on_disk(folder / path.name, suffix, shape, np.dtype(dtype), notes) as out,
    ):
        yield out, settings
