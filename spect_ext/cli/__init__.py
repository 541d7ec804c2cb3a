"""The ``spect-ext`` command."""

import argparse
import os
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._base.messages import spelled_by
from .._base.version import __version__
from . import _check, _demo, _info, _reconstruct, _simulate
from ._console import say
from ._inputs import flag

__all__ = ["main"]

_FAILED, _INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="spect-ext",
        description="Attenuation-corrected emission tomography. Units are cm, 1/cm and degrees. "
        "For research: this is not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"spect-ext {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (_demo, _reconstruct, _info, _check, _simulate):
        name, summary = module.__name__.rpartition("._")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if `check` finds a mistake, or 2 after an error."""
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
            parsed = _parser().parse_args(arguments)
            return parsed.run(parsed) or 0
        except KeyboardInterrupt:
            say("interrupted")
            return _INTERRUPTED
        except Exception as error:
            if os.environ.get("SPECT_EXT_DEBUG"):
                raise
            expected = (ValueError, TypeError, OSError, ImportError, MemoryError, OverflowError)
            hint = f" ({type(error).__name__}; set SPECT_EXT_DEBUG=1 for a traceback)"
            say(f"error: {error}{'' if isinstance(error, expected) else hint}")
            return _FAILED
