"""Progress, on standard error: a bar for a terminal, and plain lines for a file or a pipe."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from time import monotonic

from tqdm import tqdm

from .._base.messages import Listener, Note, notes_to, progress_to
from ._console import lines_to, say

_SECONDS_BETWEEN_LINES = 30


@contextlib.contextmanager
def progress(label: str, quiet: bool) -> Iterator[None]:
    """Progress, then what was chosen. Both wait for finished work, so a refusal stays one line."""
    notes: list[Note] = []
    display = _bar(label, quiet) if quiet or sys.stderr.isatty() else _lines(label)
    with display as update, progress_to(update), notes_to(notes.append):
        yield
    for text in () if quiet else dict.fromkeys(note.text for note in notes):
        say(text)


@contextlib.contextmanager
def _bar(label: str, hidden: bool) -> Iterator[Listener[float]]:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bars: list[tqdm] = []

    def update(share: float) -> None:
        with tqdm.get_lock():
            if not bars:
                bars.append(tqdm(desc=label, total=1, bar_format=layout, disable=hidden))
            bars[0].update(min(share, 1 - bars[0].n))

    def above_the_bar(line: str) -> None:
        tqdm.write(line, sys.stderr)

    try:
        with lines_to(above_the_bar):
            yield update
    finally:
        for bar in bars:
            bar.close()


@contextlib.contextmanager
def _lines(label: str) -> Iterator[Listener[float]]:
    """One now and then while the work lasts, and one when it is done."""
    started = shown = monotonic()
    done, lock = 0.0, threading.Lock()

    def show(now: float) -> None:
        print(f"{label}: {done:.0%} after {now - started:.0f} s", file=sys.stderr)

    def update(share: float) -> None:
        nonlocal done, shown
        with lock:
            done, now = min(done + share, 1), monotonic()
            if now - shown >= _SECONDS_BETWEEN_LINES and round(done, 2) < 1:
                show(shown := now)

    yield update
    if done:
        show(monotonic())
