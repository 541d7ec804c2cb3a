"""What a format has no field for, as JSON that our own files carry, so that they read back whole.

A format's own fields come first: a user may have edited them.
"""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from .._base.arrays import Array
from ._model import MM_PER_CM, Acquisition, Converging, Header, Volume, adopting

NAME = "spect-ext-annex"


def of_scan(scan: Acquisition) -> dict[str, Any]:
    return {
        "position_mm": _listed(scan.position),
        "rising": scan._rising,
        "radii_cm": _listed(scan.radii),
        "window_kev": _listed(scan.window),
        "corrected": scan._corrected,
        "converging": scan._converging and dataclasses.asdict(scan._converging),
        "study": scan._study.plain(),
    }


def _listed(values: Any) -> Any:
    return None if values is None else np.asarray(values, float).tolist()


def restored_header(header: Header, annex: Mapping[str, Any]) -> Header:
    """With whatever part of `of_scan` the annex has."""
    changes: dict[str, Any] = {"rising": bool(annex.get("rising", header.rising))}
    if annex.get("position_mm") is not None:
        changes["locate"] = functools.partial(_stated, _finite(annex["position_mm"], (3,)))
    if annex.get("radii_cm") is not None:
        radii = MM_PER_CM * _finite(annex["radii_cm"], (-1,))
        changes["runs"] = [replace(header.runs[0], radii=radii)]
    if annex.get("window_kev"):
        changes["windows"] = [tuple(map(tuple, _finite(annex["window_kev"], (-1, 2)).tolist()))]
    if annex.get("corrected"):
        changes["corrected"] = tuple(map(str, annex["corrected"]))
    if fields := annex.get("converging"):
        changes["converging"] = Converging(**fields | {"focus": tuple(fields["focus"])})
    with contextlib.suppress(ValueError):  # views were cut out, so the times are not theirs
        changes["study"] = header.study.updated(annex.get("study", {})).checked(header.shape[0])
    return replace(header, **changes)


def _stated(position: Array, pixel_mm: float) -> tuple[Array, None]:
    return position, None


def _finite(values: Any, shape: tuple[int, ...]) -> Array:
    return np.asarray_chkfinite(values, float).reshape(shape)


def of_volume(volume: Volume) -> dict[str, Any]:
    if volume.affine is None:
        return {}
    return {
        "shape": list(volume.values.shape),
        "affine": _listed(volume.affine),
        "placed": bool(volume.placed),
        "by_rows": volume._by_rows,
    }


def restored_volume(volume: Volume, annex: Mapping[str, Any], record: object = None) -> Volume:
    """With the place that the annex gives it, and the settings in our `record`, which is JSON."""
    volume = adopting(volume, settings={**volume.settings, **_settings(record)})
    if annex.get("placed") is False:
        volume = adopting(volume, placed=False, frame_of_reference=None)
    if "affine" not in annex or volume.affine is None:
        return volume
    affine = _finite(annex["affine"], (4, 4))
    # Plain arrays have no field for the rows' spacing.
    own, stored = (np.linalg.norm(a[:3, [0, 2]], axis=0) for a in (volume.affine, affine))
    if list((1, *volume.values.shape)[-3:]) != annex["shape"] or not np.allclose(own, stored, 1e-4):
        return volume
    by_rows = bool(annex.get("by_rows"))
    return adopting(volume, affine=affine, placed=bool(annex["placed"]), _by_rows=by_rows)


def is_ours(record: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(record, dict) and record.get("software") == "spect-ext"


def _settings(record: object) -> dict[str, Any]:
    with contextlib.suppress(TypeError, ValueError, RecursionError):
        found = json.loads(record) if isinstance(record, str | bytes) else record
        if is_ours(found):
            return {key: found[key] for key in found if key not in ("software", "version")}
    return {}
