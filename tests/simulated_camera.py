"""Noisy scans from the simulated camera, and the figures that judge their images."""

import numpy as np

import spect_ext as sx

PIXEL, COUNTS_PER_BQ = 0.442, 90e-6


class Study:
    def __init__(self, data_dir, name="torso", seconds=15):
        stored, rng = (
            np.load(data_dir / "simulated-camera" / f"{name}.npz"),
            np.random.default_rng(0),
        )
        primary, self.scatter, lower = (
            seconds * stored[key].astype(np.float32) for key in ("primary", "scatter", "lower")
        )
        self.counts = rng.poisson(primary + self.scatter).astype(np.float32)
        self.lower = rng.poisson(lower).astype(np.float32)
        self.angles, self.mu = stored["angles"], stored["attenuation"].astype(np.float32)
        self.truth = stored["activity"].astype(float) * COUNTS_PER_BQ * PIXEL**3 * seconds
        self.regions, self.names = stored["regions"], stored["names"].tolist()
        self.collimator = sx.GaussianCollimator.from_holes(0.111, 2.405, 0.38, stored["radii"])

    def error(self, image):
        return sx.phantoms.error(image[4:-4], self.truth[4:-4], self.regions[4:-4] > 0)

    def recovery(self, image, name):
        region = self.regions == self.names.index(name)
        return image[region].mean() / self.truth[region].mean()
