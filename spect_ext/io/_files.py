"""Tells formats apart, and turns parsers' failures into one error."""

import contextlib
import gzip
import logging
import os
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
# A NIfTI or Analyze header begins with its own length, in either byte order.
_NIFTI = tuple(size.to_bytes(4, "little") for size in (348, 540))
_MAGIC = (
    (0, b"\x93NUMPY", "npy"),
    (0, b"PK\x03\x04", "npz"),
    (0, b"MATLAB ", "matlab"),  # before HDF5, which holds its newest version
    (0, b"\x89HDF\r\n\x1a\n", "hdf5"),
    (512, b"\x89HDF\r\n\x1a\n", "hdf5"),
    (128, b"DICM", "dicom"),  # before TIFF, which a DICOM preamble may imitate
    *((0, mark, "tiff") for mark in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    *((0, mark[::order], "nifti") for mark in _NIFTI for order in (1, -1)),
    (0, _GZIP, "gzip"),
    *((0, group, "dicom") for group in (b"\x02\0\0\0", b"\x02\0\x01\0", b"\x08\0")),
)
_DEEPEST = 6  # folders; a scanner's export has patient, study and series


class FileFormatError(ValueError):
    """A file is damaged, contradicts itself, or does not hold what was asked for."""


class WrongContentError(FileFormatError):
    """It holds an image where projections were asked for, or the reverse."""


def is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def format_of(path: Path) -> str:
    """By content. A folder is Zarr, or a series in the format of its files."""
    if path.is_dir():
        if is_zarr(path):
            return "zarr"
        for file in _files_under(path, 0):
            if (found := _sniffed(file)) in ("dicom", "tiff"):
                return found
        if any(_sniffed(file) == "dicom" for file in _files_under(path, _DEEPEST)):
            return "dicom"
        raise FileFormatError(f"{path} holds no Zarr store, DICOM series or TIFF series.")
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file that exists; check the path.")
    header = partner(path, ".img", ".hdr")  # the data of a pair have no mark of their own
    if header is not None and _sniffed(header) == "nifti":
        return "nifti"
    found = _sniffed(path)
    if found == "gzip":
        raise FileFormatError(
            f"{path} is gzipped, and is cut short or not NIfTI; unpack it, or copy it again."
        )
    if found is None:
        raise FileFormatError(
            f"{path} is not DICOM, an Interfile header, HDF5, NIfTI, TIFF, MATLAB 5 or later, .npy "
            "or .npz; for Interfile, name the header and not the data file."
        )
    return found


def _sniffed(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8192)
    if start.startswith(_GZIP):
        with contextlib.suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            if (mark := packed.read(4)) in _NIFTI or mark[::-1] in _NIFTI:
                return "nifti"
    for offset, mark, name in _MAGIC:
        if start.startswith(mark, offset):
            return name
    return "interfile" if b"interfile" in start.replace(b"\0", b"").lower() else None


def partner(path: Path, own: str, other: str) -> Path | None:
    """If `path` ends in `own`, the file beside it that ends in `other`. Either may be gzipped."""
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith(own):
        return None
    wanted = name.removesuffix(own) + other
    found = [f for f in sorted(path.parent.iterdir()) if f.name.lower() in (wanted, wanted + ".gz")]
    same_case = [file for file in found if file.name.startswith(path.name[: len(name) - len(own)])]
    return next((file for file in same_case or found if file.is_file()), None)


def _files_under(folder: Path, depth: int) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_file():
            yield path
        elif depth and path.is_dir() and not is_zarr(path) and not _leads_back(path):
            yield from _files_under(path, depth - 1)


def _leads_back(folder: Path) -> bool:
    return folder.is_symlink() and folder.parent.resolve().is_relative_to(folder.resolve())


def series(path: Path, kind: str, nested: bool = False) -> list[Path]:
    """The file itself, or a folder's files of that format."""
    if not path.is_dir():
        return [path]
    return [file for file in _files_under(path, _DEEPEST * nested) if _sniffed(file) == kind]


@contextlib.contextmanager
def parsing(path: Path | str, kind: str) -> Iterator[None]:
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
    """Collect what a library logs on this thread, which then reaches no handler."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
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
