"""Warnings about numbers that are possible one by one, but not for a camera and a patient."""

import math

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import named, warn
from ..io._model import Acquisition, Volume
from ..io._study import Study
from ..physics.body import interiors, matter
from ..physics.fan import FanBeam
from ..physics.gaussian import GaussianCollimator
from .beds import Joined

_WIDEST_ORBIT, _WIDEST_BLUR = 60, 2.5  # cm
_HEAVIEST = 500  # kg
_STRAY = 0.012  # of the activity


def doubt_the_collimator(collimator: object, scan: Acquisition, maps: Volume | None) -> None:
    """A pixel size of 1 may mean that all lengths are in pixels."""
    if scan.pixel_size == 1 or not isinstance(collimator, GaussianCollimator | FanBeam):
        return
    radii = np.asarray(collimator.radius)
    sigma = collimator.sigma0 + collimator.slope * radii.mean()
    if radii.max() > _WIDEST_ORBIT or sigma > _WIDEST_BLUR:
        warn(
            f"the collimator is {radii.max():.3g} cm from the axis and blurs by a sigma of "
            f"{sigma:.2g} cm there, beyond any camera; give its lengths and {named('radius')} in "
            "cm."
        )
    elif maps is not None and (middle := maps.values[len(maps.values) // 2][None]).any():
        body = interiors(np.asarray(middle), 1)[0]
        narrowest = min(body.any(axis=0).sum(), body.any(axis=1).sum()) * scan._voxels.pixel_size
        if radii.max() < 0.45 * narrowest and not body.all():
            warn(
                f"the collimator is {radii.max():.3g} cm from the axis, inside a body "
                f"{narrowest:.3g} cm across; correct {named('radius')}."
            )


def doubt_the_fit(joined: Joined, means: Array, image: Array, maps: Array) -> None:
    """`means` are the counts that `image` explains, on the scale of the scan's."""
    scan = joined.scan
    reach = 2 * math.ceil(0.8 / scan.pixel_size) + 1
    stray = image[~ndimage.maximum_filter(matter(maps, 1), reach)].sum(dtype=float)
    if stray > _STRAY * image.sum(dtype=float) > 0:
        warn(
            f"{stray / image.sum():.1%} of the activity lies beside the map's body, so the CT may "
            "cut the body off, or lie elsewhere; the image is too low near the missing part."
        )
    if joined.measured is None:
        return
    seen = [joined.measured[views].any(axis=(0, 2)) for views in joined.views]
    for views, rows in zip(joined.views, seen, strict=True):
        shared = rows & (np.sum(seen, axis=0) > 1)
        counted, fitted = (a[views][:, shared].sum(dtype=float) for a in (scan.projections, means))
        if abs(counted - fitted) > 0.05 * fitted + 5 * math.sqrt(fitted):
            warn(
                "the beds disagree on the activity where they overlap, so the numbers may be far "
                f"off; check {named('scan_start')} and {named('bed_positions')}."
            )


def doubt_the_dose(study: Study, megabecquerels: float) -> None:
    """Given the image's total at the injection."""
    if study.dose_mbq and not 1e-4 < megabecquerels / study.dose_mbq < 1.2:
        warn(
            f"the image holds {megabecquerels:.3g} MBq at the injection, but the dose is "
            f"{study.dose_mbq:.3g} MBq; check {named('dose')}, {named('injection_time')} and "
            f"{named('sensitivity')}."
        )
    if (study.weight_kg or 0) > _HEAVIEST:
        warn(f"the weight is {study.weight_kg:g} kg, so SUV is wrong; correct {named('weight')}.")
