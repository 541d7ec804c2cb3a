"""Reconstructs an input that stays on disk, through Dask."""

import argparse
import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import dask, io
from .._lazy import Converted, portable
from .._limits import within_memory
from .._optional import require
from .._parallel import advance, cut, reporting_to, thread_count
from ..io._maps import open_volume
from ..io._model import Header
from ..io._writing import STREAMED_SUFFIXES, streamed_volume
from ..methods.table import Method
from . import _scatter
from ._inputs import flag, refuse_unused

_LARGE = 2**28  # values
_IN_MEMORY_ONLY = ("uniform_attenuation", "preview", *_scatter.FLAGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "large input", "HDF5, Zarr and .npy input above 1 GiB is streamed, a slab at a time."
    ).add_argument
    add("--slices-per-chunk", type=int, metavar="N", help="stream whatever the size, in slabs of N")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="stream through this Dask cluster, which must see the files",
    )


def wanted(args: argparse.Namespace, header: Header) -> bool:
    if args.scheduler is None and args.slices_per_chunk is None:
        large = math.prod(header.shape) > _LARGE and header.format in ("HDF5", "Zarr", "NumPy")
        coupled = args.collimator or args.holes or (args.prior and not args.prior_2d)
        return (
            large and not coupled and all(getattr(args, name) is None for name in _IN_MEMORY_ONLY)
        )
    cause = flag("scheduler" if args.scheduler else "slices_per_chunk")
    refuse_unused(args, _IN_MEMORY_ONLY, f"needs the whole scan in memory; drop it, or {cause}")
    return True


def lazy_map(args: argparse.Namespace, acquisition: io.Acquisition) -> io.Volume | None:
    """The map as it lies on disk, if it needs no change."""
    changes = (args.attenuation_scale, args.map_pixel_size, args.flip_map, args.shift_map)
    if args.attenuation is None or any(change is not None for change in changes):
        return None
    volume = open_volume(args.attenuation, "map")
    _, slices, bins = acquisition.projections.shape
    shape = (slices, *[args.output_size or bins] * 2)
    same_grid = volume.affine is None or (
        not volume.placed and np.allclose(volume.affine[:3, :3], acquisition._affine(shape)[:3, :3])
    )
    return volume if same_grid and volume.values.shape in (shape, shape[1:]) else None


def reconstruct(
    args: argparse.Namespace,
    method: Method,
    acquisition: io.Acquisition,
    options: dict[str, Any],
    settings: Mapping[str, Any],
) -> None:
    data = acquisition.projections
    lazy = dask.reconstruct(
        data if type(data) is np.ndarray and data.dtype.kind == "f" else Converted(portable(data)),
        acquisition.angles,
        method=method.name,
        slices_per_chunk=args.slices_per_chunk,
        **options,
    )
    with contextlib.ExitStack() as stack:
        threads = thread_count(args.workers)
        scheduler: dict[str, Any] = {"scheduler": "threads", "num_workers": threads}
        if args.scheduler is not None:
            refuse_unused(args, ("workers",), "has no say on a cluster; drop it, or --scheduler")
            distributed = require("distributed", "--scheduler", "dask[distributed]")
            client = stack.enter_context(distributed.Client(args.scheduler, set_as_default=False))
            scheduler, threads = {"scheduler": client}, max(sum(client.nthreads().values()), 1)
        if args.output.name.lower().endswith(STREAMED_SUFFIXES):
            target = streamed_volume(
                args.output, lazy.shape, lazy.dtype, acquisition, settings, args.overwrite
            )
            _fill(stack.enter_context(target), lazy, 2 * threads, scheduler)
        else:
            within_memory(f"{args.output}, which unlike .h5 cannot be streamed,", 3 * lazy.nbytes)
            image = np.empty(lazy.shape, lazy.dtype)
            _fill(image, lazy, 2 * threads, scheduler)
            volume = acquisition.volume(image)
            io.write_volume(
                args.output,
                volume,
                acquisition=acquisition,
                settings=settings,
                overwrite=args.overwrite,
            )


def _fill(out: Any, lazy: Any, at_once: int, scheduler: Mapping[str, Any]) -> None:
    """This process writes, so the workers need no access to the output."""
    blocks, first = lazy.to_delayed().ravel(), 0
    for batch in cut(len(blocks), at_once):
        with reporting_to(lambda _: None):
            slabs = require("dask", "streaming").compute(*blocks[batch], **scheduler)
        for slab in slabs:
            out[first : first + len(slab)] = slab
            first += len(slab)
            advance(len(slab) / lazy.shape[0])
