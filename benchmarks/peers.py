"""scikit-image, TomoPy and corrct on a job, in our conventions. An absent one is an ImportError."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage import transform

THREADS = 2


def each(function, items, workers):
    if workers == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def radon(job, workers=THREADS):
    degrees = np.degrees(job.angles)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.stack(each(lambda f: transform.radon(f, degrees).T, job.truth, workers), 1)


def iradon(job, workers=THREADS):
    degrees, sinograms = np.degrees(job.angles), job.data.swapaxes(0, 1)
    return np.stack(each(lambda s: transform.iradon(s.T, degrees), sinograms, workers))


def radon_by_views(image, degrees):
    """Of one slice, with a share of the views for each thread."""
    shares = np.array_split(degrees, THREADS)
    return np.hstack(each(lambda share: transform.radon(image, share), shares, THREADS))


def iradon_by_views(sinogram, degrees):
    def share(first):
        return transform.iradon(sinogram[:, first::THREADS], degrees[first::THREADS])

    return np.mean(each(share, range(THREADS), THREADS), axis=0)


def to_skimage_grid(job):
    """With an even number of bins, scikit-image's axis is half a pixel past the middle."""
    return replace(job, data=ndimage.shift(job.data, (0, 0, 0.5)))


def from_skimage_grid(image):
    return ndimage.shift(image, (0, -0.5, -0.5))


def tomopy_recon(job, algorithm, **options):
    import tomopy

    return tomopy.recon(job.data, job.angles, algorithm=algorithm, ncore=THREADS, **options)


def gridrec(job):
    """Without padding, its values are off by a level that varies across the image.

    It pads further to a power of 2 by itself, so a wider margin would only cost time.
    """
    bins = job.data.shape[-1]
    padded = replace(job, data=np.pad(job.data, ((0, 0), (0, 0), (bins // 8, bins // 8))))
    return tomopy_recon(padded, "gridrec", filter_name="ramlak", num_gridx=bins, num_gridy=bins)


def tomopy_osem(job, iterations, subsets):
    """A bin with no counts would turn its image to NaN, and by default its subsets are arcs."""
    order = np.argsort(np.arange(len(job.angles)) % subsets, kind="stable")
    positive = replace(job, data=np.maximum(job.data, 1e-3))
    return tomopy_recon(positive, "osem", num_iter=iterations, num_block=subsets, ind_block=order)


def corrct_mlem(job, iterations):
    """Of one slice. Its incoming beam, from the far side, stands for our outgoing photons."""
    import corrct

    corrct.projectors.num_threads = THREADS
    options = {"att_in": job.mu * job.pixel, "backend": "skimage", "verbose": False}
    options["is_symmetric"] = True  # which is our model, and puts its backprojection on threads
    with (
        warnings.catch_warnings(),
        corrct.projectors.ProjectorAttenuationXRF(job.mu.shape, job.angles, **options) as projector,
    ):
        warnings.simplefilter("ignore")
        return corrct.solvers.MLEM()(projector, job.data, iterations=iterations)[0]
