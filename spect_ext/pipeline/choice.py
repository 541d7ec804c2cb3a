"""Chooses the method for a scan."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, warnings_to
from .._base.validation import one_of, real_array
from ..filters.poisson import noise_of
from ..geometry.detector import Detector
from ..geometry.grid import Grid
from ..geometry.layout import Geometry
from ..geometry.orbit import checked_angles, orbit_of
from ..io._model import Acquisition
from ..methods._shared.backprojection import edge_summary, looks_truncated
from ..methods._shared.plan import planner_of
from ..methods.table import METHODS, Method
from ..physics.fan import FanBeam
from ..physics.optics import Collimator, reach_of
from ..physics.pinhole import Pinhole
from ..physics.rebinning import can_be_rebinned

_SAMPLED_SLICES = 16
# Noise as a share of the signal. Below this, an exact formula's gain outweighs its streaks.
_NOISE_FREE = 0.02
# Sharp edges on a coarse grid pass for this much noise. No camera gives such data in whole counts.
_SAMPLING = 0.06


def needs_iterations(scan: Acquisition, collimator: Collimator | None) -> str | None:
    """Why no analytic method can take the scan, if none can."""
    if isinstance(collimator, Pinhole):
        return "a pinhole's rays cross slices, which only an iterative method can model"
    if isinstance(collimator, FanBeam):
        geometry = Geometry(
            Grid.checked(1, (scan._voxels.side,) * 2, scan._voxels.pixel_size),
            Detector.checked(scan.projections.shape[2], 1, None),
            checked_angles(scan.angles),
        )
        rays = collimator._sharp._optics(geometry, flat=True)
        if not can_be_rebinned(geometry, rays.distances, rays.focal_bins):
            return "the arc is under half a turn plus the fan's angle, which rebinning needs"
    return None


def candidates(name: str, corrected: bool, iterative: bool = False) -> list[Method]:
    """The methods that `name` may stand for. One that cannot go with the map is refused."""
    one_of("method", name, ("auto", *METHODS))
    if name == "auto" and iterative:
        return [METHODS["osem"], METHODS["pml"]]
    if name == "auto":
        return [METHODS[key] for key in (("chang", "novikov", "noo") if corrected else ("fbp",))]
    method = METHODS[name]
    if corrected and "attenuation" not in method.options:
        raise ValueError(f"{name} takes no attenuation; drop the map, or drop {named('method')}.")
    if not corrected and method.analytic and "attenuation" in method.options:
        raise ValueError(
            f"{name} needs the attenuation; add {named('attenuation')}, or use the method fbp."
        )
    return [method]


def taking(methods: list[Method], options: Collection[str]) -> list[Method]:
    """Those that take all the options; if there is none, the nearest one refuses."""
    nearest = min(methods, key=lambda method: len(set(options) - set(method.options)))
    nearest.refuse_unknown(options)
    return [method for method in methods if set(options) <= set(method.options)]


def denoiser_of(options: Mapping[str, Any]) -> str | None:
    """For an analytic method. Unlike its own function, a scan is filtered by default."""
    denoise = options.get("denoise", "wiener")
    return None if denoise == "none" else denoise


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str
    noisy: bool


def choose(methods: list[Method], scan: Acquisition, arguments: Mapping[str, Any]) -> Choice:
    """It looks at a few slices only, so that a scan on disk gets the same choice."""
    slices = scan.projections.shape[1]
    rows = np.unique(np.linspace(0, slices - 1, _SAMPLED_SLICES).round().astype(int)).tolist()
    counts = np.concatenate([scan.projections[:, i : i + 1] for i in rows], axis=1)
    counts = np.nan_to_num(real_array("projections", counts, finite=False), posinf=0, neginf=0)
    angles = real_array("angles", scan.angles, (1,)).astype(float)
    noise = noise_of(counts, None, angles) if len(angles) == len(counts) else 0
    noisy = noise > (_NOISE_FREE if (counts == np.rint(counts)).all() else _SAMPLING)
    by_name = {method.name: method for method in methods}
    if len(methods) == 1:
        only = "there is no map" if "fbp" in by_name else "it alone takes these options"
        return Choice(methods[0], only, noisy)

    closed, maps = orbit_of(angles).closed, arguments["attenuation"]
    sample = np.concatenate([maps[i : i + 1] for i in rows])
    wider = arguments["output_size"] > scan._voxels.side
    truncated = looks_truncated(*edge_summary(counts))
    preferences = [
        ("noo", truncated and wider, "the scan is truncated, and the body uniform"),
        ("chang", noisy and closed, f"it is the steadiest under this noise ({noise:.0%} a bin)"),
        ("noo", not (closed or noisy), "it is exact for a half scan of a uniform body"),
        ("chang", not closed, "it solves less than a circle with any map"),
        ("chang", reach_of(arguments.get("collimator")) > 0, "it is the steadiest on blurred data"),
        ("chang", truncated, "it is the steadiest on truncated data"),
        ("novikov", True, "it is exact, and this full circle has little noise"),
    ]
    return next(
        Choice(by_name[name], reason, noisy)
        for name, applies, reason in preferences
        if applies and (name != "noo" or _noo_serves(scan, counts, sample, rows, arguments))
    )


def _noo_serves(
    scan: Acquisition, counts: Array, maps: Array, rows: list[int], arguments: Mapping[str, Any]
) -> bool:
    """Whether it would run without complaint: on a uniform body, all the views and some region."""
    center = np.asarray(scan.center)[rows] if np.asarray(scan.center).size > 1 else scan.center
    geometry = {name: arguments[name] for name in ("pixel_size", "output_size")}
    if isinstance(fan := arguments.get("collimator"), FanBeam):
        geometry["collimator"] = fan._sharp
    complaints: list[str] = []
    try:
        with warnings_to(complaints.append):
            planner_of(METHODS["noo"].function)(
                counts, scan.angles, maps, center=center, **geometry
            )
    except ValueError:
        return False
    return not complaints
