"""What lets a volume be split into slabs of slices without changing its result or its warnings.

An argument says through its annotation where its slices are and how far it reaches across them.
A check whose outcome depends on values gives a summary of each slice to a judge, which then
sees the same whether the volume came whole or in slabs.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import setting, warnings_to

Finding = tuple[Callable[..., None], tuple[Array, ...]]

_deferred = contextvars.ContextVar[list[Finding] | None]("deferred", default=None)


@dataclass(frozen=True, eq=False)
class SliceAxis:
    """Annotates an argument: the axis of its slices, by its number of dimensions."""

    by_dimensions: Mapping[int, int]

    def of(self, value: Any) -> int | None:
        """None if `value` serves every slice alike, or is no array."""
        shape = () if callable(value) else np.shape(value)
        return None if shape == (1,) else self.by_dimensions.get(len(shape))


@dataclass(frozen=True, eq=False)
class Reach:
    """Annotates an argument: how many slices away it is felt, given it and all the arguments."""

    slices: Callable[[Any, Mapping[str, Any]], float]


@dataclass(frozen=True, eq=False)
class Cut:
    """Annotates an argument that may have slices without being an array."""

    count: Callable[[Any], int | None]
    take: Callable[[Any, slice], Any]


LIKE_IMAGE, LIKE_PROJECTIONS = SliceAxis({3: 0}), SliceAxis({3: 1})
LIKE_LABELS = SliceAxis({3: 0})  # an image whose values must not be mixed
EVERY_SLICE = Reach(lambda *_: math.inf)

Projections = Annotated[ArrayLike, LIKE_PROJECTIONS]
OptionalProjections = Annotated[ArrayLike | None, LIKE_PROJECTIONS]
Images = Annotated[ArrayLike, LIKE_IMAGE]
OptionalImages = Annotated[ArrayLike | None, LIKE_IMAGE]
ImagesOrNumbers = Annotated[ArrayLike, SliceAxis({1: 0, 3: 0})]
Centers = Annotated[ArrayLike | None, SliceAxis({1: 0})]


def review(judge: Callable[..., None], *summaries: Array) -> None:
    """Have `judge` warn or refuse, given arrays with a first axis of slices.

    Every slab must ask for the same reviews in the same order. If the volume gives cause for
    complaint, at least one slab must, however it is split.
    """
    findings = _deferred.get()
    if findings is None:
        judge(*summaries)
    else:
        findings.append((judge, summaries))


def require_some(present: Array, problem: str) -> None:
    """Refuse a volume with no true value. A slab of it may well have none."""

    def judge(in_slices: Array) -> None:
        if not in_slices.any():
            raise ValueError(problem)

    review(judge, np.asarray(present.any(axis=tuple(range(1, present.ndim)))))


@contextlib.contextmanager
def deferring_reviews() -> Iterator[list[Finding]]:
    findings: list[Finding] = []
    with setting(_deferred, findings):
        yield findings


def is_doubtful(findings: Sequence[Finding]) -> bool:
    """Whether a slab would be warned of or refused if it were the whole volume."""
    said: list[str] = []
    try:
        with warnings_to(said.append):
            judge_together([findings])
    except ValueError:
        return True
    return bool(said)


def judge_together(slabs: Sequence[Sequence[Finding]]) -> None:
    for findings in zip(*slabs, strict=True):
        by_summary = zip(*(summaries for _, summaries in findings), strict=True)
        findings[0][0](*map(np.concatenate, by_summary))
