"""Attenuation-corrected emission tomography.

Volumes are ``(slices, rows, columns)``, projections ``(views, slices, bins)``, angles radians.
"""

import importlib
from types import ModuleType

from . import phantoms
from ._kernels import instruction_set
from ._operators.body import uniform_map
from ._operators.collimator import GaussianCollimator
from ._operators.denoise import wiener
from ._operators.exponential import from_exponential, to_exponential
from ._operators.fluorescence import FluorescenceWeights
from ._operators.priors import QuadraticPrior, RelativeDifferencePrior
from ._operators.projection import Projector, backproject, divergent_beam, project
from ._operators.scatter import dual_window, triple_window
from ._version import __version__
from .methods._noo_kernel import noo_bounds
from .methods.chang import chang, chang_bounds
from .methods.consistency import Consistency, Correction, check_consistency
from .methods.em import mlem, osem
from .methods.fbp import fbp
from .methods.noo import noo, noo_region
from .methods.novikov import novikov
from .methods.rullgard import rullgard
from .methods.table import reconstruct
from .methods.tretiak_metz import tretiak_metz

__all__ = [
    "Consistency",
    "Correction",
    "FluorescenceWeights",
    "GaussianCollimator",
    "Projector",
    "QuadraticPrior",
    "RelativeDifferencePrior",
    "__version__",
    "backproject",
    "chang",
    "chang_bounds",
    "check_consistency",
    "divergent_beam",
    "dual_window",
    "fbp",
    "from_exponential",
    "instruction_set",
    "mlem",
    "noo",
    "noo_bounds",
    "noo_region",
    "novikov",
    "osem",
    "phantoms",
    "project",
    "reconstruct",
    "rullgard",
    "to_exponential",
    "tretiak_metz",
    "triple_window",
    "uniform_map",
    "wiener",
]


def __getattr__(name: str) -> ModuleType:
    """Import the front ends on first use; some are slow to load."""
    if name in ("dask", "io", "plot", "skimage", "tomopy"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
