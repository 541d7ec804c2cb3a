"""Reconstructs a slab of slices at a time, on this machine's threads or on a Dask cluster."""

import contextlib
import functools
import math
from collections.abc import Generator, Mapping
from typing import Any

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import advance, named, tell, warn
from .._base.on_disk import is_in_memory
from .._base.optional import require
from .._base.threads import cut, in_order, thread_count
from .._base.validation import refuse_given
from ..dask._tasks import Report, tasks_of
from ..io._model import Acquisition
from ..methods._shared.slabs import Slabs
from ..methods.table import Method

_LARGE = 2**28  # values


def is_large(scan: Acquisition) -> bool:
    return not is_in_memory(scan.projections) and math.prod(scan.projections.shape) > _LARGE


def slabs_of(
    method: Method,
    scan: Acquisition,
    options: Mapping[str, Any],
    slices_per_chunk: int | None,
    scheduler: str | None,
) -> Generator[Array, None, None]:
    """The image's slabs in order. Only a few are held at a time."""
    workers = options.get("workers")
    if scheduler is not None:
        refuse_given(
            {"workers": workers}, f"has no say on a cluster; drop it, or {named('scheduler')}"
        )
    one_thread_each = {**options, "workers": 1}
    slabs = Slabs.checked(method, scan.projections, scan.angles, one_thread_each, slices_per_chunk)
    threads = thread_count(workers)
    if scheduler is None:
        views, slices, bins = scan.projections.shape
        per_slice = slabs.dtype.itemsize * (views * bins + math.prod(slabs.shape[1:]))
        within_memory("one slab", per_slice * min(slabs.size + 2 * slabs.overlap, slices))
    said = set(verdict := slabs.check_whole(threads))
    for message in verdict:
        warn(message)
    if scheduler is None:
        reports = in_order(functools.partial(_solved, slabs), slabs.parts, threads)
    else:
        reports = _on_cluster(slabs, scheduler)
    with contextlib.closing(reports):
        for report in reports:
            for message in report.warnings:
                if message not in said:
                    said.add(message)
                    warn(message)
            for note in report.notes:
                tell(note.text, **note.facts)
            yield report.image
            advance(len(report.image) / slabs.shape[0])


def _solved(slabs: Slabs, part: slice) -> Report:
    return Report.of(slabs, part, slabs.read(slabs.needed_for(part)))


def _on_cluster(slabs: Slabs, scheduler: str) -> Generator[Report, None, None]:
    """This process gets the slabs, so the workers need no access to the output."""
    distributed = require("distributed", named("scheduler"), "dask[distributed]")
    tasks = tasks_of(slabs, reporting=True)
    with distributed.Client(scheduler, set_as_default=False) as client:
        for batch in cut(len(tasks), 2 * max(sum(client.nthreads().values()), 1)):
            yield from client.compute(tasks[batch], sync=True)
