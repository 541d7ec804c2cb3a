"""Test objects with exact projections, for trying the methods against a known truth."""

from ._catalogue import champley, chest, kunyansky, noo, rullgard, thorax, thorax_3d, uniform, utah
from ._measures import bias, error, poisson
from ._phantom import Phantom, Stack
from ._shapes import Bell, Ellipse

__all__ = [
    "Bell",
    "Ellipse",
    "Phantom",
    "Stack",
    "bias",
    "champley",
    "chest",
    "error",
    "kunyansky",
    "noo",
    "poisson",
    "rullgard",
    "thorax",
    "thorax_3d",
    "uniform",
    "utah",
]
