"""Closed-form scans of the phantoms."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from spect_ext import phantoms, project

AIR = 2e-4  # 1/cm
COUNTS = 18e6


@dataclass(frozen=True, eq=False)
class Job:
    truth: np.ndarray
    mu: np.ndarray
    data: np.ndarray
    angles: np.ndarray
    pixel: float

    @classmethod
    def of(cls, phantom, size=128, views=120, arc=360, oversample=4):
        angles = np.radians(arc * np.arange(views) / views)
        arrays = (
            phantom.activity(size, oversample=oversample),
            phantom.attenuation(size, oversample=oversample),
            phantom.attenuated_radon(angles, size, oversample=oversample),
        )
        return cls(*(a.astype(np.float32) for a in arrays), angles, phantom.pixel_size(size))

    def solve(self, method, data=None, **options):
        """By one of the library's functions that take a map."""
        given = self.data if data is None else data
        return method(given, self.angles, self.mu, pixel_size=self.pixel, **options)

    def part(self, slices=slice(None), views=slice(None)):
        data = np.ascontiguousarray(self.data[views, slices])
        return Job(self.truth[slices], self.mu[slices], data, self.angles[views], self.pixel)

    def error(self, image):
        """Inside the body."""
        return phantoms.error(image, self.truth, self.mu > 2 * AIR)


@functools.cache
def reference(uniform=False, collimator=None):
    """128 slices of 128 by 128, each with its own map, as Poisson counts in 120 views.

    The kernels skip zeros, so air attenuates a little, as it does in a map from a CT.
    """
    layers = phantoms.thorax_3d(128).slices
    job = Job.of(
        phantoms.Stack([phantoms.uniform(p) if uniform else p for p in layers]), oversample=3
    )
    means = job.data if collimator is None else job.solve(project, job.truth, collimator=collimator)
    scale = np.float32(COUNTS / means.sum(dtype=float))
    counts = np.random.default_rng(0).poisson(scale * means).astype(np.float32)
    return replace(job, truth=scale * job.truth, mu=job.mu + np.float32(AIR), data=counts)
