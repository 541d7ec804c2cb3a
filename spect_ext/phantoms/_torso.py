"""A torso of ellipsoids, in cm: x toward its left, y toward its back, z toward its head.

The trunk and the spine have no ends, so any number of beds sees a body.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array

_ENDLESS = np.inf


@dataclass(frozen=True)
class Part:
    name: str
    middle: tuple[float, float, float]
    semi_axes: tuple[float, float, float]
    ct_number: float
    bq_ml: float
    label: int = 0  # in the image of regions


TRUNK = Part("trunk", (0.4, 0.6, 0), (16.5, 11, _ENDLESS), 20, 5e3)
# Each part takes the place of those before it.
PARTS = (
    Part("air", (0, 0, 0), (_ENDLESS, _ENDLESS, _ENDLESS), -1000, 0),
    TRUNK,
    Part("right lung", (-7.2, 1, 11), (5.6, 7, 9), -720, 1.5e3),
    Part("left lung", (8.6, 1.8, 11), (4.8, 6.4, 8.5), -720, 1.5e3),
    Part("spine", (0.4, 7.4, 0), (1.9, 1.9, _ENDLESS), 450, 8e3),
    Part("myocardium", (3.2, -3.6, 7.2), (4.2, 3.8, 4.4), 45, 70e3, label=1),
    Part("blood", (3.2, -3.6, 7.6), (2.7, 2.3, 3.1), 40, 6e3),
    Part("spleen", (10.6, 3.8, -0.8), (2.8, 3.6, 4.2), 50, 35e3, label=2),
    Part("liver", (-6.2, -1, -1), (8, 6.8, 5.2), 60, 45e3, label=3),
    Part("right kidney", (-5.6, 6, -9), (2.5, 2.2, 4.4), 35, 90e3, label=4),
    Part("left kidney", (5.8, 6, -7.4), (2.5, 2.2, 4.6), 35, 80e3, label=5),
    Part("tumour", (7.5, -4.6, -1), (1.7, 1.7, 1.7), 40, 140e3, label=6),
)
ORGANS = {part.label: part for part in PARTS if part.label}


def painted(values: Sequence[float] | Array, x: Array, y: Array, z: Array, samples: int) -> Array:
    """One value for each of `PARTS`, on the voxels with these evenly spaced centres.

    Each voxel is the mean of `samples` points along each axis. Axes need two voxels or more.
    """
    offsets = (np.arange(samples) + 0.5) / samples - 0.5
    x, y, depths = (centres[:, None] + offsets * (centres[1] - centres[0]) for centres in (x, y, z))
    in_plane = [_share(part, 0, x.ravel()) + _share(part, 1, y.ravel())[:, None] for part in PARTS]
    volume = np.empty((len(z), len(y), len(x)), np.float32)
    for image, heights in zip(volume, depths, strict=True):
        points = np.zeros((samples, y.size, x.size), np.float32)
        for part, value, used in zip(PARTS, values, in_plane, strict=True):
            for plane, left in zip(points, 1 - _share(part, 2, heights), strict=True):
                if left > 0:
                    plane[used <= left] = value
        rows = points.mean(axis=0).reshape(len(y), samples, -1).mean(axis=1)
        image[:] = sum(rows[:, first::samples] for first in range(samples)) / samples
    return volume


def _share(part: Part, axis: int, places: Array) -> Array:
    """One axis's term in the ellipsoid's equation."""
    return ((places - part.middle[axis]) / part.semi_axes[axis]) ** 2


def reach(angles: Array) -> Array:
    """How far the skin comes from the axis toward the camera, which at 0 is in front."""
    (x, y, _), (a, b, _) = TRUNK.middle, TRUNK.semi_axes
    sin, cos = np.sin(angles), np.cos(angles)
    return np.hypot(a * sin, b * cos) - x * sin - y * cos
