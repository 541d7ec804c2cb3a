"""The photons that nuclides emit, and whether one line alone explains a window's scatter."""

from collections.abc import Sequence

# In keV: the lines that are imaged, and the highest line strong enough to scatter into them.
_LINES = {
    "Tc-99m": ((140.5,), 140.5),
    "Lu-177": ((112.9, 208.4), 208.4),
    "I-123": ((159.0,), 529.0),
    "I-131": ((364.5,), 637.0),
    "In-111": ((171.3, 245.4), 245.4),
    "Co-57": ((122.1,), 122.1),
    "Ga-67": ((93.3, 184.6, 300.2), 393.5),
    "Ho-166": ((80.6,), 1379.4),
    "Re-186": ((137.2,), 137.2),
    "Re-188": ((155.0,), 633.0),
    "Sm-153": ((103.2,), 103.2),
    "Tl-201": ((70.8, 167.4), 167.4),
    "Xe-133": ((81.0,), 81.0),
    "Y-90": ((), 2280.0),  # bremsstrahlung
}


def lines_of(nuclide: str | None) -> Sequence[float]:
    """Those that are imaged; none if the nuclide is not known."""
    return _LINES[nuclide][0] if nuclide in _LINES else ()


def has_no_line(nuclide: str | None) -> bool:
    """Whether it is known to be imaged by bremsstrahlung."""
    return nuclide in _LINES and not lines_of(nuclide)


def lines_within(nuclide: str | None, window: Sequence[tuple[float, float]]) -> list[float]:
    return [line for line in lines_of(nuclide) if any(low < line < high for low, high in window)]


def beyond_one_line(nuclide: str | None, energy: float) -> str | None:
    """What else than the line's own scatter a window at `energy` counts, if anything."""
    if has_no_line(nuclide):
        return f"{nuclide} gives bremsstrahlung and no line"
    if nuclide in _LINES and (highest := _LINES[nuclide][1]) > 1.15 * energy:
        return f"{nuclide}'s line at {highest:g} keV scatters down into the window"
    return None
