"""The progress bar, on standard error."""

import contextlib
import sys
from collections.abc import Iterator

from tqdm import tqdm

from .._base.messages import Note, notes_to, progress_to
from ._console import lines_to, say


@contextlib.contextmanager
def progress(label: str, quiet: bool) -> Iterator[None]:
    """A bar, then what was chosen. Both wait for finished work, so a refusal stays one line."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bars: list[tqdm] = []
    notes: list[str] = []

    def update(share: float) -> None:
        with tqdm.get_lock():
            if not bars:
                bars.append(tqdm(desc=label, total=1, bar_format=layout, disable=quiet))
            bars[0].update(min(share, 1 - bars[0].n))

    def note(told: Note) -> None:
        notes.append(told.text)

    def above_the_bar(line: str) -> None:
        tqdm.write(line, sys.stderr)

    try:
        with progress_to(update), notes_to(note), lines_to(above_the_bar):
            yield
    finally:
        for bar in bars:
            bar.close()
    for text in () if quiet else dict.fromkeys(notes):
        say(text)
