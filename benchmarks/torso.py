"""Error against time on the simulated camera's torso, for our methods and the peers'."""

import functools
import itertools
import statistics
import time
from typing import NamedTuple

from scipy import ndimage

import spect_ext as sx

from . import peers
from .camera import PIXEL, WINDOW, WINDOW_WIDTHS, Case
from .jobs import Job
from .peers import THREADS
from .report import machine, seconds, timings, write_table
from .torch_peer import PACKAGES, PyTomography
from .torso_plot import plot

NONE, DUAL, SIMULATED = "none", "dual window", "simulated"
SIGMAS = (0, 0.5, 0.6, 0.75, 1, 1.3, 1.7, 2.2)  # of the Gaussians that every image is offered
SUBSETS = 20
PRIOR = sx.RelativeDifferencePrior(4, 100)  # the best of a few for PyTomography, by the truth


class Point(NamedTuple):
    setting: str
    sigma: float
    seconds: float
    error: float


class Trial:
    """One scan, its scatter estimates, and the curves that have been measured on it."""

    def __init__(self, case):
        self.case, self.curves = case, {}
        self.job = job = Job(case.truth, case.mu, case.counts(), case.angles, PIXEL)
        lower = case.lower_counts()
        physics = {"collimator": case.collimator, "energy": 140.5, "window": WINDOW}
        estimates = {
            NONE: lambda: None,
            DUAL: lambda: ndimage.gaussian_filter(sx.dual_window(lower, **WINDOW_WIDTHS), 1.5),
            SIMULATED: lambda: job.solve(sx.estimate_scatter, **physics, workers=THREADS),
        }
        self.scatter = {name: estimate() for name, estimate in estimates.items()}
        self.scatter_seconds = seconds(estimates, rounds=3, patience=5)
        filters = {s: functools.partial(ndimage.gaussian_filter, job.truth, s) for s in SIGMAS[1:]}
        self.smoothing_seconds = {0: 0} | seconds(filters, rounds=3)

    def record(self, name, scatter, setting, taken, image):
        errors = {s: self.case.error(ndimage.gaussian_filter(image, s)) for s in SIGMAS}
        # The least smoothing that is as good to three decimals, since smoothing takes time.
        sigma = min(errors, key=lambda s: round(errors[s], 3))
        total = taken + self.scatter_seconds[scatter] + self.smoothing_seconds[sigma]
        points = self.curves.setdefault((name, scatter), [])
        points.append(Point(setting, sigma, total, errors[sigma]))

    def measure(self, name, scatter, setting, call, regrid=lambda image: image):
        runs, images = timings({name: call}, rounds=3, patience=1.5)
        self.record(name, scatter, setting, statistics.median(runs[name]), regrid(images[name]))


def _our_methods(collimator):
    """name: (method, options, scatter estimates, the option that makes the curve, its values)."""
    blur, subsets = {"collimator": collimator}, {"subsets": SUBSETS}
    wiener, both, steps = {"denoise": "wiener"}, (DUAL, SIMULATED), "iterations"
    return {
        "`novikov` with Wiener": (sx.novikov, wiener, (DUAL,), None, (None,)),
        "`chang` with Wiener": (sx.chang, wiener, (DUAL,), None, (None,)),
        "`chang` with both filters and blur": (
            sx.chang,
            blur | {"denoise": "wiener+image"},
            both,
            None,
            (None,),
        ),
        "`mlem` with blur": (sx.mlem, blur, (DUAL,), steps, (16, 32, 64)),
        "`osem`": (sx.osem, subsets, (DUAL,), steps, (1, 2, 3)),
        "`osem` with blur": (sx.osem, blur | subsets, both, steps, (1, 2, 3, 4)),
        "`osem` with blur and a prior": (
            sx.osem,
            blur | subsets | {"prior": PRIOR},
            (SIMULATED,),
            steps,
            (1, 2, 4, 6, 10),
        ),
        "`pml` with blur": (sx.pml, blur, both, "tolerance", (0.5, 0.1, 0.01)),
    }


def _ours(trial):
    job, small = trial.job, trial.job.part(slice(8))
    sx.fbp(small.data, small.angles)
    trial.measure("`fbp`", NONE, "", lambda: sx.fbp(job.data, job.angles, workers=THREADS))
    for name, row in _our_methods(trial.case.collimator).items():
        method, options, estimates, varied, values = row
        small.solve(method, **options | ({varied: values[0]} if varied else {}))  # to warm up
        for scatter, value in itertools.product(estimates, values):
            given = options | {"scatter": trial.scatter[scatter], "workers": THREADS}
            given |= {varied: value} if varied else {}
            # A run for each point, because a callback would add a projection to each iteration.
            call = functools.partial(job.solve, method, **given)
            trial.measure(name, scatter, f"{varied} {value}" if varied else "", call)


def _scikit_image(trial):
    job = peers.to_skimage_grid(trial.job)
    peers.iradon(job.part(slice(2)))
    call = functools.partial(peers.iradon, job)
    trial.measure("scikit-image `iradon`", NONE, "", call, peers.from_skimage_grid)


def _tomopy(trial):
    """Returns gridrec's time. Its image is on another scale, so it has no error."""
    small = trial.job.part(slice(2))
    peers.gridrec(small)
    peers.tomopy_osem(small, 1, SUBSETS)
    for n in (1, 2):
        call = functools.partial(peers.tomopy_osem, trial.job, n, SUBSETS)
        trial.measure("TomoPy `osem`", NONE, f"iterations {n}", call)
    return seconds({"gridrec": functools.partial(peers.gridrec, trial.job)})["gridrec"]


def _pytomography(trial):
    """One run gives a whole curve: the iterates are kept, and judged after it."""
    peer = PyTomography.fastest(trial.job, trial.case.collimator)
    for name, scatter, iterations, prior in (
        ("OSEM with blur", DUAL, 3, None),
        ("OSEM with blur", SIMULATED, 4, None),
        ("BSREM with blur and a prior", SIMULATED, 5, PRIOR),
    ):
        seen, started = [], time.perf_counter()
        peer.solve(
            trial.job,
            trial.case.collimator,
            iterations=iterations,
            subsets=SUBSETS,
            scatter=trial.scatter[scatter],
            prior=prior,
            watch=lambda image, seen=seen: seen.append((time.perf_counter(), image)),
        )
        for n, (ended, image) in enumerate(seen, 1):
            trial.record(f"PyTomography {name}", scatter, f"iterations {n}", ended - started, image)
    return peer


def torso(output):
    if reason := Case.absent():
        print(f"\ntorso\nSkipped: {reason}.")
        return
    trial, notes, gridrec, packages = Trial(Case("torso")), [], None, ()
    _ours(trial)
    ours = {name for name, _ in trial.curves}
    _scikit_image(trial)
    try:
        gridrec = _tomopy(trial)
        notes.append(f"TomoPy's padded `gridrec` took {gridrec:.3g} s.")
    except ImportError as error:
        notes.append(f"TomoPy was left out: {error}.")
    try:
        notes.append(f"PyTomography ran with {_pytomography(trial)}.")
        packages = PACKAGES
    except ImportError as error:
        notes.append(f"PyTomography was left out: {error}.")

    rows = []
    for key, points in trial.curves.items():
        first, best = points[0], min(points, key=lambda point: round(point.error, 3))
        quickest = (first.seconds, f"{first.error:.3f}") if len(points) > 1 else ("", "")
        rows.append(
            (*key, best.seconds, f"{best.error:.3f}", best.setting, f"{best.sigma:g}", *quickest)
        )
    head = ("method", "scatter", "seconds", "least error", "at", "Gaussian's sigma")
    dual, simulated = (trial.scatter_seconds[name] for name in (DUAL, SIMULATED))
    costs = f"The times include {dual:.2g} s for the dual window, or {simulated:.2g} s to simulate."
    note = "\n".join([machine(*packages), costs, *notes])
    write_table(output / "torso.md", (*head, "first point: seconds", "error"), rows, note)
    plot(output / "error-against-time.png", trial.curves, ours, gridrec)
