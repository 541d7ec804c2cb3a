"""How our times change with the number of threads and with the size of the job."""

import functools
import math

import numpy as np

import spect_ext as sx
from spect_ext import phantoms

from .contest import ours, scans
from .jobs import Job
from .peers import THREADS, each
from .report import extra_megabytes, seconds, write_table

SIZES = [(bins, 32, 15 * bins // 16) for bins in (64, 128, 256, 512)]
SIZES += [(128, slices, 120) for slices in (1, 3, 17, 1280)] + [(2048, 1, 1800)]


def threads(output):
    def sines(workers):
        each(lambda part: np.sin(part).sum(), [np.ones(2**17)] * 200, workers)

    rows, warm_ups = [], ours(*scans(small=True))
    calls = {name: entry.call for name, entry in ours(*scans()).items()}
    for entry in warm_ups.values():
        entry.call()
    for name, call in (calls | {"for scale: independent `numpy.sin` calls": sines}).items():
        times = seconds({n: functools.partial(call, workers=n) for n in (1, THREADS)}, 7, 3)
        rows.append((name, times[1], times[THREADS], times[1] / times[THREADS]))
    write_table(output / "threads.md", ("", "one thread, s", "two, s", "ratio"), rows)


def growth(output):
    rows, jobs = [], {}
    for bins, slices, views in SIZES:
        one = Job.of(phantoms.thorax(), bins, views, oversample=1)
        truth, mu, data = (
            np.repeat(np.expand_dims(a, axis), slices, axis)
            for a, axis in ((one.truth, 0), (one.mu, 0), (one.data, 1))
        )
        solve = functools.partial(
            Job(truth, mu, data, one.angles, one.pixel).solve, workers=THREADS
        )
        calls = [
            functools.partial(solve, sx.project, truth),
            functools.partial(sx.fbp, data, one.angles, workers=THREADS),
            functools.partial(solve, sx.novikov),
            functools.partial(solve, sx.osem, iterations=1),
        ]
        arrays = math.ceil((truth.nbytes + mu.nbytes + data.nbytes) / 1e6)
        if not jobs:
            for call in calls:
                call()  # or the imports would count as memory
        jobs[bins, slices, views] = calls, arrays, max(map(extra_megabytes, calls))
    for (bins, slices, views), (calls, arrays, memory) in jobs.items():
        times = seconds(dict(enumerate(calls)), patience=1)
        per_sample = [1e9 * taken / (views * slices * bins**2) for taken in times.values()]
        rows.append((bins, slices, views, *per_sample, arrays, f"{memory:.0f}"))
    head = ("bins", "slices", "views", "`project`", "`fbp`", "`novikov`", "`osem` 1 × 8")
    write_table(output / "growth.md", (*head, "input and output, MB", "most extra MB"), rows)
