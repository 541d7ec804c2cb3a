"""Reads the names of labelled regions."""

import re
from pathlib import Path

from ._files import FileFormatError
from ._text import lines_of

_LINE = re.compile(r"(\d+)(?:\s*[,;:]|\s*=\s|=|\s)\s*(.*)")
# Colours and switches stand before the name in ITK-SNAP's tables, and after it in Slicer's.
_ITK_SNAP, _SLICER = re.compile(r'(?:[\d.]+\s+){6}(".*")'), re.compile(r"(.*?)(?:\s+\d+){4}")


def read_region_names(path: Path) -> dict[int, str]:
    """Each line has a label and its name. A title and lines that begin with # are skipped."""
    names: dict[int, str] = {}
    lines = [(n, line.strip()) for n, line in enumerate(lines_of(path), 1)]
    for place, (number, line) in enumerate((n, t) for n, t in lines if t and not t.startswith("#")):
        found = _LINE.fullmatch(re.sub(r'^"(\d+)"', r"\1", line))
        if found is None and place == 0:
            continue
        if found is None or int(found[1]) in names:
            raise FileFormatError(
                f"line {number} of {path} does not give a new label and its name; write it like: "
                "3 liver"
            )
        table = _ITK_SNAP.fullmatch(found[2]) or _SLICER.fullmatch(found[2])
        name = (table[1] if table else found[2]).strip(' ",;\t')
        names[int(found[1])] = _decoded(name)
    if not names:
        raise FileFormatError(f"{path} names no region; write a line for each, like: 3 liver")
    return names


def _decoded(name: str) -> str:
    """What is not UTF-8 most likely comes from Windows."""
    raw = name.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
