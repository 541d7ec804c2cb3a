"""The ``spect-ext`` command."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._base.messages import spelled_by
from .._base.version import __version__
from ._console import say
from ._inputs import flag

__all__ = ["main"]

_COMMANDS = ("demo", "reconstruct", "quantify", "calibrate", "info", "check", "simulate")
_FAILED, _INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see '{self.prog} --help'.")


def _parser(only: str | None = None) -> argparse.ArgumentParser:
    """If `only` names a command, the others are not imported."""
    parser = _Parser(
        prog="spect-ext",
        description="Attenuation-corrected emission tomography. Units are cm, 1/cm and degrees. "
        "For research: this is not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"spect-ext {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in [only] if only in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f"._{name}", __name__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if `check` finds a mistake, or 2 after an error."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows is not UTF-8
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings(), spelled_by(flag):
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both
        warnings.showwarning = show
        try:
            words = list(sys.argv[1:] if arguments is None else arguments)
            parsed = _parser(words[0] if words else None).parse_args(words)
            status: int = parsed.run(parsed) or 0
            _flush_output()
            return status
        except KeyboardInterrupt:
            say("interrupted")
            return _INTERRUPTED
        except Exception as error:
            if os.environ.get("SPECT_EXT_DEBUG"):
                raise
            expected = (ValueError, TypeError, OSError, ImportError, MemoryError, OverflowError)
            hint = f" ({type(error).__name__}; set SPECT_EXT_DEBUG=1 for a traceback)"
            said = _described(error)
            say(f"error: {said}{'' if isinstance(error, expected) else hint}")
            return _FAILED


def _described(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename is None:
        return error.strerror  # without its number
    return str(error) or type(error).__name__


def _flush_output() -> None:
    """Standard output may be a file on a full disk, which Python would find only as it exits."""
    try:
        print(end="", flush=True)
    except OSError as cause:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise OSError(
            f"the output cannot be written ({cause.strerror}); send it elsewhere."
        ) from cause
