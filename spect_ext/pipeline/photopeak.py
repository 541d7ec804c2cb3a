"""The energy of a scan's photons, and the window that counted them."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._base.messages import named, tell, warn
from .._base.validation import positive, real_array
from ..io._model import Acquisition, Window
from ..io._projections import describe_window
from ..physics.emissions import beyond_one_line, has_no_line, lines_of, lines_within
from ..physics.photons import Line


@dataclass(frozen=True, eq=False)
class Photopeak:
    """What the user says of the line and its window. The scan's header gives the rest."""

    energy: float | None = None
    window_limits: Sequence[float] | None = None
    energy_resolution: float | None = None

    def window_of(self, scan: Acquisition) -> Window:
        if self.window_limits is None:
            return scan.window
        limits = real_array(named("window_limits"), self.window_limits, (1,))
        if limits.size != 2 or not 0 <= limits[0] < limits[1]:
            raise ValueError(
                f"{named('window_limits')} must be a lower and a higher energy, in keV."
            )
        return ((float(limits[0]), float(limits[1])),)

    def energy_of(self, scan: Acquisition, *, guess_for: str | None = None) -> float:
        """In keV: as given, or the nuclide's line in the window, or for bremsstrahlung its middle.

        `guess_for` names a use that can do with the middle of any window, and has the choice told.
        """
        window, nuclide = self.window_of(scan), scan._study.nuclide
        if self.energy is not None:
            return positive(named("energy"), self.energy)
        lines = lines_within(nuclide, window) if window else lines_of(nuclide)
        if len(lines) == 1:
            energy, whence = lines[0], f"{nuclide}'s line"
        elif len(window) == 1 and (guess_for or has_no_line(nuclide)):
            energy, whence = sum(window[0]) / 2, "the window's middle"
        else:
            raise ValueError(
                f"the scan's window ({describe_window(window)}) holds {len(lines)} known lines of "
                f"{nuclide or 'its nuclide'}, so it gives no single energy; "
                + (f"check {named('nuclide')}, or " if guess_for is None else "")
                + f"pass {named('energy')}."
            )
        if guess_for:
            tell(f"{guess_for} is taken at {energy:g} keV, {whence}; {named('energy')} sets it")
        return energy

    def line_of(self, scan: Acquisition) -> Line:
        """For simulated scatter."""
        window = self.window_of(scan)
        if len(window) != 1:
            raise ValueError(
                f"simulated scatter needs one range of energies, but the scan has "
                f"{describe_window(window)}; pass {named('window_limits')}, or use other windows."
            )
        energy = self.energy_of(scan, guess_for="simulated scatter")
        if beyond := beyond_one_line(scan._study.nuclide, energy):
            warn(
                f"{beyond}, which simulated scatter leaves out, so the image is too high; "
                f"use {named('lower_window')} and {named('upper_window')} if the scan has them."
            )
        resolution = 0.095 if self.energy_resolution is None else self.energy_resolution
        return Line.checked(energy, window[0], resolution)
