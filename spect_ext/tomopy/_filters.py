"""What gridrec makes of `filter_par`. Its frequencies x are in cycles per bin, up to 0.5."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.messages import warn
from .._base.validation import one_of, real_array
from ..filters.ramp import UNFILTERED, FilterLike, butterworth

_DEFAULT = (0.5, 8)
_WITHOUT_PARAMETERS = ("ramp", "ramlak", "shepp", "shepp-logan", "cosine", *UNFILTERED)
_WINDOWS: dict[str, Callable[[Array, Array], Array]] = {
    "hann": lambda x, p: 0.5 + 0.5 * np.cos(2 * np.pi * x / p[0]),
    "hamming": lambda x, p: 0.54 + 0.46 * np.cos(2 * np.pi * x / p[0]),
    "parzen": lambda x, p: (1 - x / p[0]) ** 3,
    "butterworth": lambda x, p: butterworth(x / p[0], p[1] if len(p) > 1 else _DEFAULT[1]),
}


def window_of(filter_par: Any, options: Mapping[str, Any]) -> FilterLike:
    """The `filter_name` that gives gridrec's filter."""
    name = options.get("filter_name", "ramp")
    if "cutoff" in options or callable(name):
        raise ValueError("filter_par comes with cutoff or a function as filter_name; pass one.")
    one_of("filter_name", name, (*_WINDOWS, "custom", *_WITHOUT_PARAMETERS))
    values = np.atleast_1d(real_array("filter_par", filter_par, (0, 1))).astype(float)
    if name == "custom":
        return _custom(values)
    if len(values) > 2 or values.min() <= 0:
        raise ValueError(
            "filter_par must be [a frequency above 0, Butterworth's order]; "
            'for a table of the filter, pass filter_name="custom".'
        )
    if name in _WINDOWS:
        return lambda share: _WINDOWS[name](share / 2, values)
    if tuple(values) != _DEFAULT[: len(values)]:
        warn(f"filter_par has no effect on {name}, as in gridrec; for that, put cutoff in options.")
    return name


def _custom(values: Array) -> FilterLike:
    """The table holds the whole filter, with the ramp as 2 x, from 0 to just short of Nyquist."""
    if len(values) < 8 or len(values) & (len(values) - 1):
        raise ValueError(
            f"filter_par has {len(values)} values; a custom filter has half as many as the "
            "first power of 2 that holds the bins."
        )
    shares = np.arange(1, len(values)) / len(values)
    return lambda share: np.interp(share, shares, values[1:] / shares)
