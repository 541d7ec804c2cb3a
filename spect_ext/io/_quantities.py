"""What a quantitative study ends in."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .._base.arrays import Array
from ._model import Acquisition, Volume


@dataclass(frozen=True)
class Region:
    """One row of the table of regions.

    Attributes
    ----------
    label : int
    name : str
        Empty if it was given none.
    volume_ml : float
        Of its part within the image.
    mean_bq_ml, total_mbq : float
        Of the image within it.
    corrected_bq_ml : float
        The mean, corrected for partial volume.
    sd_bq_ml, corrected_sd_bq_ml : float
        The standard deviations that the two means would show over repeated scans.
    suv, corrected_suv : float or None
        The two means at the injection, over the dose per gram of the body; None if the dose,
        the weight or the injection's time is not known.
    """

    label: int
    name: str
    volume_ml: float
    mean_bq_ml: float
    sd_bq_ml: float
    total_mbq: float
    corrected_bq_ml: float
    corrected_sd_bq_ml: float
    suv: float | None
    corrected_suv: float | None


@dataclass(frozen=True, eq=False)
class Quantification:
    """The result of `quantify`. It unpacks as ``image, regions``.

    Attributes
    ----------
    image : Volume
        In Bq/mL, with its `settings` and the `attenuation` that was used.
    regions : tuple of Region
    scan : Acquisition
        The earliest bed, whose patient and study DICOM output takes.
    measured, fitted : ndarray, shape (views, slices, bins)
        The counts, and the means that the image and the scatter give for them. Each bed's views
        follow the last one's, and hold 0 in the rows that it did not see.
    angles : ndarray
        Of those views, in radians.
    notes, warnings : tuple of str
        What was chosen for you, and what may make the numbers wrong.
    """

    image: Volume
    regions: tuple[Region, ...]
    scan: Acquisition = field(repr=False)
    measured: Array = field(repr=False)
    fitted: Array = field(repr=False)
    angles: Array = field(repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.image, self.regions))
