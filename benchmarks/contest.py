"""Time, error and memory of every method beside its peers, on the reference job."""

import functools
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import spect_ext as sx

from . import peers
from .camera import Case
from .jobs import Job, reference
from .peers import THREADS
from .report import extra_megabytes, machine, seconds, timings, write_table
from .torch_peer import PACKAGES, PyTomography

COLLIMATOR = sx.GaussianCollimator(0.0163, 0.1466, 20)
RADON = "scikit-image `radon`, looped", "scikit-image `radon`, on two threads"
IRADON = "scikit-image `iradon`, looped", "scikit-image `iradon`, on two threads"
GRIDREC = "TomoPy `gridrec`, padded"
NOVIKOV, CHANG = "`novikov`", "`chang` with Wiener"
PLAIN, PRIOR, BLUR = "`osem` 4 × 8", "`osem` with a prior", "`osem` with blur, on blurred data"
TORCH_PLAIN, TORCH_BLUR = "PyTomography OSEM 4 × 8", "PyTomography with blur, on blurred data"
INFO, NUMPY = "`spect-ext info` on Interfile", '`python -c "import numpy"`'
QUANTIFY = "`quantify` on the torso, without regions"
RATIOS = (
    (IRADON[0], NOVIKOV),
    (IRADON[1], NOVIKOV),
    (IRADON[0], CHANG),
    (IRADON[1], CHANG),
    (IRADON[0], PLAIN),
    (IRADON[1], PLAIN),
    (NOVIKOV, GRIDREC),
    (CHANG, GRIDREC),
    (PRIOR, PLAIN),
    (BLUR, PLAIN),
    (TORCH_PLAIN, PLAIN),
    (TORCH_BLUR, BLUR),
    (INFO, NUMPY),
    (QUANTIFY, IRADON[0]),
    (QUANTIFY, IRADON[1]),
)


class Entry(NamedTuple):
    call: Callable
    judge: Job | None = None  # whose truth gives the error, if that means something
    against: tuple[str, ...] = ()


def scans(small=False):
    """The reference job, the same with a uniform map, and the same with blur."""
    jobs = reference(), reference(uniform=True), reference(collimator=COLLIMATOR)
    return [job.part(slice(56, 72), slice(None, None, 5)) if small else job for job in jobs]


def ours(job, uniform, blurred):
    def solver(job, method, **options):
        return Entry(functools.partial(job.solve, method, workers=THREADS, **options), job, IRADON)

    return {
        "`project`": Entry(solver(job, sx.project, data=job.truth).call, None, RADON),
        "`backproject`": Entry(solver(job, sx.backproject).call),
        "`fbp`": Entry(
            functools.partial(sx.fbp, job.data, job.angles, workers=THREADS), None, IRADON
        ),
        NOVIKOV: solver(job, sx.novikov),
        "`novikov` with Wiener": solver(job, sx.novikov, denoise="wiener"),
        "`tretiak_metz`": solver(uniform, sx.tretiak_metz),
        "`rullgard`": solver(uniform, sx.rullgard),
        "`noo`": solver(uniform, sx.noo),
        CHANG: solver(job, sx.chang, denoise="wiener"),
        PLAIN: solver(job, sx.osem),
        PRIOR: solver(job, sx.osem, prior=sx.RelativeDifferencePrior(2)),
        BLUR: solver(blurred, sx.osem, collimator=COLLIMATOR),
    }


def _theirs(job, _, blurred):
    return {
        RADON[0]: Entry(functools.partial(peers.radon, job, 1)),
        RADON[1]: Entry(functools.partial(peers.radon, job)),
        IRADON[0]: Entry(functools.partial(peers.iradon, job, 1)),
        IRADON[1]: Entry(functools.partial(peers.iradon, job)),
        GRIDREC: Entry(functools.partial(peers.gridrec, job)),
        TORCH_PLAIN: Entry(functools.partial(_by_torch, job, None), job),
        TORCH_BLUR: Entry(functools.partial(_by_torch, blurred, COLLIMATOR), blurred),
    }


def _by_torch(job, collimator, peer=None, **options):
    return (peer or PyTomography()).solve(job, collimator, **options)


def _memory(name, entry):
    if name not in (TORCH_PLAIN, TORCH_BLUR):
        return extra_megabytes(entry.call)
    job, collimator = entry.call.args  # the whole job would take minutes, for nearly the same peak
    few = job.part(views=slice(None, None, 15))
    return extra_megabytes(lambda: _by_torch(few, collimator, iterations=1))


def _start_up(job):
    def run(*command):
        return functools.partial(subprocess.run, command, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "scan.hs")
        sx.io.write_projections(
            header, sx.io.Acquisition(job.data, job.angles, job.pixel, job.pixel)
        )
        calls = {
            INFO: run(Path(sysconfig.get_path("scripts"), "spect-ext"), "info", header),
            NUMPY: run(sys.executable, "-c", "import numpy"),
        }
        return seconds(calls, rounds=15)


def methods(output):
    entries, notes = ours(*scans()) | _theirs(*scans()), []
    for name, entry in (ours(*scans(small=True)) | _theirs(*scans(small=True))).items():
        try:
            entry.call(**{"iterations": 1} if name in (TORCH_PLAIN, TORCH_BLUR) else {})
        except ImportError as error:
            del entries[name]
            notes.append(f"{name} was left out: {error}.")
    memory = {name: _memory(name, entry) for name, entry in entries.items()}

    calls = {name: entry.call for name, entry in entries.items()}
    for name in (TORCH_PLAIN, TORCH_BLUR):
        if name in calls:
            peer = PyTomography.fastest(*calls[name].args)
            calls[name] = functools.partial(calls[name], peer)
            notes.append(f"{name}: {peer}.")
    if reason := Case.absent():
        notes.append(f"`quantify` was left out: {reason}.")
    else:
        Case("torso", rows=(24, 40)).quantifier(labelled=False)(workers=THREADS)
        calls[QUANTIFY] = functools.partial(
            Case("torso").quantifier(labelled=False), workers=THREADS
        )
    runs, images = timings(calls, rounds=7, patience=12)
    times = {name: statistics.median(taken) for name, taken in runs.items()}
    times |= _start_up(reference())

    rows = []
    for name, (_, judge, against) in entries.items():
        error = judge.error(images[name]) if judge else ""
        speeds = [times[other] / times[name] for other in against] or ["", ""]
        rows.append((name, times[name], len(runs[name]), error, f"{memory[name]:.0f}", *speeds))
    head = ("", "seconds", "runs", "error", "extra MB")
    head += ("times as fast as scikit-image looped", "and on two threads")
    notes.insert(0, machine(*PACKAGES if TORCH_PLAIN in entries else ()))
    write_table(output / "methods.md", head, rows, "\n".join(notes))
    rows = [
        (slow, times[slow], fast, times[fast], times[slow] / times[fast])
        for slow, fast in RATIOS
        if slow in times and fast in times
    ]
    head = ("the time of", "seconds", "over the time of", "seconds", "ratio")
    write_table(output / "ratios.md", head, rows)
