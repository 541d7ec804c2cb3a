"""The scatter of a quantitative study: simulated where one line explains it, else from windows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, tell, warn
from .._base.validation import refuse_given
from ..filters.poisson import variance_per_count
from ..filters.wiener import wiener
from ..io._model import Acquisition
from ..physics.emissions import beyond_one_line, has_no_line, lines_within
from .beds import Joined
from .monte_carlo import MONTE_CARLO, simulated_scatter
from .photopeak import Photopeak
from .scatter import ScatterRequest

_ADJOINING = 0.15  # the widest gap between two windows, as a share of the energy


@dataclass(frozen=True, eq=False)
class StudyScatter:
    means: Array | None = None
    source: str = "none"
    noise: float | None = 0.0  # see `Noise.scatter_noise`


def scatter_of_study(
    joined: Joined,
    exposures: Array,
    request: ScatterRequest,
    peak: Photopeak,
    energy: float,
    arguments: Mapping[str, Any],
) -> StudyScatter:
    """`arguments` give the map, and the collimator in the first bed's views."""
    first, asked = joined.beds[0], request.scatter
    if request.given and not request.simulated:
        refuse_given(
            {"energy_resolution": peak.energy_resolution}, "serves simulated scatter; drop it"
        )
    if isinstance(asked, str) and asked == "none":
        refuse_given(request.given | {"scatter": None}, f"has no use with {named('scatter')} none")
        warn("scatter is not corrected, so the image is too high, often by a third.")
        return StudyScatter()
    request.refuse_rivals()
    if not request.given and "SCAT" in first._corrected:
        tell("no scatter is taken off, since the header says that it has been")
        return StudyScatter()
    if not request.given:
        nuclide = first._study.nuclide
        several = "the photopeak has several ranges" * (len(peak.window_of(first)) > 1)
        hindrance = beyond_one_line(nuclide, energy) or several
        if hindrance and (beside := _adjoining(first, energy)):
            tell(f"scatter comes from the adjoining windows, because {hindrance}")
            request = replace(request, **beside)
        elif several or has_no_line(nuclide):
            warn(f"scatter is not corrected, because {hindrance}; pass {named('lower_window')}.")
            return StudyScatter()
    if not request.given or request.simulated:
        rates = joined.in_first_views(joined.merged(joined.scan.projections, exposures))
        simulated = simulated_scatter(rates, peak.line_of(rates), arguments)
        return StudyScatter(joined.spread(simulated, exposures), MONTE_CARLO, None)
    return _from_windows(joined, request)


def _adjoining(scan: Acquisition, energy: float) -> dict[str, Any]:
    if not scan._header or not scan.window:
        return {}
    low, high, found = scan.window[0][0], scan.window[-1][1], {}
    for number, window in enumerate(scan._header.windows, 1):
        if len(window) == 1 and not lines_within(scan._study.nuclide, window):
            for name, gap in (
                ("lower_window", low - window[0][1]),
                ("upper_window", window[0][0] - high),
            ):
                if abs(gap) < _ADJOINING * energy and window != scan.window:
                    found[name, abs(gap)] = number
    nearest = {name: found[name, gap] for name, gap in sorted(found, reverse=True)}
    return nearest if "lower_window" in nearest else {}


def _from_windows(joined: Joined, request: ScatterRequest) -> StudyScatter:
    windows = (request.lower_window, request.upper_window, request.scatter)
    if len(joined.beds) > 1 and not all(isinstance(given, int | None) for given in windows):
        raise ValueError("with several beds, scatter must be simulated or name windows by number.")
    estimates = [np.asarray(request.estimate(bed)[0], np.float32) for bed in joined.beds]
    noise = max(variance_per_count(estimates[0], None, np.asarray(joined.beds[0].angles, float)), 0)
    if request.scatter is None:
        pairs = zip(estimates, joined.beds, strict=True)
        estimates = [np.maximum(wiener(estimate, bed.angles), 0) for estimate, bed in pairs]
    kind = "triple window" if request.upper_window is not None else "dual window"
    return StudyScatter(
        joined.stacked(estimates), kind if request.scatter is None else "given", noise
    )
