"""Scanner files in, viewers' files out. Lengths are in cm and attenuation in 1/cm."""

from ._files import FileFormatError
from ._maps import attenuation_from_ct, ct_to_attenuation, read_attenuation
from ._model import Acquisition, Volume
from ._projections import read_projections
from ._quantities import Quantification, Region
from ._resampling import resample
from ._results import write_quantification
from ._volumes import read_volume
from ._writing import write_projections, write_volume

__all__ = [
    "Acquisition",
    "FileFormatError",
    "Quantification",
    "Region",
    "Volume",
    "attenuation_from_ct",
    "ct_to_attenuation",
    "read_attenuation",
    "read_projections",
    "read_volume",
    "resample",
    "write_projections",
    "write_quantification",
    "write_volume",
]
