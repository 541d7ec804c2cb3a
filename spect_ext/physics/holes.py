"""The makers' parallel-hole collimators, and what their lead does at a photon's energy."""

import math

import numpy as np

from .._base.messages import warn
from .._base.validation import number, one_of

# A hole's diameter, a septum's thickness and their length, in cm.
HOLES = {
    "siemens-lehr": (0.111, 0.016, 2.405),
    "siemens-leap": (0.145, 0.02, 2.405),
    "siemens-me": (0.294, 0.114, 4.064),
    "siemens-he": (0.4, 0.2, 5.97),
    "ge-lehr": (0.15, 0.02, 3.5),
    "ge-legp": (0.19, 0.02, 3.5),
    "ge-megp": (0.3, 0.105, 5.8),
    "ge-hegp": (0.4, 0.18, 6.6),
}
# Lead's attenuation in 1/cm by keV, around its K edge (Elam, Ravel and Sieber, 2002).
_LEAD = {
    20: 980.2, 30: 344.1, 40: 163.0, 60: 56.97, 88: 21.68, 88.01: 87.19, 100: 62.98,
    150: 22.87, 200: 11.34, 300: 4.576, 400: 2.636, 500: 1.831, 600: 1.416,
}  # fmt: skip
_INTRINSIC_FWHM, _AT_ENERGY = 0.38, 140.5
_MOST_PENETRATION = 0.05  # the usual rule of design


def named_holes(name: str, energy: float) -> tuple[float, float, float]:
    """The holes' diameter and effective length, and the crystal's FWHM, in cm."""
    one_of("name", name.lower() if isinstance(name, str) else name, HOLES)
    energy = number("energy", energy)
    if not min(_LEAD) <= energy <= max(_LEAD):
        raise ValueError(
            f"energy is {energy:g}; pass it in keV, from {min(_LEAD)} to {max(_LEAD)}."
        )
    diameter, septum, length = HOLES[name.lower()]
    mu = math.exp(np.interp(math.log(energy), np.log([*_LEAD]), np.log([*_LEAD.values()])))
    crossing = math.exp(-mu * septum * length / (2 * diameter + septum))  # on the shortest path
    if crossing > _MOST_PENETRATION:
        warn(
            f"energy is {energy:g} keV, at which up to {crossing:.0%} of the photons cross a "
            f"septum of {name}, and a Gaussian leaves out their tails; use a MeasuredCollimator."
        )
    # The position's error comes from counting the light, which is proportional to the energy.
    return diameter, length - 2 / mu, _INTRINSIC_FWHM * math.sqrt(_AT_ENERGY / energy)
