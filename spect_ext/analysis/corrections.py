"""What the consistency check may propose."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    """A change to the geometry or to the map. The default changes nothing.

    Attributes
    ----------
    reverse : bool
        The camera turns the other way from its start.
    turn : float
        Degrees to add to every angle, after any reversal.
    flip : str
        The axes along which to mirror the map: "x" (columns), "y" (rows), "z" (slices).
    shift : (float, float, float)
        How far to move the map after that, toward higher columns, rows and slices, in voxels.
    scale : float
        Multiplies the map.
    center : float
        Bins to add to `center`.
    """

    reverse: bool = False
    turn: float = 0
    flip: str = ""
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    center: float = 0.0
