"""Works out which slices of a volume TomoPy has handed over.

TomoPy passes views of three arrays: the sinograms, the centres and the result. Each is a run of
some allocation, but that may be a larger array of the user's. Only an allocation known to hold
exactly the volume says where a chunk lies.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.arrays import Array

_CURE = "pass center as one number or a copy, or leave init_recon out"


def owner_of(array: Array) -> Array:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def _place_in_owner(chunk: Array) -> tuple[int, int] | None:
    """The chunk's first slice and its allocation's number of them, if it is a plain run."""
    owner, size = owner_of(chunk), chunk[:1].nbytes
    # Also a chunk of one slice keeps its parent's stride, so this sees a strided parent.
    if not (owner.flags.c_contiguous and chunk.flags.c_contiguous) or chunk.strides[0] != size:
        return None
    offset = chunk.ctypes.data - owner.ctypes.data
    if owner.dtype != chunk.dtype or offset % size or owner.nbytes % size:
        return None
    return offset // size, owner.nbytes // size


def _extended(chunk: Array, first: int, slices: int) -> Array:
    """All `slices`, given that the chunk starts at slice `first`. NumPy checks the bounds."""
    if len(chunk) == slices:
        return chunk
    owner = owner_of(chunk)
    offset = chunk.ctypes.data - owner.ctypes.data - first * chunk.strides[0]
    try:
        return np.ndarray((slices, *chunk.shape[1:]), chunk.dtype, owner, offset, chunk.strides)
    except (TypeError, ValueError) as cause:
        raise ValueError(f"TomoPy's arrays disagree on the number of slices; {_CURE}.") from cause


def locate(
    chunks: Sequence[Array], counts: Mapping[str, int], own_result: bool, reason: str | None
) -> tuple[slice, list[Array]] | None:
    """The chunks' slices, and the whole arrays that they are cut from.

    `counts` are the options' numbers of slices. `own_result` says that TomoPy allocated the last
    of the chunks' arrays. `reason` is an option that needs the answer; without one, it may be None.
    """
    try:
        first, slices = _first_and_count(chunks, counts, own_result, reason)
        wholes = [_extended(chunk, first, slices) for chunk in chunks]
    except ValueError:
        if reason:
            raise
        return None
    return slice(first, first + len(chunks[0])), wholes


def _first_and_count(
    chunks: Sequence[Array], counts: Mapping[str, int], own_result: bool, reason: str | None
) -> tuple[int, int]:
    length = len(chunks[0])
    runs = [_place_in_owner(chunk) for chunk in chunks]
    known = [run for run in runs if run is not None]
    if own_result and runs[-1] is not None:
        known = known[-1:]
    most = min((slices for _, slices in known), default=None)
    certain = most == length or (own_result and runs[-1] is not None)
    for name, count in counts.items():
        if count < length or (most is not None and (count > most or (certain and count != most))):
            raise ValueError(
                f"{name} has {count} slices, but the data have "
                f"{most if certain else 'another number'}; "
                "give it one slice for each slice of the data."
            )
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"the options disagree on the number of slices, {dict(counts)}; match them."
        )

    slices = most if certain else next(iter(counts.values()), None)
    firsts = {first for first, size in known if size == slices}
    if slices is None or len(firsts) != 1:
        raise ValueError(
            f"{reason} needs to know which slices TomoPy handed over, and that cannot be told when "
            f"the data, center and init_recon may all be views of larger arrays; {_CURE}."
        )
    return firsts.pop(), slices
