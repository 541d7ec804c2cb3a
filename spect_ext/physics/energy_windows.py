"""Estimates of the scatter in the photopeak from neighbouring energy windows."""

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.validation import non_negative, positive, real_array


def _per_width(name: str, counts: ArrayLike, width: float) -> Array:
    return non_negative(name, real_array(name, counts)) / positive(f"{name}_width", width)


def dual_window(
    lower: ArrayLike, *, lower_width: float, peak_width: float, k: float = 0.5
) -> Array:
    """The dual-window estimate, ``k * lower * peak_width / lower_width``.

    Parameters
    ----------
    lower : array_like
        The counts in the window below the photopeak.
    lower_width, peak_width : float
        The windows' widths, in keV.
    k : float
        The ratio of scatter per keV in the photopeak to that in the lower window. Some tools
        leave the widths out of their k.

    Returns
    -------
    ndarray
        Pass it to `osem` as `scatter`, or subtract it for an analytic method and keep the
        negative values: clipping them adds bias.
    """
    scale = positive("k", k) * positive("peak_width", peak_width)
    return scale * _per_width("lower", lower, lower_width)


def triple_window(
    lower: ArrayLike, upper: ArrayLike, *, lower_width: float, upper_width: float, peak_width: float
) -> Array:
    """The triple-window estimate, ``(lower / lower_width + upper / upper_width) * peak_width / 2``.

    Parameters
    ----------
    lower, upper : array_like
        The counts in the windows on either side of the photopeak.
    lower_width, upper_width, peak_width : float
        The windows' widths, in keV.

    Returns
    -------
    ndarray
        As for `dual_window`.
    """
    below, above = _per_width("lower", lower, lower_width), _per_width("upper", upper, upper_width)
    if below.shape != above.shape:
        raise ValueError(f"lower has shape {below.shape} but upper has {above.shape}; match them.")
    return (below + above) * (positive("peak_width", peak_width) / 2)
