"""The keys and values of an Interfile header, however it was saved."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ._files import FileFormatError
from ._text import MEASURES, lines_of, quantity, same_kind

# Only a file's name can depend on the code page, and the disk says which one was meant.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "cp437", "mac_roman", "cp932", "gbk", "big5")
_UNIT = re.compile(rf"[(\[]({'|'.join(map(re.escape, MEASURES))})[)\]]")
_COMMENT = re.compile(r";|\s(#|//)")
_SPELLINGS = {"centre": "center", "scalefactor": "scalingfactor", "half-life": "halflife"}


@dataclass(frozen=True)
class _Entry:
    line: int
    value: str
    unit: str  # as the key states it
    whole: str  # with what looks like a comment

    @property
    def meaning(self) -> object:
        """Equal for two spellings of one value."""
        number = quantity(self.value, self.unit)
        return "".join(self.value.lower().split()) if number is None else number


def _normal(key: str) -> tuple[str, str]:
    """The key without its unit, and that unit."""
    key = re.sub(r"[\s_!#;]", "", key.lower())
    for spelling, usual in _SPELLINGS.items():
        key = key.replace(spelling, usual)
    unit = _UNIT.search(key)
    return _UNIT.sub("", key), unit[1] if unit else ""


def _is_remark(line: str) -> bool:
    key = line.partition(":=")[0]
    return ";" in key or key.lstrip().startswith(("#", "//"))


def _statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each line's number and text, joined with the lines that carry it on."""
    last = 0
    while last < len(lines):
        number, parts, last = last + 1, [lines[last]], last + 1
        if ":=" not in parts[0]:
            continue
        listing = parts[0].partition(":=")[2].lstrip().startswith("{")
        # A line with a key of its own carries nothing on: a Windows path may end in a backslash.
        while not _is_remark(parts[0]) and last < len(lines) and ":=" not in lines[last]:
            if parts[-1].rstrip().endswith("\\") and not _COMMENT.search(parts[-1]):
                parts[-1] = parts[-1].rstrip()[:-1]
            elif listing and "}" not in parts[-1]:
                parts[-1] = re.sub(r"(#|;(?!\s*[-+.\d])).*", "", parts[-1]) + " "
            else:
                break
            parts.append(lines[last])
            last += 1
        yield number, "".join(parts)


class Keys:
    """Each key's values in order. Case, spaces, underscores, ``!`` and units in keys do not count.

    Numbers come in mm, degrees, keV, seconds, MBq or kg. `unit` is what a bare one is taken in.
    A key that is repeated must keep its value, unless a `block` is asked for: that is the number
    of a head or a window, counted from 0, and how many there are.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[_Entry]] = defaultdict(list)
        self._remarks: dict[str, list[_Entry]] = defaultdict(list)
        for number, line in _statements(lines_of(path)):
            key, _, whole = line.partition(":=")
            (name, unit), whole = _normal(key), whole.strip()
            if _is_remark(line):
                self._remarks[name].append(_Entry(number, whole, unit, whole))
                continue
            if name == "endofinterfile":
                break
            listed = whole.startswith("{")
            value = whole.partition("}")[0] + "}" if listed else _COMMENT.split(f" {whole}")[0]
            self._values[name].append(_Entry(number, value.strip().strip("\"'“”"), unit, whole))

    def error(self, problem: str, key: str = "") -> FileFormatError:
        lines = [entry.line for entry in self._entries(key)]
        return self._error(problem, *lines[:1])

    def _error(self, problem: str, *lines: int) -> FileFormatError:
        where = f", line{'s' * (len(lines) > 1)} {' and '.join(map(str, lines))}" if lines else ""
        return FileFormatError(f"{self.path}{where}: {problem}")

    def trust_remarks(self, *keys: str) -> None:
        """Read these keys from comments, where the header lacks them."""
        for key in keys:
            self._values[_normal(key)[0]] = self._entries(key) or self._remarks[_normal(key)[0]]

    def remark(self, key: str) -> str:
        """The value of a key that is commented out."""
        return next((entry.value for entry in self._remarks[_normal(key)[0]]), "")

    def _entries(self, key: str) -> list[_Entry]:
        return self._values.get(_normal(key)[0], [])

    def every(self, key: str) -> list[str]:
        return [entry.value for entry in self._entries(key)]

    def first(self, *keys: str) -> str:
        """The first value of any of these keys, for those that may differ without harm."""
        return next((value for key in keys for value in self.every(key) if value), "")

    def among(self, *keys: str) -> str:
        """The first of these keys that has a value, or else the first."""
        return next((key for key in keys if self.first(key)), keys[0])

    def containing(self, word: str) -> list[str]:
        """The values of all keys that have `word` in them."""
        return [e.value for key, entries in self._values.items() if word in key for e in entries]

    def _entry(self, key: str, block: tuple[int, int] | None) -> _Entry | None:
        entries, (nth, count) = self._entries(key), block or (0, 1)
        if len(entries) > count and (len(entries) % count or count == 1):
            entries = [entry for entry in entries if entry.value]
        for k, later in enumerate(entries[count:], count):  # each window may repeat the heads
            earlier = entries[k % count]
            if later.meaning != earlier.meaning:
                both = f"both {earlier.value!r:.40} and {later.value!r:.40}"
                raise self._error(
                    f"'{key}' is given as {both}; keep one.", earlier.line, later.line
                )
        return entries[nth] if nth < len(entries) and entries[nth].value else None

    def text(self, key: str, block: tuple[int, int] | None = None) -> str:
        """Empty if there is none."""
        entry = self._entry(key, block)
        return entry.value if entry else ""

    def number(
        self, key: str, unit: str = "", block: tuple[int, int] | None = None
    ) -> float | None:
        entry = self._entry(key, block)
        value = entry.value.strip("{} ") if entry else ""
        return self._parsed(key, entry, value, unit) if entry and value else None

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        if re.fullmatch(r"\d{1,3}[,.]\d{3}", text := self.text(key)) and (
            "," in text or not text.endswith("000")
        ):
            raise self.error(f"'{key}' is {text}; write it with digits alone.", key)
        value = self.number(key)
        if value is None and default is not None:
            return default
        if value is None:
            raise self.error(f"the key '{key}' is missing or empty; add it.")
        if value != int(value) or value < least:
            raise self.error(
                f"'{key}' is {value:g}; it must be a whole number, {least} or more.", key
            )
        return int(value)

    def numbers(
        self, key: str, expected: int, unit: str = "", block: tuple[int, int] | None = None
    ) -> list[float]:
        """A list, whose commas may also be decimal marks; its `expected` length tells."""
        entry = self._entry(key, block)
        if entry is None:
            return []
        after = _COMMENT.split(entry.whole.partition("}")[2])[0].strip("()[] ").lower()
        value = re.sub(r"(?<=\d)\s+(?=[a-zA-Z(])", "", entry.value.strip("{}[] ,"))
        items = re.split(r"[,;\s]+", value) if value else []
        if len(items) not in (0, 1, expected) and "." not in value:
            spaced = re.split(r",?[;\s]+", value)
            if len(spaced) in (1, expected) and all(item.count(",") <= 1 for item in spaced):
                items = spaced
            elif len(items) == 2 * expected and "," in value:
                items = [f"{a}.{b}" for a, b in zip(items[::2], items[1::2], strict=True)]
        # A unit after the last value holds for them all.
        shared = after or re.sub(r".*[\d.]", "", value[-20:]).strip("() ").lower()
        return [
            self._parsed(key, entry, item + shared * (item[-1:] in "0123456789."), unit)
            for item in items
        ]

    def _parsed(self, key: str, entry: _Entry, value: str, unit: str) -> float:
        number = (
            quantity(value, entry.unit or unit) if same_kind(entry.unit or unit, unit) else None
        )
        if number is None:
            problem = f"'{key}' is {value!r:.40}, which is no usable number"
            raise self._error(f"{problem}{f' of {unit}' * bool(unit)}; correct it.", entry.line)
        return number

    def file(self, key: str) -> Path:
        """The file that a key names: where it says, or else beside the header."""
        entry = self._entry(key, None)
        if entry is None or "\0" in entry.whole or len(entry.value) > 1000:
            raise self.error(f"the key '{key}' names no file; add the file's name.", key)
        raw = entry.value.encode("utf-8", "surrogateescape")
        pages = () if raw.isascii() else _CODE_PAGES
        names = [entry.value, *(raw.decode(page, "replace") for page in pages)]
        folder = self.path.parent
        if entry.whole in os.listdir(folder):  # the name holds what elsewhere begins a comment
            names.insert(0, entry.whole)
        for name in dict.fromkeys(names):
            if found := _found(folder, name.replace("\\", "/")):
                return found
        raise FileNotFoundError(
            f"{self.path} names the file {entry.value!r:.100}, which is not there; "
            "put it beside the header."
        )


def _found(folder: Path, name: str) -> Path | None:
    """By ever less of its path, since that may be another system's."""
    if os.path.isfile(folder / name):
        return folder / name
    parts = [part for part in re.split(r"[/:]", name) if part not in ("", ".")]
    for first in range(len(parts)):
        place: Path | None = folder
        for part in parts[first:]:
            place = place and _child(place, part)
        if place and os.path.isfile(place):
            return place
    return None


def _child(folder: Path, name: str) -> Path | None:
    """Systems differ in case, and in whether an accent is a character of its own."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    if os.path.exists(folder / name):
        return folder / name
    inside = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
    return next((folder / own for own in inside if folded(own) == folded(name)), None)
