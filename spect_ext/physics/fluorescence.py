"""The weight of X-ray fluorescence tomography."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, private_copy
from .._base.docstrings import documented
from .._base.threads import thread_count
from .._base.validation import number, positive
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps, plausible_depths
from .rays import depths_to_camera


@documented
class FluorescenceWeights:
    """Self-absorption in X-ray fluorescence, as a function of the angle to pass as `weights`.

    The beam runs along the view's lines, in the direction ``(-sin(angle), cos(angle))``, and is
    absorbed on its way in. The fluorescence is absorbed on its way out to a distant detector.

    Parameters
    ----------
    incoming, outgoing : array_like, shape (rows, columns) or (slices, rows, columns)
        Attenuation per unit of length at the beam's energy and at the emission line's.
    detector_angle : float
        From the beam's direction to the detector's, counter-clockwise, in radians.
    $pixel_size
    $workers
    """

    def __init__(
        self,
        incoming: ArrayLike,
        outgoing: ArrayLike,
        detector_angle: float = np.pi / 2,
        *,
        pixel_size: float = 1.0,
        workers: int | None = None,
    ) -> None:
        self._pixel_size = positive("pixel_size", pixel_size)
        self._maps = [
            private_copy(checked_maps(name, maps))
            for name, maps in (("incoming", incoming), ("outgoing", outgoing))
        ]
        if self._maps[0].shape != self._maps[1].shape:
            raise ValueError(
                f"incoming has shape {self._maps[0].shape} but outgoing has "
                f"{self._maps[1].shape}; put both on the image's grid."
            )
        for name, maps in zip(("incoming", "outgoing"), self._maps, strict=True):
            plausible_depths(name, maps, self._pixel_size)
        self._turns = (np.pi, number("detector_angle", detector_angle))
        if abs(detector_angle) > 2 * np.pi:
            raise ValueError(f"detector_angle is {detector_angle:g}, like degrees; pass radians.")
        self._workers = thread_count(workers)

    def __call__(self, angle: float) -> Array:
        """Each pixel's weight in the view at `angle`, in radians."""
        depths = []
        for maps, turn in zip(self._maps, self._turns, strict=True):
            view = [(number("angle", angle) + turn) % (2 * np.pi)]
            geometry = Geometry.of_maps(maps, view, self._pixel_size)
            volume = maps.reshape(geometry.grid.volume_shape)
            depths.append(depths_to_camera(volume, geometry, self._workers).reshape(maps.shape))
        return np.exp(-depths[0] - depths[1])

    def _of_slices(self, slices: slice) -> "FluorescenceWeights":
        part = copy.copy(self)
        part._maps = [maps[slices] if maps.ndim == 3 else maps for maps in self._maps]
        part._workers = 1  # whoever splits the volume has the threads
        return part
