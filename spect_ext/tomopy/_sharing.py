"""Lets the chunks of one call of TomoPy's share what is done once for the whole volume."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn, warnings_to
from ._chunks import owner_of

Result = TypeVar("Result")


@dataclass
class SharedWork:
    owner: weakref.ref[Array]
    waiting: Array  # the slices that no chunk has asked for yet
    forget: Callable[[], object]
    lock: threading.Lock = field(default_factory=threading.Lock)
    results: dict[str, Any] = field(default_factory=dict)
    error: BaseException | None = None

    def once(self, name: str, make: Callable[[], Result]) -> Result:
        """The first chunk to ask does the work, and the others wait for it."""
        with self.lock:
            if self.error is not None:
                raise self.error
            if name not in self.results:
                try:
                    self.results[name] = make()
                except BaseException as error:
                    self.error = error
                    self.forget()
                    raise
            return self.results[name]

    @contextlib.contextmanager
    def on_its_own(self) -> Iterator[None]:
        """Around one chunk's work: each warning is given once, and a failure ends the sharing."""
        try:
            with warnings_to(self._warn_once):
                yield
        except BaseException:
            self.forget()
            raise

    def _warn_once(self, message: str) -> None:
        with warnings_to(None):
            self.once(message, lambda: warn(message))


_calls: dict[int, SharedWork] = {}
_calls_lock = threading.Lock()


def shared_work(recon: Array, chunk: slice) -> SharedWork:
    """Of the call whose whole result is `recon`."""
    key, owner = recon.ctypes.data, owner_of(recon)
    with _calls_lock:
        shared = _calls.get(key)
        if shared is None or shared.owner() is not owner or not shared.waiting[chunk].all():
            forget = functools.partial(_calls.pop, key, None)
            reference = weakref.ref(owner, lambda _: forget())
            shared = _calls[key] = SharedWork(reference, np.ones(len(recon), bool), forget)
        shared.waiting[chunk] = False
        if not shared.waiting.any():
            del _calls[key]
    return shared
