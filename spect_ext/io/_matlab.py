"""Reads MATLAB files, whose arrays have no usual order of axes."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import warn
from .._base.optional import require

_NUMERIC = ("double", "single", "logical", "int", "uint")


def variables_of(path: Path) -> dict[str, Array]:
    """The numeric ones, with the axes in MATLAB's order."""
    with path.open("rb") as file:
        newest = file.read(10) == b"MATLAB 7.3"
    if newest:
        with require("h5py", "MATLAB 7.3").File(path, "r") as root:
            found: dict[str, Any] = {
                name: array for name, array in root.items() if _is_numeric(array)
            }
            within_memory(str(path), 2 * sum(array.nbytes for array in found.values()))
            return {name: np.asarray(array[()]).T for name, array in found.items()}
    matlab = require("scipy.io", "MATLAB")
    with path.open("rb") as file:
        shapes = {n: shape for n, shape, kind in matlab.whosmat(file) if kind.startswith(_NUMERIC)}
        within_memory(str(path), 16 * sum(map(math.prod, shapes.values())))
        loaded = matlab.loadmat(file, variable_names=list(shapes))
    return {name: loaded[name] for name in shapes}


def _is_numeric(array: Any) -> bool:
    text = array.attrs.get("MATLAB_class") in (b"char", "char")
    return hasattr(array, "dtype") and array.dtype.kind in "biuf" and not text


def views_first(data: Array, views: int | None, path: Path) -> Array:
    """MATLAB's own tools put the bins first and the views last; Python's do the opposite."""
    first, last = data.shape[0], data.shape[-1]
    if first != last and views in (first, last):
        return data if views == first else data.T
    # Every view has about the same total, while the bins' totals fall off toward the edges.
    spreads = [
        np.abs(values).sum(axis=tuple(range(1, data.ndim)), dtype=float).std() * len(values)
        for values in (data, data.T)
    ]
    order = ["views", "slices", "bins"] if data.ndim == 3 else ["views", "bins"]
    turned = bool(spreads[1] < spreads[0])
    warn(
        f"{path} does not name its axes; by its counts, its {' x '.join(map(str, data.shape))} "
        f"array is read as {' x '.join(order[::-1] if turned else order)}. Check that."
    )
    return data.T if turned else data


def slices_first(image: Array, path: Path) -> Array:
    if image.ndim != 3 or image.shape[0] != image.shape[1] == image.shape[2]:
        return image
    warn(
        f"{path} does not name its axes; its {' x '.join(map(str, image.shape))} array is read as "
        "rows x columns x slices, the way that MATLAB shows it. Check that."
    )
    return np.moveaxis(image, 2, 0)
