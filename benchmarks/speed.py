"""Time, error and memory of every method beside its peers, and how they grow."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from matplotlib.figure import Figure
from skimage import transform

import spect_ext as sx
from spect_ext import phantoms

from . import peers
from .jobs import Job, reference
from .peers import THREADS
from .report import arguments, first_run, machine, seconds, write_table

COLLIMATOR = sx.GaussianCollimator(0.0163, 0.1466, 20)
RADON, IRADON = "scikit-image `radon`, looped", "scikit-image `iradon`, looped"
THREADED, GRIDREC = "scikit-image `iradon`, on two threads", "TomoPy `gridrec`, padded"
OSEM, BLURRED = "PyTomography OSEM 4 × 8", "PyTomography with blur"
PLAIN, WITH_BLUR = "`osem` 4 × 8", "`osem` with blur, on blurred data"


def _ours(job, uniform):
    """name: (call with workers, what it is held against)."""
    blurred = reference(collimator=COLLIMATOR)
    on, even, through = (
        functools.partial(functools.partial, j.solve) for j in (job, uniform, blurred)
    )
    return {
        "`project`": (on(sx.project, job.truth), RADON),
        "`backproject`": (on(sx.backproject), RADON),
        "`fbp`": (functools.partial(sx.fbp, job.data, job.angles), IRADON),
        "`novikov`": (on(sx.novikov), IRADON),
        "`novikov` with Wiener": (on(sx.novikov, denoise="wiener"), IRADON),
        "`tretiak_metz`": (even(sx.tretiak_metz), IRADON),
        "`rullgard`": (even(sx.rullgard), IRADON),
        "`noo`": (even(sx.noo), IRADON),
        "`chang` with Wiener": (on(sx.chang, denoise="wiener"), IRADON),
        PLAIN: (on(sx.osem), IRADON),
        "`osem` with a prior": (on(sx.osem, prior=sx.RelativeDifferencePrior(2)), PLAIN),
        WITH_BLUR: (through(sx.osem, collimator=COLLIMATOR), PLAIN),
    }


def _theirs(job):
    return {
        RADON: functools.partial(peers.radon, job),
        IRADON: functools.partial(peers.iradon, job),
        THREADED: functools.partial(peers.iradon_on_threads, job),
        GRIDREC: functools.partial(peers.gridrec, job),
        OSEM: functools.partial(peers.pytomography_osem, job),
        BLURRED: functools.partial(
            peers.pytomography_osem, reference(collimator=COLLIMATOR), COLLIMATOR
        ),
    }


def methods(output):
    job = reference()
    ours = _ours(job, reference(uniform=True))
    calls = {name: functools.partial(call, workers=THREADS) for name, (call, _) in ours.items()}
    calls |= _theirs(job)
    images, memory, absent = {}, {}, []
    for name, call in calls.items():
        try:
            images[name], _, memory[name] = first_run(call)  # a cold start, which is not timed
        except ImportError:
            absent.append(name)
    times = seconds({name: calls[name] for name in images}, rounds=7, patience=12)

    truths = dict.fromkeys(("`tretiak_metz`", "`rullgard`", "`noo`"), reference(uniform=True))
    truths |= dict.fromkeys((WITH_BLUR, BLURRED), reference(collimator=COLLIMATOR))
    errors = {
        name: truths.get(name, job).error(image)
        for name, image in images.items()
        if "project" not in name and name != RADON
    }
    rows = []
    for name, taken in times.items():
        other = ours.get(name, (None, None))[1]
        if other == PLAIN:
            ratio = f"{taken / times[other]:.2g} times as long as plain"
        else:
            ratio = f"{times[other] / taken:.3g} times as fast as the loop" if other else ""
        rows.append((name, taken, errors.get(name, ""), f"{memory[name]:.0f}", ratio))
    notes = [machine(), f"Absent peers: {', '.join(absent) or 'none'}."]
    write_table(
        output / "methods.md", ("", "seconds", "error", "extra MB", ""), rows, "\n".join(notes)
    )
    _plot(output / "error-against-time.png", times, errors, ours)


def _plot(path, times, errors, ours):
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, error in errors.items():
        style = {"marker": "o"} if name in ours else {"marker": "X"}
        axes.loglog(
            times[name], error, linestyle="", markersize=9, label=name.replace("`", ""), **style
        )
    axes.set(
        xlabel="seconds", ylabel="error inside the body", title="Dots are ours, crosses the peers'"
    )
    axes.grid(which="both", alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def threads(output):
    def sines(workers):
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda part: np.sin(part).sum(), [np.ones(2**17)] * 200))

    ours = _ours(reference(), reference(uniform=True))
    calls = {name: call for name, (call, _) in ours.items()}
    rows = []
    for name, call in (calls | {"for scale: independent `numpy.sin` calls": sines}).items():
        times = seconds({n: functools.partial(call, workers=n) for n in (1, THREADS)}, 15, 6)
        rows.append((name, times[1], times[THREADS], times[1] / times[THREADS]))
    write_table(output / "threads.md", ("", "one thread, s", "two, s", "ratio"), rows)


def hosts(output):
    rows, absent = [], []

    def compare(name, peer, ours, theirs, rounds=7):
        try:
            times = seconds({"ours": ours, "theirs": theirs}, rounds, 10)
        except ImportError:
            absent.append(peer)
        else:
            rows.append(
                (name, times["ours"], peer, times["theirs"], times["theirs"] / times["ours"])
            )

    for size in (128, 512):
        job = Job.of(phantoms.thorax(), size, oversample=1)
        forward, back = ((a, np.degrees(job.angles)) for a in (job.truth, job.data.T))
        physics = {"attenuation": job.mu, "pixel_size": job.pixel, "workers": THREADS}
        for ours, theirs, given in (
            ("radon", "radon", forward),
            ("iradon_novikov", "iradon", back),
        ):
            compare(
                f"`{ours}`, one slice of {size}",
                f"scikit-image `{theirs}`",
                functools.partial(getattr(sx.skimage, ours), *given, **physics),
                functools.partial(getattr(transform, theirs), *given),
            )
    odd = Job.of(phantoms.thorax(), 129)
    mlem = functools.partial(odd.solve, sx.mlem, iterations=8, workers=THREADS)
    compare(
        "`mlem`, 8 iterations, one slice of 129",
        "corrct MLEM",
        mlem,
        lambda: peers.corrct_mlem(odd, 8),
    )
    job = reference()
    for name in ("novikov", "chang", "osem"):
        options = {"attenuation": job.mu, "pixel_size": job.pixel}
        compare(
            f"`{name}` through `tomopy.recon`",
            "the direct call",
            functools.partial(peers.tomopy_recon, job, getattr(sx.tomopy, name), options=options),
            functools.partial(job.solve, getattr(sx, name), workers=THREADS),
            rounds=15,
        )
    note = f"{'TomoPy or corrct is absent.' if absent else ''}"
    write_table(
        output / "hosts.md", ("", "seconds", "against", "seconds", "times as fast"), rows, note
    )


def growth(output):
    sizes = [(bins, 32, 15 * bins // 16) for bins in (64, 128, 256, 512)]
    sizes += [(128, slices, 120) for slices in (1, 3, 17, 1280)] + [(2048, 1, 1800)]
    rows = []
    for bins, slices, views in sizes:
        one = Job.of(phantoms.thorax(), bins, views, oversample=1)
        truth, mu, data = (
            np.repeat(np.expand_dims(a, axis), slices, axis)
            for a, axis in ((one.truth, 0), (one.mu, 0), (one.data, 1))
        )
        solve = functools.partial(
            Job(truth, mu, data, one.angles, one.pixel).solve, workers=THREADS
        )
        calls = {
            "project": functools.partial(solve, sx.project, truth),
            "fbp": functools.partial(sx.fbp, data, one.angles, workers=THREADS),
            "novikov": functools.partial(solve, sx.novikov),
            "osem": functools.partial(solve, sx.osem, iterations=1),
        }
        memory = max(first_run(call)[2] for call in calls.values())
        times = seconds(calls, patience=1)
        per_sample = [1e9 * taken / (views * truth.size) for taken in times.values()]
        arrays = (truth.nbytes + mu.nbytes + data.nbytes) / 1e6
        rows.append((bins, slices, views, *per_sample, math.ceil(arrays), f"{memory:.0f}"))
    head = ("bins", "slices", "views", "`project`", "`fbp`", "`novikov`", "`osem` 1 × 8")
    write_table(output / "growth.md", (*head, "input and output, MB", "most extra MB"), rows)


def starts(output):
    job, rows = Job.of(phantoms.thorax()), []
    for label, data in (
        ("none", job.data),
        ("200,000 counts", phantoms.poisson(job.data, 2e5, seed=0)),
    ):
        curves = {}
        for initial in (None, "chang", "novikov"):
            errors = curves[initial] = []
            job.solve(
                sx.mlem,
                data,
                initial=initial,
                callback=lambda image, _, to=errors: to.append(job.error(image)),
            )
        level = min(curves[None])
        needed = [
            next((k for k, e in enumerate(curve, 1) if e <= level), "never")
            for curve in curves.values()
        ]
        rows.append((label, level, *needed))
    write_table(
        output / "starts.md", ("noise", "error", "uniform start", '`"chang"`', '`"novikov"`'), rows
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, threads, hosts, growth, starts)}
    args = arguments(__doc__, parts)
    for name in args.parts:
        parts[name](args.output)
