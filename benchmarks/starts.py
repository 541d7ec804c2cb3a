"""What an analytic first image gives MLEM, apart from the denoising that comes with it."""

import numpy as np

import spect_ext as sx
from spect_ext import phantoms

from .jobs import Job
from .report import write_table

SHOWN = (1, 4, 16, 64)


def _errors(job, data, initial):
    errors = []
    job.solve(
        sx.mlem,
        data,
        initial=initial,
        iterations=SHOWN[-1],
        callback=lambda image, _: errors.append(job.error(image)),
    )
    return errors


def starts(output):
    job, rows = Job.of(phantoms.thorax()), []
    noisy = phantoms.poisson(job.data, 2e5, seed=0)
    for label, measured, fitted in (
        ("exact", job.data, job.data),
        ("noisy", noisy, noisy),
        ("noisy, after `wiener`", noisy, np.maximum(sx.wiener(noisy, job.angles), 0)),
    ):
        uniform = _errors(job, fitted, None)
        for start in (None, "chang", "novikov"):
            # Naming the start would filter the last data a second time.
            first = start and job.solve(getattr(sx, start), measured, denoise="wiener")
            errors = (
                _errors(job, fitted, start if fitted is measured else first) if start else uniform
            )
            worth = next(
                (n for n, error in enumerate(uniform, 1) if error <= errors[0]), f"over {SHOWN[-1]}"
            )
            rows.append(
                (
                    label,
                    f'`"{start}"`' if start else "uniform",
                    f"{job.error(first):.3f}" if start else "",
                    *(f"{errors[n - 1]:.3f}" for n in SHOWN),
                    f"{min(errors):.3f}",
                    int(np.argmin(errors)) + 1,
                    worth if start else "",
                )
            )
    head = ("data that MLEM fits", "start", "its own error", *(f"after {n}" for n in SHOWN))
    write_table(
        output / "starts.md",
        (*head, "least", "at iteration", "uniform iterations to match its first"),
        rows,
    )
