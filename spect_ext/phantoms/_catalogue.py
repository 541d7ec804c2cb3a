"""The phantoms of the papers. Lengths are in cm and attenuation in 1/cm unless stated."""

from dataclasses import replace

import numpy as np

from .._base.validation import whole
from ._phantom import Phantom, Stack
from ._shapes import Bell, Ellipse

_SOFT_TISSUE = 0.15


def _disc(x: float, y: float, radius: float, activity: float, attenuation: float = 0) -> Ellipse:
    return Ellipse(x, y, radius, radius, 0, activity, attenuation)


def _torso(lung: float, girth: float = 1, lungs: float = 1, heart: float = 1) -> Phantom:
    """The thorax with its parts scaled; lungs of attenuation `lung`."""
    shapes = [Ellipse(0, 0, 15 * girth, 11.25 * girth, 0, 1, _SOFT_TISSUE)]
    shapes += [_disc(0, y * girth, 1.25, 0, 0.02) for y in (8.5, -7.5)]
    shapes += [
        Ellipse(x, 1, 4.4 * lungs, 5 * lungs, 0, -1, lung - _SOFT_TISSUE) for x in (-7.5, 7.5)
    ]
    if heart > 0:
        shapes += [_disc(0.3, 3, 2.6 * heart, 7), _disc(0.3, 3, 1.5 * heart, -7)]
    return Phantom(shapes, 32)


def thorax() -> Phantom:
    """Kunyansky's thorax, with lungs of 0.01 /cm. The positions and the heart are ours."""
    return _torso(lung=0.01)


def chest() -> Phantom:
    """The chest of Guillement and Novikov: the thorax with lungs of 0.04 /cm."""
    return _torso(lung=0.04)


def thorax_3d(slices: int) -> Stack:
    """A thorax whose girth, lungs and heart change from slice to slice."""
    heights = (2 * np.arange(whole("slices", slices)) + 1) / slices - 1
    return Stack(
        [
            _torso(
                lung=0.04,
                girth=0.97 + 0.03 * z,
                lungs=np.sqrt(1 - ((z + 0.2) / 1.3) ** 2),
                heart=np.sqrt(max(1 - ((z - 0.1) / 0.6) ** 2, 0)),
            )
            for z in heights
        ]
    )


def uniform(phantom: Phantom, mu: float = _SOFT_TISSUE) -> Phantom:
    """The same activity, with attenuation `mu` throughout the phantom's first shape."""
    body, *rest = phantom.shapes
    if not isinstance(body, Ellipse):
        raise ValueError("phantom starts with a Bell; put the body's Ellipse first.")
    inner = [replace(s, attenuation=0) if isinstance(s, Ellipse) else s for s in rest]
    return Phantom([replace(body, attenuation=mu), *inner], phantom.field)


def kunyansky(number: int) -> Phantom:
    """Kunyansky's activity 1 (an even body) or 2 (discs and bells) in the thorax's map.

    He gives no positions for the second; they are ours.
    """
    organs = [replace(s, activity=0) for s in thorax().shapes[:5]]
    if _first_or_second(number) == 1:
        return Phantom([replace(organs[0], activity=1), *organs[1:]], 32)
    bells = [Bell(-7, 2, 4), Bell(1, -5, 3), Bell(6, 5, 2), Bell(-2, 7, 1.2), Bell(11.5, -2, 1.5)]
    discs = [_disc(0.5, 1.5, 1.8, 0.8), _disc(7, -3, 1.1, 1), _disc(-7, -6, 0.7, 1)]
    return Phantom([*organs, *bells, *discs], 32)


def utah() -> Phantom:
    """The Utah phantom of Guillement and Novikov. The small discs' size and place are a guess."""
    return Phantom(
        [_disc(0, 0, 10, 1, 0.16), _disc(-5, 0, 2.2, -1, 0.47), _disc(5, 0, 2.2, -1, 0.15)], 24
    )


def champley(number: int) -> Phantom:
    """Champley's experiment 1 (after Natterer) or 2, in a field of 35 cm."""
    first = [
        (0, 0, 0.96, 0.8, 0, 0.1, 0.1),
        (-0.45, 0, 0.25, 0.35, 0, -0.1, -0.1),
        (0.45, 0, 0.27, 0.27, 0, -0.1, -0.1),
        (0.1, -0.4, 0.13, 0.13, 0, 0.9, 0),
    ]
    second = [
        (0, 0, 0.8, 0.95, 0, 0, 0.1),
        (0, 0, 0.75, 0.9, 0, 0.5, -0.075),
        (-0.1, 0.4, 0.3, 0.3, 0, 0.5, 0),
        (0.2, 0.1, 0.15, 0.5, -20, -0.35, 0),
        (-0.2, -0.1, 0.12, 0.12, 0, 0.25, 0),
        (0.53, -0.5, 0.05, 0.2, -29, 0.25, 0),
        (-0.08, -0.55, 0.06, 0.03, 0, -0.15, 0),
        (0.08, -0.55, 0.03, 0.06, 0, 0.4, 0),
        (0, -0.12, 0.12, 0.5, 0, 0, 0.035),
        (-0.25, -0.54, 0.25, 0.05, 0, 0, 0.035),
        (0.27, -0.54, 0.27, 0.05, 0, 0, 0.035),
        (-0.35, 0.2, 0.2, 0.3, -20, 0, 0.025),
    ]
    half_width = 17.5
    rows = np.array(first if _first_or_second(number) == 1 else second)
    rows[:, :4] *= half_width
    return Phantom([Ellipse(*row) for row in rows.tolist()], 2 * half_width)


def rullgard() -> Phantom:
    """Discs for Rullgård's experiment: a field of width 1 and attenuation 3. The discs are ours."""
    inner = [(0.15, 0.1, 0.12, 1), (-0.2, -0.1, 0.08, -0.6), (0, -0.28, 0.05, 1.5)]
    return Phantom([_disc(0, 0, 0.45, 1, 3), *(_disc(*row) for row in inner)], 1)


def noo(mu: float = _SOFT_TISSUE) -> Phantom:
    """The SPECT Shepp-Logan phantom of Noo et al., table 1, with attenuation `mu` in the head."""
    rows = [
        (0, 0, 6.9, 9.2, 0, 0.5),
        (0, -0.184, 6.624, 8.74, 0, -0.2),
        (2.2, 0, 3.1, 1.1, 72, -0.2),
        (-2.2, 0, 4.1, 1.6, 108, -0.2),
        (0, 3.5, 2.1, 2.5, 0, 0.1),
        (0, 1, 0.46, 0.46, 0, 0.1),
        (0, -1, 0.46, 0.46, 0, 0.1),
        (-0.8, -6.05, 0.46, 0.23, 0, 0.1),
        (0, -6.05, 0.23, 0.23, 0, 0.1),
        (0.6, -6.05, 0.23, 0.46, 0, 0.1),
    ]
    return uniform(Phantom([Ellipse(*row) for row in rows], 20), mu)


def _first_or_second(number: int) -> int:
    if number not in (1, 2):
        raise ValueError(f"number is {number!r}, but the paper has two phantoms; pass 1 or 2.")
    return number
