"""TomoPy's calling contract, for where TomoPy is absent."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np

EXTERN = SimpleNamespace()


def stand_in(
    data,
    theta,
    center=None,
    sinogram_order=False,
    algorithm=None,
    init_recon=None,
    ncore=2,
    nchunk=None,
    **keywords,
):
    algorithm = getattr(EXTERN, f"c_{algorithm}") if isinstance(algorithm, str) else algorithm
    sinograms = np.ascontiguousarray(data if sinogram_order else data.swapaxes(0, 1), np.float32)
    slices, _, bins = sinograms.shape
    if np.size(center) == 1:
        center = np.full(slices, bins / 2 if center is None else center)
    center = np.asarray(center, np.float32)
    keywords = {"num_gridx": bins, "num_gridy": bins, "options": {}} | keywords
    if init_recon is None:
        init_recon = np.full((slices, keywords["num_gridx"], keywords["num_gridy"]), 1e-6)
    out = np.ascontiguousarray(init_recon, np.float32)
    size = -(-slices // ncore) if nchunk is None else nchunk
    parts = [slice(i, i + size) for i in range(0, slices, size)] if size else range(slices)
    with ThreadPoolExecutor(ncore) as pool:
        list(
            pool.map(
                lambda p: algorithm(sinograms[p], center[p], out[p], np.float32(theta), **keywords),
                parts,
            )
        )
    return out


def normalize(data, flat, dark):
    flat, dark = (np.mean(frames, axis=0, dtype=np.float32) for frames in (flat, dark))
    return (np.float32(data) - dark) / np.maximum(flat - dark, 1e-6)


def minus_log(data):
    return -np.log(np.float32(data))


MODULES = {
    "tomopy": SimpleNamespace(recon=stand_in, normalize=normalize, minus_log=minus_log),
    "tomopy.recon": SimpleNamespace(algorithm=SimpleNamespace(allowed_recon_kwargs={})),
    "tomopy.util": SimpleNamespace(extern=EXTERN),
}
