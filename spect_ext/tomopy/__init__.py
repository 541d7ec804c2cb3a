"""The methods as TomoPy algorithms. Importing this neither needs TomoPy nor changes it.

Pass a method as ``algorithm=spect_ext.tomopy.novikov``, or by name after `register`, and its
arguments in ``options={...}``. Arrays in them cover the whole volume, with projections as
``(views, slices, bins)`` whatever `sinogram_order` is.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.validation import real_array
from ..filters.ramp import butterworth
from ..methods._shared.analytic import refuse_pinhole
from ..methods._shared.plan import Plan, planner_of
from ..methods._shared.slabs import reaches, slice_counts
from ..methods.table import METHODS, Method
from ._chunks import locate
from ._filters import window_of
from ._sharing import shared_work

_RENAMED = {"num_iter": "iterations", "num_block": "subsets"}
_SET_BY_THE_HOST = {"center": "center", "output_size": "num_gridx and num_gridy"}
# What TomoPy fills the result with when there is no init_recon.
_UNTOUCHED = np.float32(1e-6)


def register() -> None:
    """Let `tomopy.recon` take the methods by name.

    The names are the methods' own, except "spect_fbp", "spect_mlem", "spect_osem" and
    "spect_pml": TomoPy's names keep their meaning.
    """
    try:
        from tomopy.recon import algorithm
        from tomopy.util import extern
    except ImportError as cause:
        raise ImportError(
            "register needs TomoPy; install it with: conda install -c conda-forge tomopy"
        ) from cause
    for name, method in METHODS.items():
        keywords = _OpenKeywords(["num_gridx", "num_gridy", "options"])
        algorithm.allowed_recon_kwargs[method.tomopy_name] = keywords
        setattr(extern, f"c_{method.tomopy_name}", _ALGORITHMS[name])


class _OpenKeywords(list[str]):
    """TomoPy fills in its defaults for the listed keywords; we check all others ourselves."""

    def __contains__(self, keyword: object) -> bool:
        return True


def _adapted(method: Method) -> Callable[..., Array]:
    def algorithm(tomo: Array, center: Array, recon: Array, theta: Array, **keywords: Any) -> Array:
        if recon.ndim == 2:  # nchunk=0 drops the axis of slices
            tomo, recon = _as_run(tomo), _as_run(recon)
        options = _options(method, keywords, recon.shape[1:])
        untouched = recon.flat[0] == _UNTOUCHED and bool((recon == _UNTOUCHED).all())
        if not (untouched or method.analytic) and options.get("initial") is not None:
            raise ValueError("init_recon and initial both give the first image; pass one.")

        def plan_of(tomo: Array, center: Array, start: Array, workers: int) -> Plan:
            given = {"workers": workers} | options
            if not (untouched or method.analytic):
                given["initial"] = _checked_start(start)
            return planner_of(method.function)(tomo.swapaxes(0, 1), theta, center=center, **given)

        counts, coupled = slice_counts(method, options), reaches(method, options)
        # nchunk=0 also hands over a copy of the slice's own centre, and not a view of them all.
        copied = np.ndim(center) == 0
        views = (tomo, recon) if copied else (tomo, np.atleast_1d(center), recon)
        place = locate(views, counts, untouched, next(iter(coupled | counts), None))
        if place is None:
            recon[...] = plan_of(tomo, center, recon, 1).run()
            return recon
        chunk, (all_tomo, *all_centers, all_recon) = place
        centers = center if copied else all_centers[0]
        shared = shared_work(all_recon, chunk)
        if copied and coupled and shared.once("center", lambda: center) != center:
            raise ValueError(
                f"{next(iter(coupled))} needs every slice's center, which nchunk=0 hides; drop it."
            )
        plan = shared.once(
            f"plan at {center}" if copied else "plan",
            lambda: plan_of(all_tomo, centers, all_recon, _tomopy_threads()),
        )
        if coupled:
            recon[...] = shared.once("image", plan.run)[chunk]
        else:
            with shared.on_its_own():
                recon[...] = plan.part(chunk, options.get("workers") or 1).run()
        return recon

    algorithm.__name__ = algorithm.__qualname__ = method.name
    algorithm.__doc__ = f"`spect_ext.{method.name}` as the `algorithm` of `tomopy.recon`."
    return algorithm


def _as_run(image: Array) -> Array:
    return image.reshape(1, *image.shape)


def _tomopy_threads() -> int:
    return max(int(os.environ.get("TOMOPY_PYTHON_THREADS", 1)), 1)


def _options(method: Method, keywords: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """The method's arguments from TomoPy's, which arrive as arrays when called by name."""
    keywords = {
        name: value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
        for name, value in keywords.items()
    }
    grid = (keywords.pop("num_gridx", shape[0]), keywords.pop("num_gridy", shape[1]))
    if grid != shape:
        raise ValueError(
            f"init_recon has slices of {shape}, but num_gridx and num_gridy are {grid}; match them."
        )
    options: dict[str, Any] = {}
    for given, value in [*(keywords.pop("options", None) or {}).items(), *keywords.items()]:
        name = _RENAMED.get(given, given)
        if name in options:
            raise TypeError(f"{given} is given twice, once as {name} or in options; drop one.")
        if name in _SET_BY_THE_HOST:
            raise TypeError(f"{name} is in options; pass {_SET_BY_THE_HOST[name]} to tomopy.recon.")
        options[name] = value
    if method.analytic and "filter_par" in options:
        options["filter_name"] = window_of(options.pop("filter_par"), options)
    method.refuse_unknown(options)
    refuse_pinhole(options.get("collimator"), "TomoPy", "call spect_ext.osem, mlem or pml")
    if "attenuation" in method.options:
        options.setdefault("attenuation", None)
    return options | {"output_size": shape}


def _checked_start(start: Array) -> Array:
    if not np.isfinite(start).all():
        raise ValueError("init_recon holds NaN or infinite values; fill it with the first image.")
    return start


_ALGORITHMS = {name: _adapted(method) for name, method in METHODS.items()}
globals().update(_ALGORITHMS)
# The last two are no algorithms, but tests/public_interface.txt pins them.
__all__ = ["register", *_ALGORITHMS, "real_array", "butterworth"]


def __getattr__(name: str) -> Callable[..., Array]:
    """Tells type checkers of the algorithms, which they cannot see in `globals`."""
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
