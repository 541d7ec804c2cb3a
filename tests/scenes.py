"""Phantoms and measures that many tests share."""

import functools
from types import SimpleNamespace

import numpy as np

from spect_ext import RelativeDifferencePrior, phantoms
from spect_ext.methods.table import METHODS
from spect_ext.phantoms import Ellipse, Phantom, Stack

ALL = list(METHODS)
CORRECTING = [name for name in ALL if name != "fbp"]
ANALYTIC = [name for name in ALL if METHODS[name].analytic]
GENTLE_PRIOR = RelativeDifferencePrior(0.3, across_slices=False)
UNIFORM = ["tretiak_metz", "rullgard", "noo"]


def circle(views, start=0.0, arc=360.0):
    return np.radians(start + arc * np.arange(views) / views)


def lopsided(z=0.0, uniform=False):
    """No symmetry in the activity or the map; `z` from 0 to 1 changes both."""
    phantom = Phantom(
        [
            Ellipse(1.5 - z, -1, 12 - 2 * z, 9.5, 20, 1, 0.15),
            Ellipse(-4, 1, 3, 2.5 + z, 30, -0.8, -0.11),
            Ellipse(6, -3, 1.8, 1.8, 0, 0, 0.12),
            Ellipse(4, 4 - z, 2, 2, 0, 4, 0),
            Ellipse(-2, -5, 1.5, 1.5, 0, 2, 0),
        ],
        32,
    )
    return phantoms.uniform(phantom) if uniform else phantom


def scene(phantom, size, angles):
    return SimpleNamespace(
        angles=angles,
        truth=phantom.activity(size, oversample=4),
        mu=phantom.attenuation(size, oversample=4),
        data=phantom.attenuated_radon(angles, size, oversample=4),
        pixel=phantom.pixel_size(size),
    )


@functools.cache
def stack(slices, size=32, views=48, uniform=False):
    """Read-only float32, with another map in every slice."""
    layers = Stack([lopsided(z, uniform) for z in np.linspace(0, 1, slices)])
    made = scene(layers, size, circle(views, 10))
    for name in ("truth", "mu", "data"):
        setattr(made, name, getattr(made, name).astype(np.float32))
        getattr(made, name).flags.writeable = False
    return made


def options_for(method, made):
    """Keyword arguments that give `method` the scene's map."""
    options = {"pixel_size": made.pixel} | ({} if method == "fbp" else {"attenuation": made.mu})
    # Data without noise cannot set a prior.
    return options | ({"prior": GENTLE_PRIOR} if method == "pml" else {})


def rounding(method, usual=1e-4):
    """How far two runs may part. pml stops somewhere within its tolerance of the limit."""
    return 0.01 if method == "pml" else usual


def assert_close(found, wanted, tolerance):
    """Relative to the largest wanted value."""
    assert np.shape(found) == np.shape(wanted)
    assert np.abs(found - wanted).max() <= tolerance * np.abs(wanted).max()


def centroid(image):
    """Of what is above a tenth of the peak, as indices."""
    mass = np.maximum(image - image.max() / 10, 0)
    return np.array([(mass * index).sum() for index in np.indices(image.shape)]) / mass.sum()


def radii(size):
    return np.hypot(*(np.indices((size, size)) - (size - 1) / 2))
