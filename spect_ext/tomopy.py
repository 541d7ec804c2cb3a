"""The methods as TomoPy algorithms. Importing this neither needs TomoPy nor changes it.

Pass a method as ``algorithm=spect_ext.tomopy.novikov``, or by name after `register`, and its
arguments in ``options={...}``. Arrays in them cover the whole volume, with projections as
``(views, slices, bins)`` whatever `sinogram_order` is.
"""

import functools
import os
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._chunks import Run, locate
from ._operators.filters import butterworth
from ._validation import Array, real_array
from .methods.slabs import couples_all, cut_options, is_blank, overlaps, slice_counts
from .methods.table import METHODS, Method

_RENAMED = {"num_iter": "iterations", "num_block": "subsets"}
_SET_BY_THE_HOST = {"center": "center", "output_size": "num_gridx and num_gridy"}
# What TomoPy fills the result with when there is no init_recon.
_UNTOUCHED = np.float32(1e-6)


def register() -> None:
    """Let `tomopy.recon` take the methods by name.

    The names are the methods' own, except "spect_fbp", "spect_mlem" and "spect_osem":
    TomoPy's names keep their meaning.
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
        center = np.atleast_1d(center)
        options = _options(method, keywords, recon.shape[1:])
        untouched = recon.flat[0] == _UNTOUCHED and bool((recon == _UNTOUCHED).all())
        if not (untouched or method.analytic) and options.get("initial") is not None:
            raise ValueError("init_recon and initial both give the first image; pass one.")

        def solve(tomo: Array, center: Array, start: Array, options: dict[str, Any]) -> Array:
            if not (untouched or method.analytic):
                options = options | {"initial": _checked_start(start)}
            return method.function(tomo.swapaxes(0, 1), theta, center=center, **options)

        counts, coupling = (
            slice_counts(options),
            couples_all(options) or next(iter(overlaps(options)), None),
        )
        chunk = slice(0, len(recon))
        if counts or coupling:
            reason = coupling or next(iter(counts))
            first, slices = locate((tomo, center, recon), counts, untouched, reason)
            chunk = slice(first, first + len(recon))
            if coupling and slices > len(recon):
                whole = _whole_arrays((tomo, center, recon), first, slices, coupling)
                shared = {"workers": _tomopy_threads()} | options
                recon[...] = _shared_result(whole[2], chunk, lambda: solve(*whole, shared))
                return recon
        cut = cut_options({"workers": 1} | options, chunk)
        recon[...] = (
            0 if is_blank(cut) and not is_blank(options) else solve(tomo, center, recon, cut)
        )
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
        options |= _filter_options(options.pop("filter_par"), options)
    method.refuse_unknown(options)
    if "attenuation" in method.options:
        options.setdefault("attenuation", None)
    return options | {"output_size": shape}


def _filter_options(filter_par: Any, options: dict[str, Any]) -> dict[str, Any]:
    """TomoPy's filter_par is the cut-off in cycles per bin, then Butterworth's order."""
    parameters = np.atleast_1d(real_array("filter_par", filter_par, (0, 1))).astype(float)
    if "cutoff" in options or len(parameters) > 2 or not 0 < parameters[0] <= 0.5:
        raise ValueError(
            "filter_par must be [cut-off up to 0.5, Butterworth's order] and not come with cutoff; "
            "for a custom filter, pass a function as filter_name."
        )
    changes: dict[str, Any] = {"cutoff": 2 * parameters[0]}
    if options.get("filter_name") == "butterworth" and len(parameters) == 2:
        changes["filter_name"] = functools.partial(butterworth, order=parameters[1])
    return changes


def _checked_start(start: Array) -> Array:
    if not np.isfinite(start).all():
        raise ValueError("init_recon holds NaN or infinite values; fill it with the first image.")
    return start


def _whole_arrays(
    chunks: tuple[Array, Array, Array], first: int, slices: int, coupling: str
) -> tuple[Array, Array, Array]:
    tomo, center, recon = (Run.of(chunk) for chunk in chunks)
    if tomo is None or center is None or recon is None:
        raise ValueError(
            f"{coupling} couples the slices, but the others cannot be reached from this chunk; "
            "pass contiguous arrays, or use one chunk: ncore=1 with options={'workers': N}."
        )
    return tomo.volume(first, slices), center.volume(first, slices), recon.volume(first, slices)


@dataclass
class _SharedResult:
    owner: weakref.ref[Array]
    waiting: Array  # the slices that no chunk has asked for yet
    lock: threading.Lock = field(default_factory=threading.Lock)
    volume: Array | None = None
    error: BaseException | None = None


_results: dict[int, _SharedResult] = {}
_results_lock = threading.Lock()


def _shared_result(recon: Array, chunk: slice, solve: Callable[[], Array]) -> Array:
    """The first chunk to arrive solves the whole volume; each chunk then takes its own slices."""
    key, owner = recon.ctypes.data, recon.base if isinstance(recon.base, np.ndarray) else recon
    with _results_lock:
        shared = _results.get(key)
        if shared is None or shared.owner() is not owner or not shared.waiting[chunk].all():
            reference = weakref.ref(owner, lambda _: _results.pop(key, None))
            shared = _results[key] = _SharedResult(reference, np.ones(len(recon), bool))
        shared.waiting[chunk] = False
        if not shared.waiting.any():
            del _results[key]
    with shared.lock:
        if shared.error is not None:
            raise shared.error
        if shared.volume is None:
            try:
                shared.volume = solve()
            except BaseException as error:
                shared.error = error
                _results.pop(key, None)
                raise
    return shared.volume[chunk]


_ALGORITHMS = {name: _adapted(method) for name, method in METHODS.items()}
globals().update(_ALGORITHMS)
__all__ = ["register", *_ALGORITHMS]


def __getattr__(name: str) -> Callable[..., Array]:
    """Tells type checkers of the algorithms, which they cannot see in `globals`."""
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
