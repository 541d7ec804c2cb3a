"""Threads and their interruption.

Where a cut into tasks affects a result, it follows the shape alone and not the number of threads.
Threads live for one call, which makes a fork safe, and tasks are short, so Ctrl-C is prompt.
"""

import contextlib
import contextvars
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from .limits import cores
from .messages import setting
from .validation import whole

Item = TypeVar("Item")
Result = TypeVar("Result")
Step = TypeVar("Step")

_BLOCK_PIXELS = 2**17
_FEWEST_BLOCKS = 8

_NOTHING = object()
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())
_crew = contextvars.ContextVar[ThreadPoolExecutor | None]("crew", default=None)


def thread_count(workers: int | None) -> int:
    """By default the cores that the process's affinity and its container's quota allow."""
    return cores() if workers is None else whole("workers", workers)


def in_order(
    task: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Generator[Result, None, None]:
    """Like `map` on threads, holding only a few results at a time."""

    unless_abandoned = functools.partial(_unless_abandoned, task)
    if min(workers, len(items)) <= 1:
        yield from map(unless_abandoned, items)
        return
    abandoned = threading.Event()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(min(workers, len(items)), "spect-ext") as pool:
        try:
            for item in items:
                context = contextvars.copy_context()
                context.run(_abandoned.set, (*_abandoned.get(), abandoned))
                pending.append(pool.submit(context.run, unless_abandoned, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()


def for_each(task: Callable[[Item], object], items: Sequence[Item], workers: int) -> None:
    """The calling thread works too, so that short tasks pay for one thread less and no queue."""
    if (helpers := min(workers, len(items)) - 1) < 1:
        for item in items:
            _unless_abandoned(task, item)
        return
    # Only this holds the task, since a cancelled `drain` can linger in a busy thread's queue.
    waiting, abandoned = deque((task, item) for item in items), threading.Event()

    def drain() -> None:
        try:
            with setting(_abandoned, (*_abandoned.get(), abandoned)):
                for pair in iter(functools.partial(_next_of, waiting), _NOTHING):
                    _unless_abandoned(*pair)
        except CancelledError:
            if not abandoned.is_set():  # else the failure that set it is the one to raise
                raise
        except BaseException:
            abandoned.set()
            raise

    with crew(workers) as pool:
        others: list[Future[None]] = []
        try:
            others += (pool.submit(contextvars.copy_context().run, drain) for _ in range(helpers))
            drain()
            for other in others:
                if not other.cancel():  # one that has not begun would find nothing left
                    other.result()
        finally:
            abandoned.set()
            wait([other for other in others if not other.cancel()])


def in_turns(
    task: Callable[[Item, Step], object], items: Sequence[Item], steps: Sequence[Step], workers: int
) -> None:
    """Take each item through the steps in order. Threads share out single steps, so none idles."""

    def take_next(turn: tuple[Item, Iterator[Step], threading.Lock]) -> None:
        item, left, lock = turn
        with lock:
            task(item, next(left))

    turns = [(item, iter(steps), threading.Lock()) for item in items]
    for_each(take_next, turns * len(steps), workers)


@contextlib.contextmanager
def crew(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Every `for_each` within shares these threads, which spares short steps their start."""
    if (pool := _crew.get()) is not None:
        yield pool
        return
    with ThreadPoolExecutor(max(workers - 1, 1), "spect-ext") as pool, setting(_crew, pool):
        yield pool


def _next_of(waiting: deque[Item]) -> Any:
    try:
        return waiting.popleft()
    except IndexError:
        return _NOTHING


def _unless_abandoned(task: Callable[[Item], Result], item: Item) -> Result:
    if any(event.is_set() for event in _abandoned.get()):
        raise CancelledError
    return task(item)


def interruptible(items: Iterable[Item]) -> Iterator[Item]:
    """For a long loop within a task, which then ends when the other tasks are given up."""
    return (_unless_abandoned(lambda same: same, item) for item in items)


def cut(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def over_slices(
    task: Callable[[slice, int], object],
    slices: int,
    pixels: int,
    workers: int,
    *,
    long: bool = False,
) -> None:
    """Call ``task(block, threads)`` on blocks of slices, sharing out any spare threads.

    `long` tasks get at least two blocks, and the last ones are smaller, so that no thread idles.
    """
    size = _BLOCK_PIXELS // pixels
    # Less than one full block is cut finer below, by views.
    size = min(size, slices // _FEWEST_BLOCKS) if slices > size else -(-slices // (1 + long))
    blocks = cut(slices, max(size, 1))
    if long and len(blocks) >= _FEWEST_BLOCKS:
        blocks[-2:] = [*_parts(blocks[-2], 2), *_parts(blocks[-1], 4)]
    threads = max(workers // len(blocks), 1)
    for_each(lambda block: task(block, threads), blocks, workers)


def over_shrinking_blocks(
    task: Callable[[slice, int], object], slices: int, pixels: int, workers: int
) -> None:
    """As `over_slices`, for a task that pays for each cut and whose result depends on none."""
    usual = max(_BLOCK_PIXELS // pixels, 1)
    if slices < 2 * workers * usual:
        over_slices(task, slices, pixels, workers)
        return
    ends = [0]
    while left := slices - ends[-1]:
        ends.append(ends[-1] + min(max(left // (2 * workers), usual // 2, 1), 4 * usual, left))
    for_each(lambda pair: task(slice(*pair), 1), list(itertools.pairwise(ends)), workers)


def _parts(block: slice, count: int) -> list[slice]:
    size = -(-(block.stop - block.start) // count)
    return [slice(i, min(i + size, block.stop)) for i in range(block.start, block.stop, size)]
