"""Writes several outputs into one folder, so that all of them arrive or none."""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from .._base.signals import SignalGuard
from ._staging import folder_beside, naming_a_full_disk, refuse_existing, would_harm


def check_filling(
    folder: Path, names: Collection[str], overwrite: bool, inputs: Iterable[Path]
) -> None:
    """Refuse, before any work, what `filling` would refuse."""
    with _scratch(folder, names, overwrite, inputs):
        pass


@contextlib.contextmanager
def filling(
    folder: Path, names: Collection[str], overwrite: bool, inputs: Iterable[Path]
) -> Iterator[Path]:
    """An empty folder, whose entries move into `folder` if all goes well.

    `names` are the entries that are ours; those of subfolders end in a slash. One that is not
    written this time is stale, and goes. Whatever else `folder` holds stays.
    """
    with _scratch(folder, names, overwrite, inputs) as (scratch, signals):
        new, old = scratch / "new", scratch / "old"
        new.mkdir()  # with the usual permissions, which a temporary folder lacks
        old.mkdir()
        yield new
        signals.hold()
        _refuse_taken(folder, names, overwrite)  # another program may have been quicker
        if not folder.exists():
            new.rename(folder)
            return
        moves = [(folder / name, old / name) for name in names]
        moves += [(new / name, folder / name) for name in names]
        _move_all([move for move in moves if os.path.lexists(move[0])])


@contextlib.contextmanager
def _scratch(
    folder: Path, names: Collection[str], overwrite: bool, inputs: Iterable[Path]
) -> Iterator[tuple[Path, SignalGuard]]:
    sources = [source.resolve() for source in inputs if source.exists()]
    for target in (folder / name for name in names):
        if any(would_harm(target, source) for source in sources):
            raise FileExistsError(
                f"{target} is an input, which is never replaced; choose another folder."
            )
    _refuse_taken(folder, names, overwrite)
    with SignalGuard() as signals, naming_a_full_disk(folder):
        # A folder that exists may be a disk of its own, or lie in one that is not ours.
        scratch = folder_beside(folder / next(iter(names)) if folder.exists() else folder)
        try:
            signals.release()
            yield scratch, signals
        finally:
            signals.hold()
            shutil.rmtree(scratch, ignore_errors=True)


def _refuse_taken(folder: Path, names: Collection[str], overwrite: bool) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise NotADirectoryError(f"{folder} exists and is no folder; choose another name.")
    for name in names:
        if (folder / name).is_dir() and not name.endswith("/"):
            raise IsADirectoryError(
                f"{folder / name} is a folder, where a file is to go; move it, or choose another."
            )
    refuse_existing([folder / name for name in names], overwrite)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            os.replace(source, target)
            undo.callback(os.replace, target, source)
        undo.pop_all()
