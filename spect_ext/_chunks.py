"""Works out which slices of a volume TomoPy has handed over.

TomoPy passes views of three arrays: the sinograms, the centres and the result. Each is a run of
some allocation, but that may be a larger array of the user's. Only an allocation known to hold
exactly the volume says where a chunk lies.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ._validation import Array

_CURE = "pass center as one number or a copy, or leave init_recon out"


@dataclass(frozen=True, eq=False)
class Run:
    """A chunk as a run of the slices of its allocation."""

    allocation: Array  # reshaped to slices like the chunk's
    first: int

    @classmethod
    def of(cls, chunk: Array) -> "Run | None":
        owner = chunk
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        size = chunk[:1].nbytes
        # Also a chunk of one slice keeps its parent's stride, so this sees a strided parent.
        if not (owner.flags.c_contiguous and chunk.flags.c_contiguous) or chunk.strides[0] != size:
            return None
        offset = chunk.ctypes.data - owner.ctypes.data
        if owner.dtype != chunk.dtype or offset % size or owner.nbytes % size:
            return None
        return cls(owner.reshape(-1, *chunk.shape[1:]), offset // size)

    def volume(self, first: int, slices: int) -> Array:
        """All `slices`, given that the chunk starts at slice `first`."""
        start = self.first - first
        if start < 0 or start + slices > len(self.allocation):
            raise ValueError(f"TomoPy's arrays disagree on the number of slices; {_CURE}.")
        return self.allocation[start : start + slices]


def locate(
    chunks: Sequence[Array], counts: Mapping[str, int], own_result: bool, reason: str
) -> tuple[int, int]:
    """The first slice of the chunks, and the number in the whole volume.

    `counts` are the options' numbers of slices. `own_result` says that TomoPy allocated the last
    of the chunks' arrays. `reason` is the option for which the answer is needed.
    """
    length = len(chunks[0])
    runs = [Run.of(chunk) for chunk in chunks]
    known = [(run.first, len(run.allocation)) for run in runs if run is not None]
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
