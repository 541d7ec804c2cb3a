"""Entries that many docstrings share, written once. A docstring asks for one as ``$name``."""

import inspect
import string
from typing import TypeVar

Documented = TypeVar("Documented")

_ENTRIES = {
    "angles": """\
angles : array_like, shape (views,)
    In radians, in any order and at any spacing.""",
    "projections": """\
projections : array_like, shape (views, bins) or (views, slices, bins)
    Line integrals in pixel lengths. float32 stays float32; integers become float64.""",
    "attenuation": """\
attenuation : array_like, shape (rows, columns) or (slices, rows, columns)
    Attenuation per unit of length, on the image's grid. A 2-D map serves every slice.""",
    "pixel_size": """\
pixel_size : float
    The width of a pixel and of a bin, in the unit of length of `attenuation`.""",
    "center": """\
center : float or array_like, optional
    The axis, in bins from the detector's edge: one value or one per slice.
    The default is ``bins / 2``.""",
    "output_size": """\
output_size : int or (int, int), optional
    The image's rows and columns; by default as many as there are bins. A map as wide as
    the detector may exceed it by an even number, and the image is then cut from its middle.""",
    "image_center": """\
image_center : (float, float), optional
    The row and column of the axis in the image; by default its middle.""",
    "slice_spacing": """\
slice_spacing : float, optional
    The distance between slices, for what couples them; by default `pixel_size`.""",
    "workers": """\
workers : int, optional
    The number of threads; by default the cores that the process may use.""",
    "weights": """\
weights : array_like or callable, optional
    In place of `attenuation`, the share of each pixel's photons that each view records:
    ``(views, [slices,] rows, columns)``, or a function that gives one view's from its angle.""",
    "collimator": """\
collimator : GaussianCollimator, MeasuredCollimator, FanBeam or Pinhole, optional
    By default ideal parallel holes. The last two have bins of their own width, and a map
    then sets the image's grid. A pinhole's `output_size` may be (slices, rows, columns).""",
    "filter": """\
filter_name : str or callable
    ``"ramp"`` (``"ramlak"``), ``"shepp-logan"`` (``"shepp"``), ``"cosine"``, ``"hamming"``,
    ``"hann"``, ``"parzen"``, ``"butterworth"`` (of order 8), or a function that gives the
    window at frequencies in units of `cutoff`.
cutoff : float
    Where the window ends, as a share of the Nyquist frequency. With ``"hann"`` this is
    Kunyansky's low-pass filter, his eq. 22.
denoise : {None, "wiener", "wiener+image"}
    First filter the Poisson noise out of the data, with `wiener`. The second choice then also
    smooths the image, and spares its edges. Neither is linear.""",
    "camera": """\
scatter : array_like, optional
    Expected counts to subtract, shaped like `projections`. `denoise` filters them too.
collimator : GaussianCollimator, MeasuredCollimator or FanBeam, optional
    Its blur at the axis is undone, as far as the noise in the data allows. A fan's rays are
    rebinned to parallel ones, and a map then sets the image's grid.
slice_spacing : float, optional
    The distance between slices, for `collimator` and `denoise`; by default `pixel_size`.""",
    "exponential": """\
exponential : bool
    The data are the exponential Radon transform already, and `attenuation` is its
    coefficient: one number, or one per slice.""",
    "support": """\
support : array_like of bool, optional
    A convex region on the image's grid that holds all the activity. By default it is the
    body's outline in the map, or without one the detector's field of view.""",
    "measured": """\
measured : array_like of bool, optional
    Which bins exist, shaped like `projections` or ``(views, bins)``. The others may hold
    anything, NaN included.""",
    "em": """\
initial : array_like or str, optional
    The first image, or the name of the analytic method that makes it (with ``denoise="wiener"``).
    Zeros stay zero, so an image with negative values is first raised to a small positive floor.
    The default is uniform.
prior : QuadraticPrior or RelativeDifferencePrior, optional
    A penalty on roughness.""",
    "statistical": """\
prior_labels : array_like of int, optional
    Regions on the image's grid. The prior does not smooth from one into another.
prior_anatomy : array_like, optional
    Or an image on that grid, such as a CT. Each pair of neighbours that differ in it by d has
    its weight multiplied by ``1 / (1 + (d / prior_edge)**2)**2``.
prior_edge : float, optional
    By default 5% of the anatomy's range.
scatter : array_like, optional
    Expected counts to add to the model, shaped like `projections`; see `triple_window`.
exposures : array_like, shape (views,), optional
    A factor on each view's unscattered counts, such as its duration times the decay. With it,
    views that `measured` shows to be of different beds are dealt evenly into the subsets.
post_filter : float, optional
    The FWHM of a Gaussian applied to the result, across slices too, in the unit of `pixel_size`.
callback : callable, optional
    Called as ``callback(image, log_likelihood)`` after each iteration, before any
    `post_filter`. A true result stops the run. The Poisson log-likelihood is
    ``sum(counts * log(model) - model)`` over the measured bins that the model reaches.""",
    "image": """\
ndarray, shape (rows, columns) or (slices, rows, columns)
    The activity.""",
}
_ENTRIES["data"] = "\n".join(_ENTRIES[name] for name in ("projections", "angles"))
_ENTRIES["grid"] = "\n".join(
    _ENTRIES[name] for name in ("pixel_size", "center", "output_size", "image_center", "workers")
)


def documented(target: Documented) -> Documented:
    if target.__doc__:  # python -OO strips it
        target.__doc__ = string.Template(inspect.cleandoc(target.__doc__)).substitute(_ENTRIES)
    return target
