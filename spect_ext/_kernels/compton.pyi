"""What compton.pyx offers. Its docstrings say what the arguments hold."""

from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

class Transport:
    def __init__(
        self,
        cells: _Array,
        cell_size: _Array,
        reach: float,
        by_shift: _Array,
        responses: _Array,
        cameras: _Array,
        shift_step: float,
        wavelength: float,
        per_cosine: float,
        orders: int,
    ) -> None: ...
    def follow(
        self,
        places: _Array,
        voxel: _Array,
        ends: _Array,
        falloff: float,
        tilts: _Array,
        offsets: _Array,
        key: int,
        first: int,
        tally: _Array,
    ) -> None: ...
