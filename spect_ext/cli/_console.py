"""Messages and progress, both on standard error."""

import contextlib
import sys
from collections.abc import Iterator

from tqdm import tqdm

from .._parallel import reporting_to


def say(message: str) -> None:
    """One line, with nothing from a file that a terminal would act on."""
    line = "".join(c if c.isprintable() else " " for c in message)
    encoding = sys.stderr.encoding or "ascii"
    tqdm.write(f"spect-ext: {line}".encode(encoding, "replace").decode(encoding), sys.stderr)


@contextlib.contextmanager
def progress(label: str, quiet: bool) -> Iterator[None]:
    """A bar that appears with the first finished work, so that a refusal stays one line."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bars: list[tqdm] = []

    def update(share: float) -> None:
        with tqdm.get_lock():
            if not bars:
                bars.append(tqdm(desc=label, total=1, bar_format=layout, disable=quiet))
            bars[0].update(min(share, 1 - bars[0].n))

    try:
        with reporting_to(update):
            yield
    finally:
        for bar in bars:
            bar.close()
