"""The shapes that phantoms are made of."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.validation import number, positive


@dataclass(frozen=True)
class Ellipse:
    """An ellipse of constant activity and attenuation. Overlapping shapes add up.

    Parameters
    ----------
    x, y : float
        The centre; x runs right and y runs up.
    a, b : float
        The semi-axes, along x and y before the turn.
    turn : float
        Counter-clockwise, in degrees.
    activity, attenuation : float
        What the ellipse adds inside itself; attenuation is per unit of length.
    """

    x: float
    y: float
    a: float
    b: float
    turn: float = 0.0
    activity: float = 0.0
    attenuation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("x", "y", "turn", "activity", "attenuation"):
            number(name, getattr(self, name))
        positive("a", self.a)
        positive("b", self.b)

    def _to_unit_disc(self, dx: Array, dy: Array) -> tuple[Array, Array]:
        cos, sin = np.cos(np.radians(self.turn)), np.sin(np.radians(self.turn))
        return (dx * cos + dy * sin) / self.a, (dy * cos - dx * sin) / self.b

    def _profile(self, x: Array, y: Array) -> Array:
        u, v = self._to_unit_disc(x - self.x, y - self.y)
        return (u * u + v * v <= 1).astype(float)

    def _crossings(self, cos: Array, sin: Array, s: Array) -> tuple[Array, Array]:
        """Where along its line each photon enters and leaves; equal on a miss."""
        u, v = self._to_unit_disc(s * cos - self.x, s * sin - self.y)
        du, dv = self._to_unit_disc(-sin, cos)
        speed = du * du + dv * dv
        middle = -(u * du + v * dv) / speed
        half = np.sqrt(np.maximum(middle**2 - (u * u + v * v - 1) / speed, 0))
        return middle - half, middle + half


@dataclass(frozen=True)
class Bell:
    """Kunyansky's smooth source, ``activity * (1 - r**2 / radius**2)**2``.

    Parameters
    ----------
    x, y : float
        The centre.
    radius : float
        Where the activity reaches zero.
    activity : float
        The value at the centre.
    """

    x: float
    y: float
    radius: float
    activity: float = 1.0

    def __post_init__(self) -> None:
        for name in ("x", "y", "activity"):
            number(name, getattr(self, name))
        positive("radius", self.radius)

    def _profile(self, x: Array, y: Array) -> Array:
        r2 = ((x - self.x) ** 2 + (y - self.y) ** 2) / self.radius**2
        return np.maximum(1 - r2, 0) ** 2

    def _crossings(self, cos: Array, sin: Array, s: Array) -> tuple[Array, Array]:
        return Ellipse(self.x, self.y, self.radius, self.radius)._crossings(cos, sin, s)
