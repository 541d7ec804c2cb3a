"""The names, half-lives and DICOM codes of the nuclides that gamma cameras image."""

import re

_HOUR, _DAY = 3600.0, 86400.0
_ELEMENTS = {
    "Ac": "Actinium", "At": "Astatine", "Ba": "Barium", "Co": "Cobalt", "Cr": "Chromium",
    "Cu": "Copper", "F": "Fluorine", "Ga": "Gallium", "Gd": "Gadolinium", "Ho": "Holmium",
    "I": "Iodine", "In": "Indium", "Kr": "Krypton", "Lu": "Lutetium", "Pb": "Lead",
    "Ra": "Radium", "Re": "Rhenium", "Se": "Selenium", "Sm": "Samarium", "Sn": "Tin",
    "Sr": "Strontium", "Tb": "Terbium", "Tc": "Technetium", "Th": "Thorium", "Tl": "Thallium",
    "Xe": "Xenon", "Y": "Yttrium",
}  # fmt: skip
# The half-life in seconds, and the SNOMED CT code where DICOM's context group 18 has one.
_NUCLIDES = {
    "Ac-225": (9.92 * _DAY, None),
    "At-211": (7.214 * _HOUR, None),
    "Ba-133": (3850 * _DAY, "3027009"),
    "Co-57": (271.8 * _DAY, "27054007"),
    "Cr-51": (27.70 * _DAY, "52745005"),
    "Cu-67": (61.83 * _HOUR, "53700003"),
    "F-18": (1.829 * _HOUR, "77004003"),
    "Ga-67": (3.2613 * _DAY, "2008008"),
    "Gd-153": (240.4 * _DAY, "14529005"),
    "Ho-166": (26.81 * _HOUR, None),
    "I-123": (13.223 * _HOUR, "21572004"),
    "I-125": (59.39 * _DAY, "68630002"),
    "I-131": (8.023 * _DAY, "1368003"),
    "In-111": (2.8048 * _DAY, "56609000"),
    "Kr-81m": (13.1, "61716009"),
    "Lu-177": (6.644 * _DAY, "447553000"),
    "Pb-203": (51.92 * _HOUR, "47588004"),
    "Pb-212": (10.63 * _HOUR, None),
    "Ra-223": (11.43 * _DAY, "24853006"),
    "Re-186": (3.7186 * _DAY, "395865006"),
    "Re-188": (17.005 * _HOUR, "423578007"),
    "Se-75": (119.78 * _DAY, "43239002"),
    "Sm-153": (46.285 * _HOUR, "419804008"),
    "Tb-161": (6.95 * _DAY, None),
    "Tc-99m": (6.0067 * _HOUR, "72454006"),
    "Th-227": (18.70 * _DAY, None),
    "Tl-201": (3.0421 * _DAY, "60057003"),
    "Xe-133": (5.2474 * _DAY, "80751004"),
    "Y-90": (64.04 * _HOUR, "14691008"),
}


def nuclide_named(text: str) -> str | None:
    """Like "Tc-99m", from "^99m^Technetium", "99mTc", "tc99m" and their kin."""
    mass, gap = r"(?<!\d)(\d{2,3}m?)(?!\d)", r"[\s^_-]{0,3}"
    text = text[:200].lower()
    for symbol, name in _ELEMENTS.items():
        if symbol.lower() not in text and name.lower() not in text:
            continue  # to compile every pattern takes longer than to read a scan
        element = f"(?:{name}|{symbol})"
        pattern = f"(?<![a-z]){element}{gap}{mass}(?![a-z])|{mass}{gap}{element}(?![a-z])"
        if found := re.search(pattern, text, re.IGNORECASE):
            nuclide = f"{symbol}-{found[1] or found[2]}"
            return "Tc-99m" if nuclide == "Tc-99" else nuclide  # the ground state gives no image
    return None


def half_life_of(nuclide: str | None) -> float | None:
    """In seconds."""
    return _NUCLIDES.get(nuclide or "", (None, None))[0]


def code_of(nuclide: str) -> str | None:
    return _NUCLIDES.get(nuclide, (None, None))[1]


def nuclide_coded(code: str | None) -> str | None:
    return next((name for name, (_, own) in _NUCLIDES.items() if code and own == code), None)


def spelled_out(nuclide: str) -> str:
    """As DICOM and STIR write it."""
    symbol, _, mass = nuclide.partition("-")
    return f"^{mass}^{_ELEMENTS[symbol]}" if mass and symbol in _ELEMENTS else nuclide
