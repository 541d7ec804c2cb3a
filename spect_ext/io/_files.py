"""Tells formats apart, turns parsers' failures into one error, and writes files safely."""

import contextlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

PathLike = str | os.PathLike[str]

_MAGIC = (
    (0, b"\x93NUMPY", "npy"),
    (0, b"PK\x03\x04", "npz"),
    (0, b"\x89HDF\r\n\x1a\n", "hdf5"),
    (512, b"\x89HDF\r\n\x1a\n", "hdf5"),
    (128, b"DICM", "dicom"),  # before TIFF, which a DICOM preamble may imitate
    *((0, mark, "tiff") for mark in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    (344, b"n+1\0", "nifti"),
    (4, b"n+2\0", "nifti"),
    (0, b"\x1f\x8b", "nifti"),  # the only format that comes gzipped
    *((0, group, "dicom") for group in (b"\x02\0\0\0", b"\x02\0\x01\0", b"\x08\0")),
)


class FileFormatError(ValueError):
    """A file is damaged, contradicts itself, or does not hold what was asked for."""


def format_of(path: Path) -> str:
    """By content. A folder is Zarr, or a series in the format of its files."""
    if path.is_dir():
        if _is_zarr(path):
            return "zarr"
        for file in files_in(path):
            if (found := _sniffed(file)) in ("dicom", "tiff"):
                return found
        raise FileFormatError(f"{path} holds no Zarr store, DICOM series or TIFF series.")
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file that exists; check the path.")
    found = _sniffed(path)
    if found is None:
        raise FileFormatError(
            f"{path} is not DICOM, an Interfile header, HDF5, NIfTI, TIFF, .npy or .npz; "
            "for Interfile, name the header and not the data file."
        )
    return found


def _is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def _sniffed(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8192)
    for offset, mark, name in _MAGIC:
        if start.startswith(mark, offset):
            return name
    return "interfile" if b"interfile" in start.replace(b"\0", b"").lower() else None


def files_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))


def series(path: Path, kind: str) -> list[Path]:
    """The file itself, or a folder's files of that format."""
    return [file for file in files_in(path) if _sniffed(file) == kind] if path.is_dir() else [path]


@contextlib.contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Libraries fail on a damaged file in every way, and their messages may quote a patient."""
    try:
        yield
    except (FileFormatError, ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as cause:
        raise FileFormatError(
            f"{path} is damaged or cut short: it cannot be read as {kind} "
            f"({type(cause).__name__}); export or copy it again."
        ) from cause


@contextlib.contextmanager
def logged_by(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect a library's log records, which then reach no handler."""
    records: list[logging.LogRecord] = []

    def collect(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logging.getLogger(name).addFilter(collect)
    try:
        yield records
    finally:
        logging.getLogger(name).removeFilter(collect)


def require_bytes(path: Path, declared: int, present: int) -> None:
    if declared > present:
        raise FileFormatError(
            f"{path} is cut short: its header declares {declared:,} bytes of data but it holds "
            f"{max(present, 0):,}; copy it again, or correct the header."
        )


def check_targets(targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, what `replacing` would refuse."""
    with _staging(targets, overwrite, inputs):
        pass


@contextlib.contextmanager
def replacing(targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]) -> Iterator[Path]:
    """A temporary folder. Files of the targets' names move into place if all goes well."""
    with _staging(targets, overwrite, inputs) as folder:
        yield folder
        _refuse_existing(targets, overwrite)  # another program may have been quicker
        for target in reversed(targets):  # the main file last, so that it is never alone
            if target.is_dir():
                target.rename(folder / f"{target.name}.replaced")
            os.replace(folder / target.name, target)


@contextlib.contextmanager
def _staging(targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]) -> Iterator[Path]:
    sources = [source.resolve() for source in inputs if source.exists()]
    for target in targets:
        if any(_would_harm(target, source) for source in sources):
            raise FileExistsError(f"{target} is an input, which is never replaced; rename it.")
        if target.is_dir() and not _is_zarr(target):
            raise IsADirectoryError(f"{target} is a folder; name a file.")
    _refuse_existing(targets, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".spect-ext-", dir=targets[0].parent))
    except OSError as cause:
        raise type(cause)(
            f"{targets[0]} cannot be written ({cause.strerror}); choose a folder that exists "
            "and that you may write to."
        ) from cause
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _would_harm(target: Path, source: Path) -> bool:
    place = target.resolve()
    return (
        source.is_relative_to(place)
        or (place.is_relative_to(source) and _is_zarr(source))
        or (target.exists() and target.samefile(source))
    )


def _refuse_existing(targets: Sequence[Path], overwrite: bool) -> None:
    for target in targets:
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} exists; choose another name, or pass --overwrite.")
