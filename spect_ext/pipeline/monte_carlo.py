"""Scatter simulated from a scan's own counts and its map."""

from collections.abc import Mapping
from typing import Any

from .._base.arrays import Array
from .._base.messages import named, tell
from .._base.validation import refuse_given
from ..analysis.scatter import scatter_of_scan
from ..geometry.scan import Scan
from ..io._model import Acquisition
from ..physics.photons import Line

MONTE_CARLO = "monte-carlo"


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
        energy_kev=line.energy,
    )
    return scatter
