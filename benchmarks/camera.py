"""Errors, convergence and Bq/mL on the simulated camera's scans, which SPECT_EXT_DATA holds."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import spect_ext as sx

from .report import arguments, write_table

PIXEL, SENSITIVITY, WINDOW = 0.442, 90, (126.45, 154.55)
WINDOW_WIDTHS = {"lower_width": 18.45, "peak_width": 28.1}
TRUE_KBQ_ML = {"liver": 40, "myocardium": 70, "kidney": 55, "tumour": 60}
TRUE_KBQ_ML |= dict.fromkeys(("13 mm", "17 mm", "22 mm", "28 mm", "37 mm", "60 mm"), 96)


@dataclass
class Case:
    name: str
    seconds: float = 15
    rows: tuple[int, int] = (0, 64)

    def __post_init__(self):
        path = Path(os.environ["SPECT_EXT_DATA"], "simulated-camera", f"{self.name}.npz")
        stored, rows = np.load(path), slice(*self.rows)
        self.primary, self.scatter, self.lower = (
            self.seconds * stored[key][:, rows].astype(np.float32)
            for key in ("primary", "scatter", "lower")
        )
        self.angles, self.radii, self.names = (
            stored["angles"],
            stored["radii"],
            stored["names"].tolist(),
        )
        self.mu, self.activity = (
            stored[key][rows].astype(np.float32) for key in ("attenuation", "activity")
        )
        self.regions = stored["regions"][rows]
        self.truth = self.activity * SENSITIVITY * 1e-6 * PIXEL**3 * self.seconds
        self.collimator = sx.GaussianCollimator.named("siemens-lehr", 140.5, self.radii)

    @staticmethod
    def absent():
        """Why the scans cannot be read, if they cannot."""
        folder = os.environ.get("SPECT_EXT_DATA")
        if folder and Path(folder, "simulated-camera").is_dir():
            return None
        return "SPECT_EXT_DATA does not name a folder that holds simulated-camera"

    def counts(self, seed=0):
        return np.random.default_rng(seed).poisson(self.primary + self.scatter).astype(np.float32)

    def error(self, image):
        return sx.phantoms.error(image[4:-4], self.truth[4:-4], self.regions[4:-4] > 0)

    def lower_counts(self):
        return np.random.default_rng(1).poisson(self.lower).astype(np.float32)

    def quantifier(self, seed=0, labelled=True):
        """`quantify` with all its arguments, so that drawing the counts is no part of the call."""
        scan = sx.io.Acquisition(
            self.counts(seed), self.angles, PIXEL, PIXEL, radii=self.radii, window=(WINDOW,)
        )
        known = [i for i, name in enumerate(self.names) if name in TRUE_KBQ_ML]
        return functools.partial(
            sx.quantify,
            scan,
            self.mu,
            sensitivity=SENSITIVITY,
            collimator=self.collimator,
            regions=self.regions * np.isin(self.regions, known) if labelled else None,
            energy=140.5,
            half_life=1e6,  # these counts have no decay
            seconds_per_view=self.seconds,
        )


def images_of(case):
    given, blur = (
        (case.counts(), case.angles, case.mu),
        {"pixel_size": PIXEL, "collimator": case.collimator},
    )
    dual = sx.dual_window(case.lower_counts(), **WINDOW_WIDTHS)
    simulated = sx.estimate_scatter(*given, **blur, energy=140.5, window=WINDOW)
    analytic = {"pixel_size": PIXEL, "scatter": dual, "denoise": "wiener+image"}
    iterates = []
    sx.osem(
        *given,
        **blur,
        scatter=ndimage.gaussian_filter(dual, 1.5),
        iterations=10,
        callback=lambda image, _: iterates.append(image),
    )
    smoothed = (
        ndimage.gaussian_filter(image, sigma)
        for image in iterates
        for sigma in (0, 0.5, 0.75, 1, 1.3)
    )
    return {
        ("`novikov`, Wiener", "dual window"): sx.novikov(
            *given, **analytic | {"denoise": "wiener"}
        ),
        ("`auto`, which is `chang`", "dual window"): sx.chang(*given, **analytic),
        ("the same with the collimator", "dual window"): sx.chang(*given, **analytic | blur),
        ("`osem` with blur, tuned by the truth", "dual window"): min(smoothed, key=case.error),
        ("`pml` with blur", "simulated"): sx.pml(*given, **blur, scatter=simulated),
        ("`pml` with blur", "the true mean"): sx.pml(*given, **blur, scatter=case.scatter),
    }


def errors(output):
    cases = [Case("torso"), Case("torso", 2.5), Case("torso", 50), Case("spheres")]
    rows, recoveries = {}, {}
    for case in cases:
        for key, image in images_of(case).items():
            rows.setdefault(key, []).append(f"{case.error(image):.3f}")
            wall = case.regions == 4
            recoveries.setdefault(key, f"{image[wall].mean() / case.truth[wall].mean():.2f}")
    head = ("method", "scatter", *(f"{c.name}, {c.seconds:g} s" for c in cases), "myocardium")
    write_table(
        output / "camera.md", head, [(*key, *row, recoveries[key]) for key, row in rows.items()]
    )


def convergence(output):
    case, passes, rows = Case("torso"), (4, 6, 8, 10, 12, 16), []
    given = (case.counts(), case.angles, case.mu)
    model = {"pixel_size": PIXEL, "collimator": case.collimator, "scatter": case.scatter}
    for name, prior in {
        "beta 2, gamma 30": sx.RelativeDifferencePrior(2, 30),
        "auto": "auto",
    }.items():
        seen = []
        sx.pml(
            *given,
            **model,
            prior=prior,
            tolerance=1e-3,
            callback=lambda image, _, seen=seen: seen.append(image[case.regions > 0]),
        )
        limit = seen[-1]
        rows.append(
            (
                name,
                *(
                    f"{np.sqrt(np.mean((seen[n - 2] - limit) ** 2)) / limit.mean():.1%}"
                    for n in passes
                ),
            )
        )
    write_table(output / "convergence.md", ("prior", *map(str, passes)), rows)


def regions(output):
    rows = []
    for case in (Case("torso"), Case("spheres")):
        image, table = case.quantifier()()
        rows.append(
            (f"all of the {case.name}", f"{image.values.sum() / case.activity.sum():.3f}", "")
        )
        for region in table:
            name = case.names[region.label]
            means = (region.mean_bq_ml, region.corrected_bq_ml)
            rows.append((name, *(f"{mean / 1e3 / TRUE_KBQ_ML[name]:.3f}" for mean in means)))
    write_table(
        output / "regions.md",
        ("region", "mean over the truth", "corrected mean over the truth"),
        rows,
    )


def repeats(output):
    case, rows = Case("torso", rows=(12, 36)), []
    tables = [case.quantifier(seed)().regions for seed in range(50)]
    for found in zip(*tables, strict=True):
        means = np.array([(r.mean_bq_ml, r.corrected_bq_ml) for r in found])
        stated = (found[0].sd_bq_ml, found[0].corrected_sd_bq_ml)
        pairs = zip(stated, means.std(axis=0, ddof=1), strict=True)
        rows.append((case.names[found[0].label], *(f"{sd:.0f}" for pair in pairs for sd in pair)))
    head = ("region", "stated, Bq/mL", "found", "corrected: stated", "found")
    write_table(output / "repeats.md", head, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, convergence, regions, repeats)}
    args = arguments(__doc__, parts)
    for name in args.parts:
        parts[name](args.output)
