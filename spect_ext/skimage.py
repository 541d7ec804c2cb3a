"""The methods in scikit-image's conventions.

Sinograms are ``(bins, views)``, angles are degrees, and the axis is at index ``n // 2`` of both
the detector and the image. Each method is here as ``iradon_<name>``.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from skimage.util import img_as_float

from ._base.arrays import Array
from ._base.limits import within_limits, within_memory
from ._base.messages import warn
from ._base.threads import thread_count
from ._base.validation import one_of, real_array, whole
from .filters.fourier import filtered
from .filters.ramp import ramp_spectrum
from .geometry.margins import middle, uncropped
from .geometry.orbit import orbit_of
from .geometry.slices import LIKE_IMAGE, LIKE_LABELS, SliceAxis
from .methods._shared.analytic import refuse_pinhole
from .methods.table import METHODS, Method
from .physics.projector import project
from .physics.rays import piecewise_backprojection

# scikit-image's windows, over the whole FFT with zero frequency in the middle.
_WINDOWS: dict[str | None, Callable[[int], Array]] = {
    "ramp": np.ones,
    "shepp-logan": lambda size: np.sinc(np.arange(size) / size - 0.5),
    "cosine": lambda size: np.sin(np.pi * np.arange(size) / size),
    "hamming": np.hamming,
    "hann": np.hanning,
    None: np.ones,
}
_SET_BY_THE_HOST = ("center", "image_center", "slice_spacing")
_LIKE_SINOGRAMS = ("measured", "scatter")


def radon(
    image: ArrayLike,
    theta: ArrayLike | None = None,
    circle: bool = True,
    *,
    preserve_range: bool = False,
    attenuation: ArrayLike | None = None,
    pixel_size: float = 1.0,
    workers: int | None = None,
) -> Array:
    """`skimage.transform.radon`, with attenuation.

    Parameters
    ----------
    image : array_like, shape (rows, columns)
    theta : array_like, optional
        In degrees; ``arange(180)`` by default. At 0 the camera is on row 0's side.
    circle : bool
        The image is zero outside its inscribed circle, and the detector spans just that.
    preserve_range : bool
        Do not scale integer images to [0, 1].
    attenuation : array_like, optional
        Per unit of length, shaped like `image`.
    pixel_size : float
        In that unit of length.
    workers : int, optional
        The number of threads.

    Returns
    -------
    ndarray, shape (bins, views)
    """
    activity = _floats("image", image, preserve_range)
    shape = np.array(activity.shape)
    if circle:
        bins = int(shape.min())
        rows, columns = (np.arange(size) - size // 2 for size in shape)
        if activity[rows[:, None] ** 2 + columns**2 > (bins // 2) ** 2].any():
            warn("Radon transform: image must be zero outside the reconstruction circle")
        # scikit-image keeps the middle square alone; the map beyond it still attenuates.
        top, left = corner = (shape - bins + 1) // 2
        square = np.s_[top : top + bins, left : left + bins]
        whole_image, activity = activity, np.zeros_like(activity)
        activity[square] = whole_image[square]
        axis = corner + bins // 2
    else:
        bins, axis = math.ceil(math.sqrt(2) * shape.max()), shape // 2
    return project(
        activity,
        _radians(np.arange(180) if theta is None else theta),
        attenuation,
        pixel_size=pixel_size,
        center=bins // 2 + 0.5,
        bins=bins,
        image_center=axis,
        workers=workers,
    ).T.copy()


def iradon(
    radon_image: ArrayLike,
    theta: ArrayLike | None = None,
    output_size: int | None = None,
    filter_name: str | None = "ramp",
    interpolation: str = "linear",
    circle: bool = True,
    preserve_range: bool = True,
) -> Array:
    """`skimage.transform.iradon`, with the same results. It does not correct attenuation.

    Unlike `spect_ext.fbp`, it weighs all views alike and does not interpolate between them.

    Parameters
    ----------
    radon_image : array_like, shape (bins, views)
    theta : array_like, optional
        In degrees; by default even steps over 180.
    output_size : int, optional
        The image's rows and columns.
    filter_name : {"ramp", "shepp-logan", "cosine", "hamming", "hann", None}
    interpolation : {"linear", "nearest", "cubic"}
    circle : bool
        The detector spans the image's inscribed circle, and the image is 0 outside it.
    preserve_range : bool
        Do not scale integer sinograms to [0, 1].

    Returns
    -------
    ndarray, shape (output_size, output_size)
    """
    sinogram = _floats("radon_image", radon_image, preserve_range)
    bins, views = sinogram.shape
    theta = _one_per_view(theta, views, 180)
    if interpolation not in ("linear", "nearest", "cubic"):
        raise ValueError(f"Unknown interpolation: {interpolation}; use linear, nearest or cubic.")
    if filter_name not in _WINDOWS:
        raise ValueError(f"Unknown filter: {filter_name}; choose filter_name from {[*_WINDOWS]}.")
    size = _size(output_size, bins, circle)

    width = math.ceil(math.sqrt(2) * bins) if circle else bins
    padded = max(64, 2 ** math.ceil(math.log2(2 * width)))
    first = bins // 2 - width // 2
    response = _response(filter_name, padded)
    data = filtered(sinogram.T.astype(float), [response], range(first, first + width))[0]

    # In the precision of `theta`, so that ties between two bins fall as in scikit-image.
    angles, offsets = np.deg2rad(theta), np.arange(size, dtype=float) - size // 2
    image = piecewise_backprojection(
        _pieces(data, interpolation),
        -(width // 2),
        np.outer(-np.sin(angles), offsets),
        np.outer(np.cos(angles), offsets),
        thread_count(None),
    )
    return _within(circle, image * np.pi / (2 * views)).astype(sinogram.dtype)


def _floats(name: str, image: ArrayLike, preserve_range: bool) -> Array:
    if np.ndim(image) != 2:
        raise ValueError(f"The input image must be 2-D, but {name} has shape {np.shape(image)}.")
    checked = real_array(name, image)
    return checked if preserve_range or np.asarray(image).dtype.kind == "f" else img_as_float(image)


def _radians(theta: ArrayLike) -> Array:
    return np.radians(real_array("theta", theta, (1,)).astype(float) % 360)


def _one_per_view(theta: ArrayLike | None, views: int, arc: int) -> Array:
    if theta is None:
        return np.linspace(0, arc, views, endpoint=False)
    if len(real_array("theta", theta, (1,))) != views:
        raise ValueError(
            "The given ``theta`` does not match the number of projections in ``radon_image``: "
            f"it has {np.size(theta)} angles for {views} columns."
        )
    return np.asarray(theta)


def _size(output_size: int | None, bins: int, circle: bool) -> int:
    if output_size is None:
        return bins if circle else max(math.floor(math.sqrt(bins**2 / 2)), 1)
    size = whole("output_size", output_size)
    within_limits("output_size", rows=size)
    within_memory("output_size", 16 * size**2)
    return size


def _within(circle: bool, image: Array) -> Array:
    if circle:
        squares = (np.arange(len(image)) - len(image) // 2) ** 2
        image[squares[:, None] + squares > (len(image) // 2) ** 2] = 0
    return image


def _response(filter_name: str | None, size: int) -> Array:
    window = fft.ifftshift(_WINDOWS[filter_name](size))
    half = np.arange(size // 2 + 1)
    even = (window[half] + window[-half]) / 2
    return even if filter_name is None else even * ramp_spectrum(size) / np.pi


def _pieces(data: Array, interpolation: str) -> Array:
    if interpolation == "nearest":
        return data[..., None]
    if interpolation == "linear" or data.shape[1] < 2:
        return np.stack([np.diff(data, append=0), data], axis=-1)
    from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

    pieces = np.zeros((*data.shape, 4))
    pieces[:, :-1] = CubicSpline(np.arange(data.shape[1]), data.T).c.T
    pieces[:, -1, -1] = data[:, -1]
    return pieces


def _adapted(method: Method) -> Callable[..., Array]:
    def adapter(
        radon_image: ArrayLike,
        theta: ArrayLike | None = None,
        output_size: int | None = None,
        filter_name: str | None = "ramp",
        interpolation: str = "linear",
        circle: bool = True,
        preserve_range: bool = True,
        **options: Any,
    ) -> Array:
        method.refuse_unknown(options)
        for name in set(options).intersection(_SET_BY_THE_HOST):
            raise TypeError(
                f"{name} is fixed by scikit-image's layout; use spect_ext.{method.name}."
            )
        refuse_pinhole(
            options.get("collimator"), "scikit-image", "call spect_ext.osem, mlem or pml"
        )
        one_of("interpolation", interpolation, ["linear"])
        if method.analytic or filter_name != "ramp":
            method.refuse_unknown(["filter_name"])
            options["filter_name"] = filter_name
        sinogram = _floats("radon_image", radon_image, preserve_range)
        bins, views = sinogram.shape
        angles = _radians(_one_per_view(theta, views, method.arc))
        _warn_about_angles(theta, angles, method)
        for name in set(options).intersection(_LIKE_SINOGRAMS):
            options[name] = None if options[name] is None else np.transpose(options[name])
        size, maps = _size(output_size, bins, circle), np.shape(options.get("attenuation", 0))
        # A map of the default size goes with any smaller output, which is then cut from it.
        grid = maps[0] if maps == (_size(None, bins, circle),) * 2 and maps[0] > size else size
        crop = middle(grid // 2 - size // 2, size)
        for name, mark in method.marked(SliceAxis, options).items():
            if mark in (LIKE_IMAGE, LIKE_LABELS) and name != "attenuation":
                options[name] = uncropped(
                    options[name], (grid, grid), crop, start=name == "initial"
                )
        image = method.function(
            sinogram.T,
            angles,
            center=bins // 2 + 0.5,
            output_size=grid,
            image_center=(grid // 2, grid // 2),
            **options,
        )
        return _within(circle, image[crop].copy())

    _describe(adapter, method)
    return adapter


def _warn_about_angles(theta: ArrayLike | None, angles: Array, method: Method) -> None:
    if theta is None and len(angles) == 180 and method.arc != 180:
        warn(
            f"theta is None, so iradon_{method.name} takes the 180 views to span 360°, while "
            "radon's default spans 180°; pass theta."
        )
    elif not method.analytic and len(angles) > 8 and orbit_of(angles).looks_like_radians:
        warn("theta spans under 6.3°, so it looks like radians; convert it with numpy.degrees.")


def _describe(adapter: Any, method: Method) -> None:
    """Give the adapter its own name, signature and docstring."""
    signature = inspect.signature(adapter)
    shared = list(signature.parameters.values())[:-1]
    own = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, option in method.options.items()
        if name not in (*signature.parameters, *_SET_BY_THE_HOST)
    ]
    adapter.__signature__ = signature.replace(parameters=shared + own)
    adapter.__name__ = adapter.__qualname__ = f"iradon_{method.name}"
    adapter.__doc__ = (
        f"`spect_ext.{method.name}` with the arguments of `iradon`.\n\n"
        f'By default `theta` spans {method.arc}°. `interpolation` must be "linear". The keyword\n'
        "arguments are the method's own; `measured` and `scatter` are shaped like `radon_image`.\n"
    )


_ADAPTERS = {
    f"iradon_{name}": _adapted(method)
    for name, method in METHODS.items()
    if "attenuation" in method.options
}
globals().update(_ADAPTERS)
__all__ = ["iradon", "radon", *_ADAPTERS]


def __getattr__(name: str) -> Callable[..., Array]:
    """Tells type checkers of the adapters, which they cannot see in `globals`."""
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
