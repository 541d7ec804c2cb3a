"""Lines and numbers from text, however it was saved or typed."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

_LONGEST = 2**23  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ")
_SIGNS = str.maketrans(",\N{MINUS SIGN}\N{EN DASH}º", ".--°")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)\s*(.*)", re.ASCII)
# Each kind of quantity's units, in terms of the first.
_KINDS: tuple[dict[str, float], ...] = (
    {"mm": 1, "cm": 10, "m": 1e3, "um": 1e-3, "μm": 1e-3, "mm/pixel": 1, "cm/pixel": 10},
    {
        **dict.fromkeys(("deg", "degree", "degrees", "°"), 1),
        **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    },
    {"kev": 1, "mev": 1e3, "ev": 1e-3},
    {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "min": 60, "h": 3600},
    {"mbq": 1, "gbq": 1e3, "kbq": 1e-3, "bq": 1e-6, "mci": 37},
    {"kg": 1, "g": 1e-3},
    dict.fromkeys(("", "pixel", "pixels", "px", "byte", "bytes", "bins", "views"), 1),
)
MEASURES = [unit for kind in _KINDS[:-1] for unit in kind]


def lines_of(path: Path) -> list[str]:
    """Bytes that are not UTF-8 are kept as surrogates: only a file's name can depend on them."""
    with path.open("rb") as file:
        raw = file.read(_LONGEST)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:64].count(0) > len(raw[:64]) / 4:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, "replace") if encoding else raw.decode("utf-8", "surrogateescape")
    return re.split(r"\r*\n|[\r\x85\u2028]", text.translate(_INVISIBLE | _SPACES))


def quantity(text: str, unit: str = "") -> float | None:
    """A number in the first unit of its kind, or None. A bare number is taken in `unit`."""
    # Whatever the code page, a lone byte after an angle is the degree sign.
    text = re.sub(r"[\udc80-\udcff]{1,2}$", "°", text.strip().strip("\"'“”‘’ "))
    plain = unicodedata.normalize("NFKC", text.translate(_SIGNS)).lower()
    found = _QUANTITY.fullmatch(plain) if len(plain) < 80 else None
    if found is None:
        return None
    kind = next(kind for kind in _KINDS if unit in kind)
    factor = kind.get(found[2].strip("()[]. ") or unit)
    value = math.nan if factor is None else float(found[1].replace("d", "e")) * factor
    return value if abs(value) < 1e15 else None


def same_kind(one: str, other: str) -> bool:
    return any(one in kind and other in kind for kind in _KINDS)
