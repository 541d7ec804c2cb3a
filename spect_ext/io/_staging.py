"""Writes files under a temporary name, so that an output is whole or absent."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .._base.signals import SignalGuard
from ._files import is_zarr

_NO_ROOM = {getattr(errno, name, errno.ENOSPC) for name in ("ENOSPC", "EDQUOT", "EFBIG")}


def check_targets(targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, what `replacing` would refuse."""
    with _staging(targets, overwrite, inputs):
        pass


@contextlib.contextmanager
def replacing(targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]) -> Iterator[Path]:
    """A temporary folder. Files of the targets' names move into place if all goes well."""
    with _staging(targets, overwrite, inputs) as (folder, signals):
        yield folder
        signals.hold()  # a header and its data move together
        refuse_existing(targets, overwrite)  # another program may have been quicker
        for target in reversed(targets):  # the main file last, so that it is never alone
            if target.is_dir() or ((folder / target.name).is_dir() and os.path.lexists(target)):
                target.rename(folder / f"{target.name}.replaced")
            os.replace(folder / target.name, target)


def require_room(folder: Path, size: int) -> None:
    usage = shutil.disk_usage(folder)
    if size > usage.free and usage.total:  # some network drives report no sizes
        needs = f"it needs {size / 2**20:,.1f} MiB, and the disk has {usage.free / 2**20:,.1f} MiB"
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)}: {needs}")


@contextlib.contextmanager
def _staging(
    targets: Sequence[Path], overwrite: bool, inputs: Iterable[Path]
) -> Iterator[tuple[Path, SignalGuard]]:
    sources = [source.resolve() for source in inputs if source.exists()]
    for target in targets:
        if any(would_harm(target, source) for source in sources):
            raise FileExistsError(f"{target} is an input, which is never replaced; rename it.")
        if target.is_dir() and not is_zarr(target):
            raise IsADirectoryError(f"{target} is a folder; name a file.")
    refuse_existing(targets, overwrite)
    with SignalGuard() as signals, naming_a_full_disk(targets[0]):
        folder = folder_beside(targets[0])
        try:
            signals.release()
            yield folder, signals
        finally:
            signals.hold()
            shutil.rmtree(folder, ignore_errors=True)


def folder_beside(target: Path) -> Path:
    try:
        return Path(tempfile.mkdtemp(prefix=".spect-ext-", dir=target.parent))
    except OSError as cause:
        if cause.errno in _NO_ROOM:
            raise
        raise type(cause)(
            f"{target} cannot be written ({cause.strerror}); choose a folder that exists "
            "and that you may write to."
        ) from cause


@contextlib.contextmanager
def naming_a_full_disk(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        if cause.errno not in _NO_ROOM:
            raise
        cure = "free some space, or choose another folder"
        raise OSError(
            cause.errno, f"{target} cannot be written ({cause.strerror}); {cure}."
        ) from cause


def would_harm(target: Path, source: Path) -> bool:
    place = target.resolve()
    return (
        source.is_relative_to(place)
        or (place.is_relative_to(source) and is_zarr(source))
        or (target.exists() and target.samefile(source))
    )


def refuse_existing(targets: Sequence[Path], overwrite: bool) -> None:
    for target in targets:
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} exists; choose another name, or pass --overwrite.")
