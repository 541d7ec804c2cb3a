"""Other libraries on a job, in our conventions. Each raises ImportError if it is absent."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from skimage import transform

THREADS = 2


def radon(job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.stack(
            [transform.radon(image, np.degrees(job.angles)).T for image in job.truth], 1
        )


def iradon(job):
    degrees = np.degrees(job.angles)
    return np.stack([transform.iradon(sinogram.T, degrees) for sinogram in job.data.swapaxes(0, 1)])


def iradon_on_threads(job):
    degrees = np.degrees(job.angles)
    with ThreadPoolExecutor(THREADS) as pool:
        return np.stack(
            list(pool.map(lambda s: transform.iradon(s.T, degrees), job.data.swapaxes(0, 1)))
        )


def tomopy_recon(job, algorithm, **options):
    import tomopy

    return tomopy.recon(job.data, job.angles, algorithm=algorithm, ncore=THREADS, **options)


def gridrec(job):
    """Without padding, its values are off by a level that varies across the image."""
    import tomopy

    margin = job.data.shape[-1] // 4
    padded = np.pad(job.data, ((0, 0), (0, 0), (margin, margin)))
    image = tomopy.recon(
        padded, job.angles, algorithm="gridrec", filter_name="ramlak", ncore=THREADS
    )
    return image[:, margin:-margin, margin:-margin]


def pytomography_osem(job, collimator=None):
    import torch
    from pytomography.algorithms import OSEM
    from pytomography.likelihoods import PoissonLogLikelihood
    from pytomography.metadata import SPECT as metadata
    from pytomography.projectors.SPECT import SPECTSystemMatrix
    from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

    def tensor(array):
        return torch.tensor(np.ascontiguousarray(array))

    torch.set_num_threads(THREADS)
    views, slices, bins = job.data.shape
    effects = [SPECTAttenuationTransform(tensor(job.mu.T))]
    radii = None
    if collimator is not None:
        radii = np.full(views, collimator.radius)
        effects.append(
            SPECTPSFTransform(metadata.SPECTPSFMeta((collimator.slope, collimator.sigma0)))
        )
    system = SPECTSystemMatrix(
        effects,
        [],
        metadata.SPECTObjectMeta([job.pixel] * 3, (bins, bins, slices)),
        metadata.SPECTProjMeta(
            (bins, slices), [job.pixel] * 2, np.degrees(job.angles) % 360, radii
        ),
    )
    likelihood = PoissonLogLikelihood(system, tensor(job.data.swapaxes(1, 2)))
    return OSEM(likelihood)(n_iters=4, n_subsets=8).cpu().numpy().T


def corrct_mlem(job, iterations):
    """Of one slice. Its incoming beam, from the far side, stands for our outgoing photons."""
    import corrct

    options = {"att_in": job.mu * job.pixel, "backend": "skimage", "verbose": False}
    with (
        warnings.catch_warnings(),
        corrct.projectors.ProjectorAttenuationXRF(job.mu.shape, job.angles, **options) as projector,
    ):
        warnings.simplefilter("ignore")
        return corrct.solvers.MLEM()(projector, job.data, iterations=iterations)[0]
