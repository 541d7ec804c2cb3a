"""Scatter simulated from a scan's own counts and its map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.arrays import Array
from .._base.messages import named, tell, warn
from .._base.validation import real_array, refuse_given
from ..analysis.scatter import scatter_of_scan
from ..geometry.scan import Scan
from ..io._model import Acquisition, Window
from ..io._projections import describe_window
from ..physics.emissions import beyond_one_line, lines_within
from ..physics.photons import Line

MONTE_CARLO = "monte-carlo"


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

    def line_of(self, scan: Acquisition) -> Line:
        window, nuclide = self.window_of(scan), scan._study.nuclide
        if len(window) != 1:
            raise ValueError(
                f"simulated scatter needs one range of energies, but the scan has "
                f"{describe_window(window)}; pass {named('window_limits')}, or use other windows."
            )
        lines, energy = lines_within(nuclide, window), self.energy
        if energy is None:
            energy = lines[0] if len(lines) == 1 else sum(window[0]) / 2
            whence = f"{nuclide}'s line" if len(lines) == 1 else "the window's middle"
            tell(f"scatter is simulated for {energy:g} keV, {whence}; {named('energy')} sets it")
        if beyond := beyond_one_line(nuclide, energy):
            warn(
                f"{beyond}, which simulated scatter leaves out, so the image is too high; "
                f"use {named('lower_window')} and {named('upper_window')} if the scan has them."
            )
        resolution = 0.095 if self.energy_resolution is None else self.energy_resolution
        return Line.checked(energy, window[0], resolution)


def simulated_scatter(scan: Acquisition, line: Line, arguments: Mapping[str, Any]) -> Array:
    """`arguments` are those of the method that will use it."""
    if arguments.get("attenuation") is None:
        raise ValueError(f"simulated scatter needs the map; add {named('attenuation')}.")
    refuse_given(
        {"measured": arguments.get("measured")}, "cannot go with simulated scatter; drop one"
    )
    checked = Scan.checked(
        scan.projections,
        scan.angles,
        arguments["attenuation"],
        pixel_size=scan.pixel_size,
        slice_spacing=scan.slice_spacing,
        center=scan.center,
        output_size=arguments["output_size"],
        image_center=None,
        workers=arguments.get("workers"),
    )
    scatter = scatter_of_scan(
        checked, line, arguments.get("collimator"), factors=arguments.get("exposures")
    )
    share = float(scatter.sum(dtype=float) / max(checked.projections.sum(dtype=float), 1e-300))
    tell(
        f"simulated scatter makes {share:.0%} of the counts",
        scatter_share=round(share, 4),
        energy=line.energy,
    )
    return scatter
