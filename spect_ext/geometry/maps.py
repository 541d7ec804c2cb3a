"""Checks of attenuation maps: their shape, and whether their units can be right."""

import functools

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base.arrays import Array
from .._base.messages import warn
from .._base.validation import real_array
from .grid import Grid
from .slices import review

# 65 cm of water at 140 keV: beyond any patient.
_LIKELY_DEPTH = 10.0
_UNITS_CURE = (
    "attenuation * pixel_size must be per pixel: give 1/cm with pixel_size in cm, "
    "and convert CT numbers or scaled integers first"
)


def checked_maps(name: str, maps: ArrayLike) -> Array:
    if np.isscalar(maps):
        raise ValueError(
            f"{name} is one number, but a 2-D or 3-D map is needed; "
            "spect_ext.uniform_map makes one from the data and a number."
        )
    return real_array(name, maps, (2, 3))


def fitted_maps(
    maps: Array | None, grid: Grid, dtype: DTypeLike, flat: bool
) -> tuple[Array | None, Array]:
    """For each slice, an attenuation map and its largest optical depth."""
    if maps is None:
        return None, np.zeros(grid.slices)
    if flat and maps.ndim == 3:
        raise ValueError(
            f"attenuation has shape {maps.shape}, but there is one slice; pass it 2-D."
        )
    fitted = grid.fitted("attenuation", maps.astype(dtype, copy=False))
    depths = plausible_depths("attenuation", maps, grid.pixel_size)
    return fitted, np.broadcast_to(depths, grid.slices)


def plausible_depths(name: str, maps: Array, pixel_size: float) -> Array:
    """Each slice's largest optical depth along a row or column, once the units look right."""
    maps = maps.reshape(-1, *maps.shape[-2:])
    by_row, by_column = (np.einsum(f"krc->k{kept}", maps) for kept in "rc")
    depths = np.maximum(by_row.max(axis=1), by_column.max(axis=1)).astype(float) * pixel_size
    extremes = maps.min(axis=(1, 2)), maps.max(axis=(1, 2))
    review(functools.partial(_judge_units, name, pixel_size), *extremes, by_row.sum(axis=1), depths)
    return depths


def _judge_units(
    name: str, pixel_size: float, lows: Array, highs: Array, totals: Array, depths: Array
) -> None:
    least, depth = float(lows.min()), float(depths.max())
    if least * pixel_size < -1 or totals.sum() < 0:
        raise ValueError(
            f"{name} goes down to {least:.4g}, so it looks like CT numbers; {_UNITS_CURE} "
            "(spect_ext.io.ct_to_attenuation does so)."
        )
    if least < -highs.max() / 2:
        warn(f"{name} goes down to {least:.3g}, but no material has a negative value; clip it.")
    if depth > _LIKELY_DEPTH:
        warn(
            f"{name} gives an optical depth of {depth:.3g}, where a patient gives at most about 8, "
            f"so its units are likely wrong; {_UNITS_CURE}."
        )


def invertible_depth(depth: float) -> None:
    """Refuse a body so opaque that undoing its attenuation would overflow."""
    if depth > 5 * _LIKELY_DEPTH:
        raise ValueError(
            f"attenuation gives an optical depth of {depth:.3g}, through which no photon passes, "
            f"so its units are likely wrong; {_UNITS_CURE}."
        )
