"""Asks whether projections and a map agree, and if not, which usual mistake explains it."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.validation import non_negative, real_array
from ..geometry.maps import checked_maps
from ..geometry.orbit import checked_angles
from ..geometry.scan import Scan
from .coarse_fit import CoarseFit
from .corrections import Correction
from .cures import Search

__all__ = ["Consistency", "Correction", "check_consistency", "map_fits"]


@dataclass(frozen=True)
class Consistency:
    """The outcome of `check_consistency`.

    Attributes
    ----------
    best : Correction
        What fits best; the default one if nothing fits clearly better than the input.
    misfit, best_misfit : float
        Deviance per bin, of the input and with `best`. Unscaled counts that fit give about 1.
    ties : tuple of Correction
        Other directions, start angles and mirror images that fit as well as `best`: symmetry or
        noise leaves the data unable to tell them apart. The simplest come first.
    fitted_scale : float or None
        The factor on the map that fits best, with the rest of `best`, even if it is too near 1 to
        be a mistake. None if the data cannot tell the map's strength.
    unexplained : float
        The systematic error that is left with `best`, as a share of the counts. Blur and the usual
        scatter leave up to about 0.05.
    """

    best: Correction
    misfit: float
    best_misfit: float
    ties: tuple[Correction, ...]
    _: KW_ONLY
    fitted_scale: float | None = None
    unexplained: float = 0.0

    @property
    def consistent(self) -> bool:
        """Whether no correction fits clearly better than the input."""
        return self.best == Correction()


@documented
def check_consistency(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    reversed_angles: ArrayLike | None = None,
    scatter: ArrayLike | None = None,
    workers: int | None = None,
) -> Consistency:
    """Try the usual mistakes of geometry and units, and find which fits the data best.

    It tries the other direction, any start angle, a mirrored, shifted or rescaled map, and an
    off-centre axis. Of the corrections that fit equally well it gives the simplest. A full
    circle tells them apart best.

    Parameters
    ----------
    $data
    $attenuation
    $pixel_size
    $center
    reversed_angles : array_like, optional
        The angles if the direction is wrong. By default they are mirrored about the first,
        which is right for one head.
    scatter : array_like, optional
        Expected counts to add to the model, shaped like `projections`; see `dual_window`.
    $workers

    Returns
    -------
    Consistency
    """
    fit = _coarse_fit(
        projections, angles, attenuation, pixel_size, center, reversed_angles, scatter, workers
    )
    search = Search(fit)
    fitted = search.simplest_cure()
    best = search.advice(fitted)
    return Consistency(
        best,
        fit.deviance(Correction()) / fit.lit_bins,
        fit.deviance(best) / fit.lit_bins,
        tuple(replace(tie, scale=best.scale) for tie in search.ties(fitted)),
        fitted_scale=fitted.scale if search.shows_scale(fitted) else None,
        unexplained=fit.unexplained(fitted),
    )


def map_fits(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    scatter: ArrayLike | None = None,
    workers: int | None = None,
) -> bool:
    """The verdict of `check_consistency` alone, from a shorter search."""
    search = Search(
        _coarse_fit(projections, angles, attenuation, pixel_size, center, None, scatter, workers)
    )
    return not search.finds_mistake()


def _coarse_fit(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    pixel_size: float,
    center: ArrayLike | None,
    reversed_angles: ArrayLike | None,
    scatter: ArrayLike | None,
    workers: int | None,
) -> CoarseFit:
    scan = Scan.checked(
        projections,
        angles,
        pixel_size=pixel_size,
        center=center,
        output_size=None,
        image_center=None,
        workers=workers,
    )
    # The map's units are under test here, so it skips the usual check of its depth.
    maps = scan.geometry.grid.fitted("attenuation", checked_maps("attenuation", attenuation))
    if scan.projections.max() <= 0 or maps.max() <= 0:
        raise ValueError("projections or attenuation is all zero, so there is nothing to compare.")
    own = scan.geometry.angles
    other = 2 * own[0] - own if reversed_angles is None else checked_angles(reversed_angles)
    if other.shape != own.shape:
        raise ValueError(f"reversed_angles has {other.size} values; pass one per view, {own.size}.")
    return CoarseFit(scan, maps, other, None if scatter is None else _checked(scatter, scan))


def _checked(scatter: ArrayLike, scan: Scan) -> Array:
    means = non_negative("scatter", real_array("scatter", scatter))
    bins = scan.geometry.detector.bins
    means = scan.geometry.fitted("scatter", means if means.ndim else np.full(bins, means))
    if means.sum(dtype=float) >= scan.projections.sum(dtype=float):
        raise ValueError(
            "scatter holds as many counts as projections or more, which leaves none to compare "
            "with the map; check the estimate's windows and scale."
        )
    return means
