"""Reconstructs volumes beyond memory, or beyond one machine, a slab of slices at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import require
from ..methods._shared.slabs import Slabs
from ..methods.table import method_named
from ._tasks import tasks_of

__all__ = ["reconstruct"]


def reconstruct(
    projections: Any,
    angles: ArrayLike,
    attenuation: Any = None,
    *,
    method: str = "novikov",
    slices_per_chunk: int | None = None,
    **options: Any,
) -> Any:
    """`spect_ext.reconstruct` for lazy arrays: Dask, HDF5, Zarr or memory maps.

    Nothing is read until the result is computed. Each chunk reads only its own slices of the
    projections, of the map and of any other option that has slices, and equals those slices of
    the whole volume's result to rounding. For that, `denoise`, `post_filter` and a named
    `initial` make chunks overlap. A `collimator` with blur, `callback` and a `prior` across
    slices tie all slices together, and are refused unless there is one chunk. A `Pinhole` is
    always refused.

    The warnings and refusals are the whole volume's too. Arrays in memory are checked at once.
    For lazy ones, a chunk that finds any cause for doubt has the whole input read and checked.

    Parameters
    ----------
    projections : array_like, shape (views, slices, bins)
        On a cluster, every worker must find its file at the same path.
    angles : array_like
        In radians.
    attenuation : array_like, optional
    method : str
    slices_per_chunk : int, optional
        By default that of a Dask array's chunks, or what takes about 32 MB.
    **options
        The method's own. `workers` is the threads for each chunk, 1 by default.

    Returns
    -------
    dask.array.Array, shape (slices, rows, columns)
    """
    arrays = require("dask.array", "spect_ext.dask", "dask[array]")
    chosen = method_named(method)
    projections = projections if hasattr(projections, "shape") else np.asarray(projections)
    size = slices_per_chunk
    if size is None and isinstance(projections, arrays.Array) and projections.numblocks[1:2] > (1,):
        size = projections.chunksize[1]
    slabs = Slabs.checked(chosen, projections, angles, chosen.with_map(options, attenuation), size)
    if all(isinstance(source.array, np.ndarray) for source in slabs.sources.values()):
        slabs.check_whole()
    tasks = tasks_of(slabs)
    return arrays.concatenate(
        [
            arrays.from_delayed(task, (part.stop - part.start, *slabs.shape[1:]), slabs.dtype)
            for part, task in zip(slabs.parts, tasks, strict=True)
        ]
    )
