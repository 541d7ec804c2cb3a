"""Warnings about numbers that are possible one by one, but not for a camera and a patient."""

import math

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import named, warn
from .._base.validation import positive
from ..io._model import Acquisition, Volume
from ..io._study import Study
from ..physics.body import interiors, matter
from ..physics.fan import FanBeam
from ..physics.gaussian import FWHM_PER_SIGMA, GaussianCollimator
from ..physics.measured import MeasuredCollimator
from ..physics.pinhole import Pinhole
from .beds import Joined

# In cm, beyond any camera or patient. The same length in mm is most often past them.
_WIDEST_ORBIT, _LONGEST_FOCUS, _WIDEST_BLUR = 60, 200, 2.5
_WIDEST_BLUR_AT_THE_FACE, _WIDEST_POST_FILTER = 1.0, 3.0
_HEAVIEST = 500  # kg
_STRAY = 0.012  # of the activity


def doubt_the_collimator(collimator: object, scan: Acquisition, maps: Volume | None) -> None:
    """A pixel size of 1 may mean that all lengths are in pixels."""
    kinds = GaussianCollimator | MeasuredCollimator | FanBeam | Pinhole
    if scan.pixel_size == 1 or not isinstance(collimator, kinds):
        return
    radii = np.asarray(collimator.radius)
    lengths = {"radius": (radii.max(), _WIDEST_ORBIT), **_lengths_of(collimator)}
    if odd := [f"{name} is {cm:.3g} cm" for name, (cm, most) in lengths.items() if cm > most]:
        warn(
            f"the collimator's {' and its '.join(odd)}, beyond any camera; give its lengths and "
            f"{named('radius')} in cm."
        )
        return
    if isinstance(collimator, Pinhole):  # it looks for itself whether it is in the body
        return
    if maps is not None and (middle := maps.values[len(maps.values) // 2][None]).any():
        body = interiors(np.asarray(middle), 1)[0]
        narrowest = min(body.any(axis=0).sum(), body.any(axis=1).sum()) * scan._voxels.pixel_size
        if radii.max() < 0.45 * narrowest and not body.all():
            warn(
                f"the collimator is {radii.max():.3g} cm from the axis, inside a body "
                f"{narrowest:.3g} cm across; correct {named('radius')}."
            )


def _lengths_of(
    collimator: GaussianCollimator | MeasuredCollimator | FanBeam | Pinhole,
) -> dict[str, tuple[float, float]]:
    """Each with the most that it is likely to be."""
    radius, lengths = float(np.mean(np.asarray(collimator.radius))), {}
    if isinstance(collimator, MeasuredCollimator):
        sigma = collimator._spread.widths(radius)[0] * collimator.pixel_size
        lengths["sigma on the axis"] = (sigma, _WIDEST_BLUR)
        lengths["furthest point"] = (np.max(np.asarray(collimator.distances)), 1.5 * _WIDEST_ORBIT)
    if isinstance(collimator, GaussianCollimator | FanBeam):
        lengths["sigma on the axis"] = (collimator.sigma0 + collimator.slope * radius, _WIDEST_BLUR)
        lengths["sigma at the face"] = (collimator.sigma0, _WIDEST_BLUR_AT_THE_FACE)
    if isinstance(collimator, FanBeam | Pinhole):
        lengths["focal length"] = (collimator.focal_length, _LONGEST_FOCUS)
        lengths["crystal's sigma"] = (
            collimator.intrinsic_fwhm / FWHM_PER_SIGMA,
            _WIDEST_BLUR_AT_THE_FACE,
        )
    return lengths


def doubt_the_post_filter(fwhm: float | None, scan: Acquisition) -> None:
    if fwhm is not None and scan.pixel_size != 1:
        fwhm = positive("post_filter", fwhm, or_zero=True)
        if fwhm > max(_WIDEST_POST_FILTER, 3 * scan._voxels.pixel_size):
            warn(f"{named('post_filter')} is {fwhm:g} cm, wider than most organs; give it in cm.")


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
