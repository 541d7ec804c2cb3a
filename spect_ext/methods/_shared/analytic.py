"""Lets a formula for parallel rays take a fan's data, and refuse a pinhole's."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.messages import named
from ..._base.validation import refuse_given
from ...geometry.margins import uncropped
from ...geometry.scan import Scan
from ...physics.fan import FanBeam
from ...physics.pinhole import Pinhole
from .plan import Arguments, Plan, reconstruction
from .restoration import Rebinned


def analytic(planner: Callable[Arguments, Plan]) -> Callable[Arguments, Array]:
    """`reconstruction`, for a planner that knows only parallel holes."""
    signature = inspect.signature(planner)

    @functools.wraps(planner)
    def for_any_holes(*args: Arguments.args, **keywords: Arguments.kwargs) -> Plan:
        collimator = keywords.get("collimator")
        refuse_pinhole(collimator, planner.__name__, "use osem, mlem or pml")
        if not isinstance(collimator, FanBeam):
            return planner(*args, **keywords)
        call = signature.bind(*args, **keywords)
        call.apply_defaults()
        call.arguments.update(_as_parallel(call.arguments, collimator))
        return planner(*call.args, **call.kwargs)

    return reconstruction(for_any_holes)


def refuse_pinhole(collimator: object, user: str, cure: str) -> None:
    if isinstance(collimator, Pinhole):
        raise ValueError(
            f"collimator is a Pinhole, whose rays cross slices, but {user} takes each slice from "
            f"its own row; {cure}."
        )


def _as_parallel(arguments: dict[str, Any], fan: FanBeam) -> dict[str, Any]:
    """The arguments that change when the fan's rays are sorted into parallel ones."""
    refuse_given(
        {"weights": arguments.get("weights")},
        "belong to views, which rebinning a FanBeam mixes; "
        f"give {named('attenuation')}, or use an iterative method",
    )
    wanted = inspect.signature(Scan.checked).parameters
    given = {name: value for name, value in arguments.items() if name in wanted}
    if arguments.get("exponential") or np.isscalar(given.get("attenuation")):
        given["attenuation"] = None  # a coefficient, which the method checks
    scan = Scan.checked(**given)
    rebinned = Rebinned.checked(scan, fan, arguments["scatter"])
    parallel, grid = rebinned.rays.as_parallel(scan, drop_blur=True), scan.geometry.grid
    rows = 0 if scan.flat else slice(None)
    changes = {
        "projections": parallel.projections[:, rows],
        "angles": parallel.geometry.angles,
        "center": None,
        "output_size": grid.shape,
        "image_center": grid.axis,
        "measured": None if parallel.measured is None else parallel.measured[:, rows],
        "support": uncropped(arguments.get("support"), grid.shape, scan.crop, start=False),
        "scatter": None,
        "collimator": rebinned,
    }
    return {name: value for name, value in changes.items() if name in arguments}
