"""Lets a signal unwind the stack before it ends the process, so that files are tidied away."""

import signal
import threading
from types import FrameType
from typing import Any

# Those that end a process by default and that Python code can handle. No system has them all.
_NAMES = (
    "SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGUSR1", "SIGUSR2", "SIGALRM",
    "SIGVTALRM", "SIGPROF", "SIGXCPU", "SIGXFSZ", "SIGPIPE", "SIGABRT", "SIGPOLL", "SIGPWR",
)  # fmt: skip
_FATAL = [
    *(getattr(signal, name) for name in _NAMES if hasattr(signal, name)),
    *range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1),
]


class _Stopped(BaseException):
    """Not an Exception, so that no handler on the way out takes it for a failure."""


class SignalGuard:
    """A context in which a fatal signal waits, and takes its usual course on the way out.

    Between `release` and `hold` it also interrupts the work. A signal that the program handles
    or ignores is left alone, and only the main thread can do any of this.
    """

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._caught: int | None = None
        self._held = True

    def __enter__(self) -> "SignalGuard":
        if threading.current_thread() is threading.main_thread():
            for number in _FATAL:
                handler = signal.getsignal(number)
                usual = handler in (signal.SIG_DFL, signal.default_int_handler)
                if usual or isinstance(handler, SignalGuard):
                    self._previous[number] = signal.signal(number, self)
        return self

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._caught = self._caught or number
        if not self._held:
            self.release()

    def release(self) -> None:
        self._held = False
        if self._caught is not None:
            self._held = True  # a second signal must not cut the tidying short
            raise KeyboardInterrupt if self._caught == signal.SIGINT else _Stopped

    def hold(self) -> None:
        self._held = True

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._held = True
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        delivered = self._caught == signal.SIGINT and isinstance(error, KeyboardInterrupt)
        if self._caught is not None and not delivered:
            signal.raise_signal(self._caught)
