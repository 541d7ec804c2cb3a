"""A small study whose true concentrations are known: a body with two organs, in Bq/mL."""

import datetime

import numpy as np
from scipy import ndimage, stats

import spect_ext as sx
from spect_ext import io
from spect_ext.io._model import adopting
from spect_ext.io._study import Study

PIXEL, SIZE, VIEWS, RADIUS, SECONDS, SENSITIVITY = 0.9, 32, 48, 16.0, 20.0, 90.0
HALF_LIFE, START = 6.0067 * 3600, datetime.datetime(2026, 3, 1, 10)
ANGLES = np.radians(np.arange(VIEWS) * 360 / VIEWS)
CONCENTRATIONS = {1: 60e3, 2: 30e3}
COLLIMATOR = sx.GaussianCollimator(0.03, 0.25, RADIUS)


class SmallStudy:
    def __init__(self, slices=10, scattered=False):
        z, y, x = PIXEL * (
            np.indices((slices, SIZE, SIZE))
            - np.reshape([slices - 1, SIZE - 1, SIZE - 1], (3, 1, 1, 1)) / 2
        )
        body = np.hypot((x - 0.5) / 11.5, (y + 0.3) / 8.5) < 1
        self.labels = (np.sqrt((x - 5) ** 2 + (y + 2) ** 2 + z**2) < 2) + 2 * (
            np.sqrt(((x + 4) / 1.3) ** 2 + (y - 1) ** 2 + (z / (slices / 10)) ** 2) < 3
        )
        self.truth = np.choose(self.labels, [8e3 * body, *CONCENTRATIONS.values()]).astype(
            np.float32
        )
        self.mu = np.float32(0.154) * body
        camera = {"pixel_size": PIXEL, "collimator": COLLIMATOR}
        longer = [np.pad(a, ((4, 4), (0, 0), (0, 0)), "edge") for a in (self.truth, self.mu)]
        rates = sx.project(longer[0], ANGLES, longer[1], **camera)[:, 4:-4]
        if scattered:
            line = {"energy": 140.5, "window": (126, 154), "photons": 100_000, "seed": 5}
            rates = rates + sx.simulate_scatter(self.truth, ANGLES, self.mu, **camera, **line)
        self.rates = rates * SENSITIVITY * 1e-6 * PIXEL**3

    def scan(self, seed=0, rows=slice(None), late=0.0, shift=0.0, **facts):
        """One head; `late` is in seconds. A `shift` moves the bed by a share of a row."""
        starts = SECONDS * np.arange(VIEWS)
        decay = 0.5 ** ((late + starts + SECONDS / 2) / HALF_LIFE)
        rates = self.rates
        if shift:  # by a spline, since a moved bed is no more blurred than another
            rates = ndimage.shift(rates, (0, -shift, 0), mode="nearest").clip(0)
        means = rates[:, rows] * SECONDS * decay[:, None, None]
        # One draw for each bin, so that rounding in a mean changes no other bin's count.
        counts = stats.poisson.ppf(np.random.default_rng(seed).random(means.shape), means)
        position = np.array([0, 0, -10 * PIXEL * ((rows.start or 0) + shift)])
        scan = io.Acquisition(
            counts.astype(np.float32),
            ANGLES,
            PIXEL,
            PIXEL,
            radii=np.full(VIEWS, RADIUS),
            window=((126.0, 154.0),),
            position=position,
        )
        usual = {
            "start": START + datetime.timedelta(seconds=late),
            "view_seconds": np.full(VIEWS, SECONDS),
            "view_starts": starts,
            "nuclide": "Tc-99m",
            "half_life_s": HALF_LIFE,
            "injection": START - datetime.timedelta(seconds=HALF_LIFE),
            "dose_mbq": 400.0,
            "weight_kg": 80.0,
        }
        return adopting(scan, _study=Study(**usual | facts))

    def placed(self, values):
        return self.scan().volume(values)
