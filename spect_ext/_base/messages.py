"""Warnings, notes and progress. Each goes to whoever listens in the present context."""

import contextlib
import contextvars
import inspect
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Value = TypeVar("Value")
Listener = Callable[[Value], object]

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@dataclass(frozen=True)
class Note:
    """A choice that was made for the user: one line to show, and the facts to record."""

    text: str
    facts: Mapping[str, Any]


_warnings = contextvars.ContextVar[Listener[str] | None]("warnings", default=None)
_notes = contextvars.ContextVar[Listener[Note] | None]("notes", default=None)
_spelling = contextvars.ContextVar[Callable[[str], str]]("spelling", default=str)
_progress = contextvars.ContextVar[Listener[float] | None]("progress", default=None)


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    if listener := _warnings.get():
        listener(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def tell(text: str, **facts: Any) -> None:
    """Announce a choice; by default to the logger ``spect_ext``, at the level INFO."""
    if listener := _notes.get():
        listener(Note(text, facts))
    else:
        logging.getLogger("spect_ext").info(text)


def advance(share: float) -> None:
    if listener := _progress.get():
        listener(share)


def named(argument: str) -> str:
    """An argument's name as the user wrote it, which on the command line is a flag."""
    return _spelling.get()(argument)


def spelled_by(spelling: Callable[[str], str]) -> contextlib.AbstractContextManager[None]:
    return setting(_spelling, spelling)


def warnings_to(listener: Listener[str] | None) -> contextlib.AbstractContextManager[None]:
    return setting(_warnings, listener)


def notes_to(listener: Listener[Note]) -> contextlib.AbstractContextManager[None]:
    return setting(_notes, listener)


@contextlib.contextmanager
def collecting_facts() -> Iterator[dict[str, Any]]:
    """Gather the facts of the notes inside, which still reach their listener."""
    outer = _notes.get()
    facts: dict[str, Any] = {}

    def collect(note: Note) -> None:
        for name, value in note.facts.items():  # each slab adds to a list
            listed = isinstance(value, list)
            facts[name] = sorted({*facts.get(name, ()), *value}) if listed else value
        with setting(_notes, outer):
            tell(note.text, **note.facts)

    with notes_to(collect):
        yield facts


@contextlib.contextmanager
def overhearing() -> Iterator[tuple[list[str], list[str]]]:
    """Gather the notes and the warnings inside, each once. They still reach their listeners."""
    outer_notes, outer_warnings = _notes.get(), _warnings.get()
    notes: list[str] = []
    said: list[str] = []

    def hear_note(note: Note) -> None:
        if note.text not in notes:
            notes.append(note.text)
            with setting(_notes, outer_notes):
                tell(note.text, **note.facts)

    def hear_warning(message: str) -> None:
        if message not in said:
            said.append(message)
            with warnings_to(outer_warnings):
                warn(message)

    with notes_to(hear_note), warnings_to(hear_warning):
        yield notes, said


def progress_to(listener: Listener[float] | None) -> contextlib.AbstractContextManager[None]:
    """Have `listener` hear of each share of the work that is finished."""
    return setting(_progress, listener)


@contextlib.contextmanager
def stage(share: float) -> Iterator[None]:
    """Count the work inside, however much of it is reported, as `share` of the present work."""
    outer, left = _progress.get(), 1.0

    def report(part: float) -> None:
        nonlocal left
        part = min(part, left)
        left -= part
        if outer and part * share > 0:
            outer(part * share)

    with progress_to(report if outer else None):
        yield
    report(left)
