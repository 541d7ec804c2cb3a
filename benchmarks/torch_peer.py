"""PyTomography on a job, in our conventions. If it is absent, that is an ImportError."""

import contextlib
import functools
import itertools
import types
from dataclasses import dataclass, replace

import numpy as np

from .peers import THREADS, each
from .report import timings

PACKAGES = ("pytomography", "torch")
_BLUR_SIGMAS = 2  # where its kernels end; the default, 3, takes longer for the same error


@dataclass(frozen=True)
class PyTomography:
    split_views: bool = False
    one_dnn: bool = True

    def __str__(self):
        threads = "its views shared between the threads" if self.split_views else "torch's threads"
        return f"{threads} and oneDNN {'on' if self.one_dnn else 'off'}"

    @classmethod
    def fastest(cls, job, collimator=None):
        """The settings that do best here on eight views of the job. This also warms it up."""
        step = len(job.angles) // 8
        few = job.part(views=slice(None, None, step))
        if collimator is not None:
            collimator = replace(collimator, radius=_radii(job, collimator)[::step])
        choices = itertools.product((False, True), (True, False) if collimator else (True,))
        trials = {
            peer: functools.partial(peer.solve, few, collimator, iterations=1, subsets=2)
            for peer in itertools.starmap(cls, choices)
        }
        times, _ = timings(trials, rounds=2)
        return min(times, key=lambda peer: min(times[peer]))

    def solve(
        self, job, collimator=None, *, iterations=4, subsets=8, scatter=None, prior=None, watch=None
    ):
        """By OSEM, or with a relative-difference `prior` by BSREM. `watch` gets each iterate."""
        from pytomography import algorithms, likelihoods, priors

        def after_subset(image, _, subset):
            if watch and subset == subsets - 1:
                watch(image.numpy().T.copy())
            return image

        with self._settings():
            likelihood = likelihoods.PoissonLogLikelihood(
                self._system(job, collimator),
                _tensor(job.data.swapaxes(1, 2)),
                None if scatter is None else _tensor(scatter.swapaxes(1, 2)),
            )
            if prior is None:
                solver = algorithms.OSEM(likelihood)
            else:
                penalty = priors.RelativeDifferencePrior(prior.beta, gamma=prior.gamma)
                solver = algorithms.BSREM(likelihood, prior=penalty)
            callback = types.SimpleNamespace(run=after_subset, finalize=lambda _: None)
            return solver(iterations, subsets, callback=callback).numpy().T

    @contextlib.contextmanager
    def _settings(self):
        import pytomography
        import torch

        pytomography.set_device(torch.device("cpu"))
        torch.set_num_threads(1 if self.split_views else THREADS)
        torch.backends.mkldnn.enabled = self.one_dnn
        torch.set_flush_denormal(True)
        try:
            with torch.inference_mode():
                yield
        finally:
            torch.set_flush_denormal(False)  # or the next contender would inherit it

    def _system(self, job, collimator):
        from pytomography.metadata import SPECT as metadata
        from pytomography.projectors.SPECT import SPECTSystemMatrix
        from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

        _, slices, bins = job.data.shape
        effects, radii = [SPECTAttenuationTransform(_tensor(job.mu.T))], None
        if collimator is not None:
            radii, line = _radii(job, collimator), (collimator.slope, collimator.sigma0)
            effects.append(SPECTPSFTransform(metadata.SPECTPSFMeta(line, min_sigmas=_BLUR_SIGMAS)))
        return (_with_views_split(SPECTSystemMatrix) if self.split_views else SPECTSystemMatrix)(
            effects,
            [],
            metadata.SPECTObjectMeta([job.pixel] * 3, (bins, bins, slices)),
            metadata.SPECTProjMeta((bins, slices), [job.pixel] * 2, np.degrees(job.angles), radii),
        )


def _with_views_split(system):
    """The same sums, with a share of each subset for each thread.

    Left to itself, torch rotates a volume on one core.
    """
    import torch

    class Split(system):
        def set_n_subsets(self, n_subsets):
            super().set_n_subsets(n_subsets)
            subsets, self.shares = self.subset_indices_array, []
            for views in subsets[:n_subsets]:
                self.shares.append(range(len(subsets), len(subsets) + THREADS))
                subsets.extend(views.tensor_split(THREADS))

        def forward(self, image, subset_idx):
            project = torch.inference_mode()(super().forward)
            return torch.cat(each(lambda k: project(image, k), self.shares[subset_idx], THREADS))

        def backward(self, projections, subset_idx):
            back = torch.inference_mode()(super().backward)
            pairs = zip(projections.tensor_split(THREADS), self.shares[subset_idx], strict=True)
            return functools.reduce(torch.add, each(lambda pair: back(*pair), pairs, THREADS))

    return Split


def _radii(job, collimator):
    return np.broadcast_to(np.asarray(collimator.radius, float), job.angles.shape)


def _tensor(array):
    import torch

    return torch.from_numpy(np.array(array, np.float32, order="C"))
