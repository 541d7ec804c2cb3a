"""A gamma line: how tissue stops and scatters it, and what a window accepts of it.

Energies are in keV and lengths in cm. A shift is the growth of a photon's wavelength in Compton
wavelengths, to which a scatter adds 1 - cos(angle).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._base.arrays import Array
from .._base.messages import named
from .._base.validation import number, positive, real_array

_ELECTRON_KEV = 510.999
_ELECTRON_RADIUS = 2.81794e-13
_LINES = (70, 400)
_QUOTED_AT = 140.0  # data sheets give the energy resolution for Tc-99m
_WORST_RESOLUTION = 0.5
_LOWEST_FOLLOWED = 30.0
_TAIL = 3.0  # photons are followed to this many sigmas below the window
_SHIFTS, _COSINES, _TILTS = 64, 1024, 64


def _cross_section(energy: ArrayLike) -> Array:
    """Klein and Nishina's, of one free electron."""
    k = np.asarray(energy) / _ELECTRON_KEV
    log = np.log1p(2 * k)
    bracket = (1 + k) / k**2 * (2 * (1 + k) / (1 + 2 * k) - log / k)
    bracket += log / (2 * k) - (1 + 3 * k) / (1 + 2 * k) ** 2
    return 2 * np.pi * _ELECTRON_RADIUS**2 * bracket


@dataclass(frozen=True)
class Material:
    """Free electrons, and two powers of the energy for all else that takes a photon away.

    The powers are fitted to the tables of Elam, Ravel and Sieber from 30 to 400 keV.
    """

    electrons: float  # in a cubic cm
    cubic: float
    square: float

    def compton(self, energy: ArrayLike) -> Array:
        return self.electrons * _cross_section(energy)

    def attenuation(self, energy: ArrayLike) -> Array:
        ratio = 100 / np.asarray(energy)
        return self.compton(energy) + self.cubic * ratio**3 + self.square * ratio**2


WATER = Material(3.3429e23, 0.004284, 0.001375)
BONE = Material(5.9523e23, 0.05760, 0.005282)


@dataclass(frozen=True)
class Line:
    energy: float
    window: tuple[float, float]
    resolution: float  # the FWHM over the energy, at 140 keV

    @classmethod
    def checked(cls, energy: float, window: ArrayLike, resolution: float) -> "Line":
        energy = number(named("energy"), energy)
        if not _LINES[0] <= energy <= _LINES[1]:
            raise ValueError(
                f"{named('energy')} is {energy:g}, but scatter is modelled for lines from "
                f"{_LINES[0]} to {_LINES[1]} keV; give it in keV, or use triple_window."
            )
        limits = real_array(named("window"), window).astype(float)
        if limits.shape != (2,) or not 0 <= limits[0] < limits[1]:
            raise ValueError(
                f"{named('window')} is {window!r}; pass its lower and upper limits in keV, such "
                f"as ({0.9 * energy:.4g}, {1.1 * energy:.4g})."
            )
        if not limits[0] < energy < limits[1]:
            raise ValueError(
                f"{named('energy')} is {energy:g} keV, outside the {named('window')} of "
                f"{limits[0]:g} to {limits[1]:g} keV; pass the photopeak's window and its line."
            )
        resolution = positive(named("energy_resolution"), resolution, or_zero=True)
        if resolution > _WORST_RESOLUTION:
            raise ValueError(
                f"{named('energy_resolution')} is {resolution:g}, wider than any camera's; "
                "give the FWHM as a share of 140 keV, such as 0.095 for 9.5%."
            )
        return cls(energy, (float(limits[0]), float(limits[1])), resolution)

    @property
    def wavelength(self) -> float:
        return _ELECTRON_KEV / self.energy

    @property
    def per_cosine(self) -> float:
        """What makes Klein and Nishina's bracket a probability density in the angle's cosine."""
        return float(np.pi * _ELECTRON_RADIUS**2 / _cross_section(self.energy))

    def compton_coefficients(self, attenuation: Array) -> Array:
        """Compton's part of a map: of water at any density, or above that of water and bone."""
        water, bone = (float(material.attenuation(self.energy)) for material in (WATER, BONE))
        in_water, in_bone = (float(material.compton(self.energy)) for material in (WATER, BONE))
        mixed = in_water + (attenuation - water) * ((in_bone - in_water) / (bone - water))
        return np.minimum(attenuation * (in_water / water), mixed)

    @functools.cached_property
    def shifts(self) -> Array:
        """Evenly spaced, as far as the window can see."""
        lowest = max(self.window[0] - _TAIL * float(self._sigma(self.window[0])), _LOWEST_FOLLOWED)
        return np.linspace(0, _ELECTRON_KEV / lowest - self.wavelength, _SHIFTS)

    def _sigma(self, energy: ArrayLike) -> Array:
        fwhm = self.resolution * np.sqrt(_QUOTED_AT * np.asarray(energy))
        return np.maximum(fwhm / math.sqrt(8 * math.log(2)), 1e-6)

    def accepted(self, shifts: Array) -> Array:
        """The chance of being counted, over that of an unscattered photon."""

        def chance(energy: Array) -> Array:
            low, high = ((limit - energy) / self._sigma(energy) for limit in self.window)
            return ndtr(high) - ndtr(low)

        return chance(_ELECTRON_KEV / (self.wavelength + shifts)) / chance(np.array(self.energy))

    def softening(self, shifts: Array) -> Array:
        """Water's attenuation, over that for an unscattered photon."""
        energies = _ELECTRON_KEV / (self.wavelength + shifts)
        return WATER.attenuation(energies) / WATER.attenuation(self.energy)

    def counted(self, shifts: Array, cosines: Array) -> Array:
        """Counts per steradian at each angle, for a path of unit Compton depth at the line."""
        kept = (self.wavelength + shifts) / (self.wavelength + shifts + 1 - cosines)
        bracket = kept**2 * (kept + 1 / kept - 1 + cosines**2)
        return bracket * self.per_cosine / (2 * np.pi) * self.accepted(shifts + 1 - cosines)

    def responses(self) -> Array:
        """By shift and cosine: `counted`, and that times the extra attenuation on the way out."""
        shifts, cosines = self.shifts[:, None], (np.arange(_COSINES) + 0.5) * 2 / _COSINES - 1
        counted = self.counted(shifts, cosines)
        counted[counted < 1e-9] = 0  # subnormal numbers would slow the tally
        extra = self.softening(shifts + 1 - cosines) - 1
        return np.stack([counted, counted * extra], axis=-1).astype(np.float32)

    def typical_angle(self) -> float:
        """The root mean square of the first deflection among the photons counted."""
        angles = np.linspace(0, np.pi, 721)
        weights = self.counted(np.zeros(1), np.cos(angles)) * np.sin(angles)
        return float(np.sqrt(weights @ angles**2 / max(weights.sum(), 1e-300)))

    def tilts(self) -> Array:
        """Limits of equally likely axial cosines, closer where a photon is likelier to count."""
        tilts, turns = np.linspace(-1, 1, 201), np.linspace(0, np.pi, 90)
        cosines = np.sqrt(1 - tilts[:, None] ** 2) * np.cos(turns)
        worth = self.counted(np.zeros(1), cosines).mean(axis=1)
        density = worth + 0.15 * worth.max()  # steep photons still count after two scatters
        ranks = np.append(0, np.cumsum(density[1:] + density[:-1]))
        return np.interp(np.linspace(0, ranks[-1], _TILTS + 1), ranks, tilts)
