"""The keys and values of an Interfile header, however it was saved."""

import codecs
import os
import re
from collections import defaultdict
from pathlib import Path

from ._files import FileFormatError

_LONGEST = 2**21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Only a file's name can depend on the code page, and the disk says which one was meant.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "cp437", "mac_roman", "cp932", "gbk", "big5")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def _normal(key: str) -> str:
    return re.sub(r"[\s_!#;]", "", key.lower()).replace("centre", "center")


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:64].count(0) > 16:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding in (None, "utf-8-sig"):
        return raw.decode(encoding or "utf-8", "surrogateescape")
    return raw.decode(encoding, "replace")


class Keys:
    """Each key's values in order; case, spaces, underscores and ``!`` in keys do not count."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[str]] = defaultdict(list)
        self._remarks: dict[str, list[str]] = defaultdict(list)
        with path.open("rb") as file:
            text = _decoded(file.read(_LONGEST))
        lines = iter(re.split(r"\r\n|[\r\n\x85\u2028]", re.sub(r"\\(\r\n|[\r\n])", "", text)))
        for line in lines:
            key, found, value = line.partition(":=")
            if not found:
                continue
            if ";" in key:
                self._remarks[_normal(key)].append(value.strip())
                continue
            if _normal(key) == "endofinterfile":
                break
            if value.lstrip().startswith("{"):  # a list may span lines
                parts = [value]
                while "}" not in parts[-1] and (more := next(lines, None)) is not None:
                    parts.append(more)
                value = " ".join(parts).partition("}")[0] + "}"
            else:
                value = value.partition(";")[0]
            self._values[_normal(key)].append(value.strip())

    def error(self, problem: str) -> FileFormatError:
        return FileFormatError(f"{self.path}: {problem}")

    def trust_remarks(self, *keys: str) -> None:
        """Read these keys from comments, where the header lacks them."""
        for key in map(_normal, keys):
            self._values[key] = self._values[key] or self._remarks[key]

    def only_in_remarks(self, key: str) -> bool:
        return bool(self._remarks[_normal(key)]) and not self._values[_normal(key)]

    def every(self, key: str) -> list[str]:
        return self._values.get(_normal(key), [])

    def containing(self, word: str) -> list[str]:
        """The values of all keys that have `word` in them."""
        return [value for key, values in self._values.items() if word in key for value in values]

    def text(self, key: str, nth: int | None = None) -> str:
        """The `nth` value, or the only one; empty if there is none."""
        values = self.every(key)
        if nth is not None:
            return values[nth] if nth < len(values) else ""
        distinct = list(dict.fromkeys(value.lower() for value in values if value))
        if len(distinct) > 1:
            raise self.error(
                f"'{key}' is given as both {distinct[0]!r:.40} and {distinct[1]!r:.40}; keep one."
            )
        return next((value for value in values if value), "")

    def number(self, key: str, nth: int | None = None) -> float | None:
        value = self.text(key, nth).strip("{} ")
        return self._parsed(key, value) if value else None

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        if re.fullmatch(r"\d{1,3},\d{3}", self.text(key)):
            raise self.error(f"'{key}' is {self.text(key)}; write it without the comma.")
        value = self.number(key)
        if value is None and default is not None:
            return default
        if value is None:
            raise self.error(f"the key '{key}' is missing or empty; add it.")
        if value != int(value) or value < least:
            raise self.error(f"'{key}' is {value:g}; it must be a whole number, {least} or more.")
        return int(value)

    def numbers(self, key: str, nth: int, expected: int) -> list[float]:
        """A list, whose commas may also be decimal marks; its `expected` length tells."""
        value = self.text(key, nth).strip("{} ,")
        items = re.split(r"[,;\s]+", value) if value else []
        if len(items) not in (0, 1, expected) and "." not in value:
            spaced = re.split(r",?[;\s]+", value)
            if len(spaced) in (1, expected) and all(item.count(",") <= 1 for item in spaced):
                items = spaced
            elif len(items) == 2 * expected and "," in value:
                items = [f"{a}.{b}" for a, b in zip(items[::2], items[1::2], strict=True)]
        return [self._parsed(key, item) for item in items]

    def _parsed(self, key: str, value: str) -> float:
        plain = value.replace(",", ".").replace("\N{MINUS SIGN}", "-")
        if len(plain) > 64 or not _NUMBER.fullmatch(plain) or not abs(float(plain)) < 1e15:
            raise self.error(f"'{key}' is {value!r:.40}, which is no usable number; correct it.")
        return float(plain)

    def file(self, key: str) -> Path:
        """The file that a key names: where it says, or else beside the header."""
        given = self.text(key).strip("\"'").replace("\\", "/")
        if not given or "\0" in given or len(given) > 1000:
            raise self.error(f"the key '{key}' names no file; add the file's name.")
        raw = given.encode("utf-8", "surrogateescape")
        names = [given, *(raw.decode(page, "replace") for page in _CODE_PAGES)]
        folder = self.path.parent
        beside = sorted(folder.iterdir())
        for name in dict.fromkeys(names):
            last = name.rpartition("/")[2]
            same = [file for file in beside if file.name.casefold() == last.casefold()]
            for candidate in (folder / name, folder / last, *same):
                if os.path.isfile(candidate):
                    return candidate
        raise FileNotFoundError(
            f"{self.path} names the file {given!r:.100}, which is not there; "
            "put it beside the header."
        )
