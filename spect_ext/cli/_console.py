"""Messages, on standard error."""

import contextlib
import contextvars
import sys

from .._base.messages import Listener, setting

_writer = contextvars.ContextVar[Listener[str] | None]("writer", default=None)


def say(message: str) -> None:
    """One line, with nothing from a file that a terminal would act on."""
    printable = "".join(c if c.isprintable() else " " for c in message)
    encoding = sys.stderr.encoding or "ascii"
    line = f"spect-ext: {printable}".encode(encoding, "replace").decode(encoding)
    if writer := _writer.get():
        writer(line)
    else:
        print(line, file=sys.stderr)


def lines_to(writer: Listener[str]) -> contextlib.AbstractContextManager[None]:
    return setting(_writer, writer)
