"""Reads a list of angles: a row, a column, a table or a pasted array."""

import re
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from ._files import FileFormatError, parsing
from ._text import lines_of, quantity

_COMMENT = re.compile(r"#.*|//.*|^\s*[%!].*|\s%.*|,\s*dtype=.*|^\s*sep=.$|^```.*")
_CODE = re.compile(r"^\s*\w+\s*=|\b(np\.|numpy\.)?(array|float\d+)(?=\()|[\[\](){}]|\.\.\.\s*$")
_ACCOUNTED = re.compile(r"(?<![\w)])\(\d+([.,]\d+)?\)")  # how spreadsheets may show a minus
_ANGLE = re.compile(r"ang|theta|phi|deg|rad(?!i[iu]|ial)|winkel|θ|°", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)

_Row = tuple[int, list[str]]  # a line's number, and its cells


def read_angles(path: Path) -> Array:
    """In degrees."""
    with path.open("rb") as file:
        binary = file.read(6) == b"\x93NUMPY"
    if binary:
        with parsing(path, "NumPy"):
            degrees, stated = np.atleast_1d(np.load(path, mmap_mode="r").squeeze()), False
            degrees = np.array(degrees, float)
    else:
        degrees, stated = _from_text(path)
    if not stated and degrees.size > 8 and np.ptp(degrees) <= 2 * np.pi + 0.01:
        warn(f"the angles in {path} span under 6.3, so they look like radians; give degrees.")
    return degrees


def _from_text(path: Path) -> tuple[Array, bool]:
    """The angles, and whether a title gave radians as their unit."""
    lines = [_COMMENT.sub("", line) for line in lines_of(path)]
    for number, line in enumerate(lines, 1):
        if found := _ACCOUNTED.search(line):
            raise FileFormatError(
                f"{path}, line {number}: {found[0]!r:.40} may be negative; write it without "
                "brackets, and with its sign."
            )
    lines = [_CODE.sub(" ", line).strip() for line in lines]
    lines = [re.sub(r"(?<=\d) +(?=deg|rad|°)", "", line) for line in lines]
    separators = ";|" + "," * _commas_separate(lines)
    rows = [(n, cells) for n, line in enumerate(lines, 1) if (cells := _cells(line, separators))]
    kinds = [[_angle(cell) is not None for cell in cells] for _, cells in rows]
    if not any(map(any, kinds)):
        raise FileFormatError(f"{path} is not a list of numbers; give one angle on each line.")
    # A table may have columns of text, such as file names.
    labelled = not any(map(all, kinds)) and kinds.count(kinds[-1]) > 1
    first = next((k for k, own in enumerate(kinds) if all(own)), 0)
    first = kinds.index(kinds[-1]) if labelled else first
    for k, ((number, cells), own) in enumerate(zip(rows, kinds, strict=True)):
        # A damaged first row is no title.
        like_data = len(own) == len(kinds[first]) and re.match(r"[-+.]?\d", cells[0])
        sound = own == kinds[first] if labelled else all(own)
        if not sound and (k >= first or like_data):
            raise FileFormatError(
                f"{path}, line {number}: {' '.join(cells)!r:.40} is not all numbers; "
                "correct it, or put # before it."
            )
    titles = [lines[number - 1] for number, _ in rows[:first][-2:]]  # names, then perhaps units
    cells, name = _angle_cells(rows[first:], titles, path)
    radians = bool(_RADIANS.search(name))
    return np.array([_angle(cell, radians) for cell in cells], float), radians


def _angle(cell: str, radians: bool = False) -> float | None:
    return quantity(cell, "rad" if radians else "deg")


def _cells(line: str, separators: str) -> list[str]:
    return re.findall(rf'"[^"]+"|[^\s"{separators}]+', line)


def _commas_separate(lines: list[str]) -> bool:
    """If not, they are decimal marks."""
    numeric = [
        line for line in lines if re.match(r"\W*\d", line) and not re.search(r" [A-z]", line)
    ]
    text = "\n".join(numeric or lines[1:])
    if not numeric or re.search(r"\d\.\d|,(?!\d)|(?<!\d),|,\d+,", re.sub(r'"[^"]*"', "x", text)):
        return ";" not in text or "." in text
    pairs = [line.split(",") for line in numeric]
    if not all(len(pair) == 2 and pair[0].isdecimal() and pair[1].isdecimal() for pair in pairs):
        return False
    # "0,0", "1,3", "2,6" count the views, where "0,5", "1,5", "2,5" are one column.
    counted = _counts_up(np.array([float(pair[0][:20]) for pair in pairs]))
    return len(pairs) == 1 or (counted and len({pair[1] for pair in pairs}) > 1)


def _counts_up(column: Array) -> bool:
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _angle_cells(rows: list[_Row], titles: list[str], path: Path) -> tuple[list[str], str]:
    """The cells that hold the angles, in order, and what the title calls them."""
    every = [cell for _, cells in rows for cell in cells if _angle(cell) is not None]
    title = " ".join(titles[-1:])
    widths = {len(cells) for _, cells in rows}
    if len(rows) == 1 or len(every) == len(rows):
        return every, title
    if len(widths) == 1:
        columns = list(map(list, zip(*(cells for _, cells in rows), strict=True)))
        numeric = [k for k, column in enumerate(columns) if _angle(column[0]) is not None]
        parts = [_column_names(line, len(columns)) for line in titles]
        names = [" ".join(part[k] for part in parts).strip() for k in range(len(columns))]
        named = [k for k in numeric if _ANGLE.search(names[k])]
        rest = numeric[1:] if _counts_up(_values(columns[numeric[0]])) else numeric
        for chosen in (named, rest):
            if len(chosen) == 1:
                return columns[chosen[0]], names[chosen[0]] or title
    # A list that was wrapped keeps turning one way, by much the same step, across its lines.
    steps = (np.diff(_values(every)) + 180) % 360 - 180
    usual = np.median(steps)
    wraps = np.cumsum([len(cells) for _, cells in rows[:-1]]).clip(max=len(steps)) - 1
    one_way = 0 < abs(usual) <= 90 and np.mean(steps * usual > 0) > 0.8
    if one_way and np.mean(np.abs(steps[wraps] / usual - 1) < 0.6) >= 0.5:
        return every, title
    number, cells = next(row for row in rows if len(row[1]) > 1)
    raise FileFormatError(
        f"{path}, line {number}: it is unclear which of {' '.join(cells)!r:.40} is the angle; "
        "keep one column, or put a title above that calls one 'angle'."
    )


def _values(cells: list[str]) -> Array:
    return np.array([_angle(cell) for cell in cells], float)


def _column_names(title: str, count: int) -> list[str]:
    for separator in (r"[;,|\t]", r"\s+(?!\s*(?:deg|rad|mm|cm)\b)", r"\s{2,}"):
        names = re.split(separator, title)
        for kept in (names, [name for name in names if name.strip()]):
            if len(kept) == count:
                return kept
    return [""] * count
