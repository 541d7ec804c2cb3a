"""Single slices beside their peers, and our methods called through TomoPy."""

import functools

import numpy as np
from skimage import transform

import spect_ext as sx
from spect_ext import phantoms

from . import peers
from .jobs import Job, reference
from .peers import THREADS
from .report import seconds, write_table


def _single_slices():
    for size in (128, 512):
        job = Job.of(phantoms.thorax(), size, oversample=1)
        forward, back = ((a, np.degrees(job.angles)) for a in (job.truth, job.data.T))
        physics = {"attenuation": job.mu, "pixel_size": job.pixel, "workers": THREADS}
        for ours, theirs, by_views, given in (
            (sx.skimage.radon, transform.radon, peers.radon_by_views, forward),
            (sx.skimage.iradon_novikov, transform.iradon, peers.iradon_by_views, back),
        ):
            yield (
                f"`{ours.__name__}`, one slice of {size}",
                f"scikit-image `{theirs.__name__}`",
                functools.partial(ours, *given, **physics),
                functools.partial(theirs, *given),
                functools.partial(by_views, *given),
            )
    odd = Job.of(phantoms.thorax(), 129)
    yield (
        "`mlem`, 8 iterations, one slice of 129",
        "corrct MLEM",
        functools.partial(odd.solve, sx.mlem, iterations=8, workers=THREADS),
        functools.partial(peers.corrct_mlem, odd, 8),
    )


def _through_tomopy():
    job = reference()
    options = {"attenuation": job.mu, "pixel_size": job.pixel}
    for name in ("novikov", "chang", "osem"):
        yield (
            f"`{name}` through `tomopy.recon`",
            "the direct call",
            functools.partial(peers.tomopy_recon, job, getattr(sx.tomopy, name), options=options),
            functools.partial(job.solve, getattr(sx, name), workers=THREADS),
        )


def hosts(output):
    rows, notes = [], []
    for name, peer, *calls in (*_single_slices(), *_through_tomopy()):
        try:
            for call in calls:
                call()
        except ImportError as error:
            notes.append(f"{name} was left out: {error}.")
            continue
        ours, *theirs = seconds(dict(enumerate(calls)), rounds=7, patience=3).values()
        rows.append((name, ours, peer, min(theirs), min(theirs) / ours))
    head = ("", "seconds", "against", "seconds", "times as fast")
    write_table(output / "hosts.md", head, rows, "\n".join(notes))
