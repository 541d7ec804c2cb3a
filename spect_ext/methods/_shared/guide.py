"""The anatomy whose edges a prior does not smooth across."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.messages import named
from ..._base.validation import positive, real_array, refuse_given
from ...geometry.margins import uncropped
from ...geometry.scan import Scan
from ...geometry.slices import LIKE_IMAGE, LIKE_LABELS, Reach

# Neighbours with different labels keep a weight of 1e-8.
_BETWEEN_LABELS = 100
_EDGE = 0.05  # of the anatomy's range


def checked_guide(
    labels: ArrayLike | None, anatomy: ArrayLike | None, edge: float | None, scan: Scan
) -> Array | None:
    """A volume in which a difference of 1 is an edge; see `Penalty.guide`."""
    if anatomy is None:
        refuse_given({"prior_edge": edge}, f"needs {named('prior_anatomy')}")
    else:
        refuse_given(
            {"prior_labels": labels}, f"and {named('prior_anatomy')} both guide the prior; drop one"
        )
    given, name = (labels, "prior_labels") if anatomy is None else (anatomy, "prior_anatomy")
    if given is None:
        return None
    values, grid = real_array(name, given, (2, 3)), scan.geometry.grid
    if anatomy is not None:
        values = values / _checked_edge(edge, values)
    elif (values != np.rint(values)).any():
        raise ValueError(
            f"{named(name)} holds fractions; pass whole numbers, or an image as "
            f"{named('prior_anatomy')}."
        )
    else:
        values = _BETWEEN_LABELS * np.unique(values, return_inverse=True)[1].reshape(values.shape)
    values = uncropped(values.astype(scan.dtype), grid.shape, scan.crop, start=False)
    return grid.fitted(name, values)


def _checked_edge(edge: float | None, anatomy: Array) -> float:
    if edge is not None:
        return positive("prior_edge", edge)
    return _EDGE * float(np.ptp(np.quantile(anatomy, (0.01, 0.99))) or np.ptp(anatomy) or 1)


def _reach(_: object, arguments: Mapping[str, Any]) -> float:
    """The default edge depends on the whole volume."""
    return math.inf if arguments.get("prior_edge") is None else 0


Labels = Annotated[ArrayLike | None, LIKE_LABELS]
Anatomy = Annotated[ArrayLike | None, LIKE_IMAGE, Reach(_reach)]
