"""What a front end needs to reconstruct a volume a few slices at a time."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._operators.denoise import SLAB
from .._operators.fluorescence import FluorescenceWeights
from .._validation import Array, positive
from .em import POST_FILTER_REACH

# The axis of slices of each option that has one, by the option's number of dimensions.
_SLICE_AXES = {
    "attenuation": {1: 0, 3: 0},
    "center": {1: 0},
    "initial": {3: 0},
    "support": {3: 0},
    "measured": {3: 1},
    "scatter": {3: 1},
    "weights": {4: 1},
}
# Slabs that start at a multiple of this are denoised as the whole volume is.
ALIGNMENT = SLAB // 2


def slice_axes(options: Mapping[str, Any]) -> dict[str, int]:
    """For each option that is an array with an entry per slice, the axis of those."""
    axes = {
        name: _SLICE_AXES[name].get(np.ndim(options[name]))
        for name in _SLICE_AXES
        if name in options and not callable(options[name])
    }
    return {
        name: axis
        for name, axis in axes.items()
        if axis is not None and np.shape(options[name]) != (1,)
    }


def slice_counts(options: Mapping[str, Any]) -> dict[str, int]:
    """How many slices each option has, of those that have any."""
    counts = {name: np.shape(options[name])[axis] for name, axis in slice_axes(options).items()}
    if callable(options.get("weights")):
        shape = np.shape(options["weights"](0.0))
        counts |= {"weights": shape[0]} if len(shape) == 3 else {}
    return counts


def cut_options(options: Mapping[str, Any], slices: slice) -> dict[str, Any]:
    cut = dict(options)
    for name, axis in slice_axes(options).items():
        cut[name] = np.asarray(options[name])[(slice(None),) * axis + (slices,)]
    if callable(options.get("weights")):
        cut["weights"] = _cut_function(options["weights"], slices, options.get("workers") or 1)
    return cut


def _cut_function(
    weights: Callable[[float], Any], slices: slice, workers: int
) -> Callable[[float], Array]:
    if isinstance(weights, FluorescenceWeights):
        return weights._of_slices(slices, workers)

    def of_slices(angle: float) -> Array:
        values = np.asarray(weights(angle))
        return values[slices] if values.ndim == 3 else values

    return of_slices


def is_blank(options: Mapping[str, Any]) -> bool:
    """Whether a mask leaves nothing to do: an error for a volume, but not for a slab of it."""
    masks = (options.get(name) for name in ("support", "measured"))
    return any(isinstance(mask, np.ndarray) and not mask.any() for mask in masks)


def couples_all(options: Mapping[str, Any]) -> str | None:
    """The option, if any, through which every slice depends on all the others."""
    if getattr(options.get("prior"), "across_slices", False):
        return "prior"
    return next((name for name in ("collimator", "callback") if options.get(name)), None)


def overlaps(options: Mapping[str, Any]) -> dict[str, int]:
    """For each option that reaches a limited way across slices, how many slices that is."""
    reach = {}
    if options.get("denoise") is not None:
        reach["denoise"] = SLAB
    if isinstance(options.get("initial"), str):
        reach["initial"] = SLAB
    if options.get("post_filter"):
        spacing = options.get("slice_spacing") or options.get("pixel_size", 1)
        width = positive("post_filter", options["post_filter"]) / positive("slice_spacing", spacing)
        reach["post_filter"] = math.ceil(POST_FILTER_REACH * width)
    return reach
