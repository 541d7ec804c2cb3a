"""The scatter in a scan's photopeak, from its other energy windows or from elsewhere."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import named
from .._base.validation import real_array, refuse_given
from ..io._files import PathLike
from ..io._model import Acquisition, adopting
from ..io._projections import companion, describe_window, loaded_scan, matched_to, other_window
from ..physics.energy_windows import dual_window, triple_window
from .monte_carlo import MONTE_CARLO

# A window of the scan's own file, another file, or counts.
Counted = int | PathLike | Acquisition | ArrayLike | None


@dataclass(frozen=True, eq=False)
class ScatterRequest:
    lower_window: Counted = None
    upper_window: Counted = None
    scatter: Counted = None
    scatter_k: float | None = None
    window_widths: Sequence[float] | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def simulated(self) -> bool:
        return isinstance(self.scatter, str) and self.scatter == MONTE_CARLO

    def refuse_rivals(self) -> None:
        """`scatter`, be it simulated or given, leaves the rest without use."""
        if self.scatter is not None:
            others = self.given | {"scatter": None}
            refuse_given(others, f"and {named('scatter')} both give the scatter; drop one")

    def estimate(self, peak: Acquisition) -> tuple[Array | None, list[Path]]:
        """The scatter in the photopeak, and the files that were read; None if it is `simulated`."""
        self.refuse_rivals()
        if self.simulated:
            return None, []
        if self.scatter is not None:
            made = self._window("scatter", peak)
            return made.projections, list(made.files)
        if self.lower_window is None:
            refuse_given(self.given, f"needs {named('lower_window')}")
            return None, []
        names = ["lower_window"] + ["upper_window"] * (self.upper_window is not None)
        sides = [self._window(name, peak) for name in names]
        for name, side in zip(names, sides, strict=True):
            self._require_beside(name, side, peak)
        widths = self._widths([peak, *sides])
        files = [file for side in sides for file in side.files]
        common = {"peak_width": widths[0], "lower_width": widths[1]}
        if len(sides) == 1:
            k = {} if self.scatter_k is None else {"k": self.scatter_k}
            return dual_window(sides[0].projections, **common, **k), files
        refuse_given(
            {"scatter_k": self.scatter_k},
            f"belongs to the dual-window estimate; drop it or {named('upper_window')}",
        )
        lower, upper = (side.projections for side in sides)
        return triple_window(lower, upper, upper_width=widths[2], **common), files

    def _require_beside(self, name: str, side: Acquisition, peak: Acquisition) -> None:
        """A photopeak may have several ranges, and a window between them serves either way."""
        copied = side.window == peak.window and self.window_widths is not None
        if not side.window or not peak.window or copied:
            return
        sign, where = (1, "below") if name == "lower_window" else (-1, "above")
        if all(sign * sum(own) >= sign * sum(its) for own in side.window for its in peak.window):
            raise ValueError(
                f"{named(name)} is {describe_window(side.window)}, which is not {where} the "
                f"photopeak's {describe_window(peak.window)}; check the order of the windows."
            )

    def _widths(self, windows: list[Acquisition]) -> list[float]:
        widths = [sum(high - low for low, high in scan.window) for scan in windows]
        if self.window_widths is not None:
            widths = real_array(named("window_widths"), self.window_widths, (1,)).tolist()
        if len(widths) != len(windows) or not all(widths):
            raise ValueError(
                f"the scatter estimate needs the widths of {len(windows)} windows, the "
                f"photopeak's first; give them with {named('window_widths')}."
            )
        return widths

    def _window(self, name: str, peak: Acquisition) -> Acquisition:
        given, name = getattr(self, name), named(name)
        if isinstance(given, numbers.Integral):
            return other_window(peak, int(given), name)
        if isinstance(given, str | os.PathLike):
            return companion(peak, Path(given), name)
        if not isinstance(given, Acquisition):
            given = adopting(peak, projections=real_array(name, given), window=(), _header=None)
        if given.projections.shape != peak.projections.shape:
            raise ValueError(
                f"{name} has shape {given.projections.shape}, but the projections have "
                f"{peak.projections.shape}; pass a window of the same scan."
            )
        return matched_to(peak, loaded_scan(given), name)
