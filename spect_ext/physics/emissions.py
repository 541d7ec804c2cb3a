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


def is_known(nuclide: str | None) -> bool:
    return nuclide in _LINES


def lines_within(nuclide: str | None, window: Sequence[tuple[float, float]]) -> list[float]:
    lines = _LINES.get(nuclide or "", ((), 0))[0]
    return [line for line in lines if any(low < line < high for low, high in window)]


def beyond_one_line(nuclide: str | None, energy: float) -> str | None:
    """What else than the line's own scatter a window at `energy` counts, if anything."""
    if not is_known(nuclide):
        return None
    lines, highest = _LINES[nuclide or ""]
    if not lines:
        return f"{nuclide} gives bremsstrahlung and no line"
    return (
        f"{nuclide}'s line at {highest:g} keV scatters down into the window"
        if highest > 1.15 * energy
        else None
    )
