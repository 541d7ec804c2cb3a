"""The tasks of a reconstruction, and how each gets its input."""

import contextlib
import functools
import math
import sys
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import Note, notes_to, progress_to, warn, warnings_to
from .._base.optional import require
from ..geometry.slices import is_doubtful
from ..methods._shared.slabs import Slabs, Source

_checking = threading.Lock()


@dataclass(frozen=True, eq=False)
class Report:
    """A part of the image with all that was said about it, for the process that asked for it."""

    image: Array
    warnings: list[str]
    notes: list[Note]

    @classmethod
    def of(cls, slabs: Slabs, part: slice, arrays: Mapping[str, Array]) -> "Report":
        warnings: list[str] = []
        notes: list[Note] = []
        with warnings_to(warnings.append), notes_to(notes.append), progress_to(None):
            image = slabs.image(slabs.plan(slabs.needed_for(part), arrays)[0], part)
        return cls(image, warnings, notes)


def tasks_of(slabs: Slabs, *, reporting: bool = False) -> list[Any]:
    """One for each part of the image. If `reporting`, checked slabs give a `Report` each."""
    dask = require("dask", "spect_ext.dask", "dask[array]")
    feeds = {name: _Feed.of(source, slabs.size) for name, source in slabs.sources.items()}
    # The whole inputs go along only if they may still have to be checked.
    kept = {} if slabs.verdict is not None else {n: feed.whole() for n, feed in feeds.items()}
    call = dask.delayed(_Call(replace(slabs, sources=kept)), traverse=False)
    return [
        dask.delayed(_report if reporting else _solve)(
            call,
            part.start,
            part.stop,
            {name: feed.slab(slabs.needed_for(part)) for name, feed in feeds.items()},
        )
        for part in slabs.parts
    ]


@dataclass(frozen=True, eq=False)
class _Feed:
    """How a task gets some slices of a source."""

    source: Source
    blocks: Any  # of a Dask array, each `size` slices
    size: int

    @classmethod
    def of(cls, source: Source, size: int) -> "_Feed":
        array = source.array
        if not hasattr(array, "to_delayed"):
            return cls(source, None, size)
        chunks = [size if i == source.axis else -1 for i in range(array.ndim)]
        return cls(source, array.rechunk(tuple(chunks)).to_delayed().ravel(), size)

    def whole(self) -> Source:
        source = self.source
        return source if self.blocks is None else Source(_Computed(source.array), source.axis)

    def slab(self, part: slice) -> list[Any]:
        """A task's argument: a reader, and the blocks that it reads from."""
        blocks: list[Any] = []
        array = self.source.array
        if self.blocks is not None:
            first = part.start // self.size
            array, blocks = None, list(self.blocks[first : math.ceil(part.stop / self.size)])
            part = slice(part.start - first * self.size, part.stop - first * self.size)
        index = self.source.index(part)
        if isinstance(array, np.ndarray):  # do not send the whole with every task
            array, index = array[index], ()
        return [_Reader(array, index, self.source.axis), blocks]


class _Reader:
    def __init__(self, array: Any, index: tuple[slice, ...], axis: int) -> None:
        self._array, self._index, self._axis = array, index, axis

    def read(self, blocks: list[Array]) -> Array:
        whole_blocks = np.concatenate(blocks, self._axis) if blocks else self._array
        return np.asarray(whole_blocks[self._index])


class _Computed:
    """A Dask array that a task reads by itself."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __getitem__(self, index: Any) -> Array:
        cluster = _cluster()
        return self._array[index].compute(scheduler=cluster.get_client() if cluster else "sync")


class _Call:
    """What all chunks have in common. Dask would look inside a dataclass."""

    def __init__(self, slabs: Slabs) -> None:
        self.slabs = slabs
        self._said: dict[str, object] = {}

    def warn_once(self, message: str) -> None:
        mine, cluster = object(), _cluster()
        if self._said.setdefault(message, mine) is mine:
            relay = cluster and functools.partial(cluster.warn, category=UserWarning)
            with warnings_to(relay):
                warn(message)


def _read(feeds: Mapping[str, list[Any]]) -> dict[str, Array]:
    return {name: reader.read(blocks) for name, (reader, blocks) in feeds.items()}


def _report(call: _Call, start: int, stop: int, feeds: Mapping[str, list[Any]]) -> Report:
    return Report.of(call.slabs, slice(start, stop), _read(feeds))


def _solve(call: _Call, start: int, stop: int, feeds: Mapping[str, list[Any]]) -> Array:
    slabs, part, cluster = call.slabs, slice(start, stop), _cluster()
    with warnings_to(call.warn_once):
        plan, findings = slabs.plan(slabs.needed_for(part), _read(feeds))
        if slabs.verdict is None and is_doubtful(findings):
            # A task that waits for other tasks must give up its place on the worker.
            with cluster.worker_client() if cluster else contextlib.nullcontext(), _checking:
                slabs.check_whole()
        for message in slabs.verdict or ():
            warn(message)
        return slabs.image(plan, part)


def _cluster() -> Any:
    """The module `distributed`, if this runs on one of its workers."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed and distributed.get_worker() and distributed
    except ValueError:
        return None
