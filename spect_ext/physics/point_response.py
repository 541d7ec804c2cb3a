"""What a collimator makes of a point on the axis."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array
from ..geometry.detector import Detector
from ..geometry.layout import Geometry
from .measured import MeasuredCollimator
from .optics import Collimator, optics_of

_NEGLIGIBLE = 1e-5


def point_response(
    collimator: Collimator, geometry: Geometry, dtype: DTypeLike, flat: bool
) -> Array:
    """As (views, rows, bins), with odd sides and the point in the middle."""
    bins = geometry.detector.bins | 1
    rows = 1 if flat else bins
    grid = replace(geometry.grid, slices=rows, shape=(1, 1), axis=(0, 0))
    around = Geometry(grid, Detector.checked(bins, rows, None), geometry.angles)
    point = np.zeros(grid.volume_shape, dtype)
    point[rows // 2] = 1
    images = optics_of(collimator, around, flat).project(point, around, None, 1)
    lit = np.argwhere(images.max(axis=0) > _NEGLIGIBLE * images.max()) - (rows // 2, bins // 2)
    down, across = np.abs(lit).max(axis=0)
    top, left = rows // 2 - down, bins // 2 - across
    images = images[:, top : rows - top, left : bins - left]
    if isinstance(collimator, MeasuredCollimator):  # its tails reach past any detector
        return images
    return images / images.sum(axis=(1, 2), keepdims=True)
