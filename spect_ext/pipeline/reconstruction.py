"""The way from a scan and its map to an image."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.limits import within_memory
from .._base.messages import collecting_facts, named, stage, tell, warn
from .._base.validation import refuse_given
from ..geometry.margins import middle, uncropped
from ..geometry.slices import LIKE_IMAGE, LIKE_LABELS, SliceAxis
from ..io._model import Acquisition, Volume
from ..io._projections import loaded_scan, warn_if_unsized
from ..io._resampling import image_shape
from ..methods._shared.analytic import refuse_pinhole
from ..methods._shared.slabs import reaches
from ..methods.table import Method
from ..physics.scatter import require_gaussian
from . import streaming
from .choice import Choice, candidates, choose, denoiser_of, needs_iterations, taking
from .collimators import collimator_for
from .doubts import doubt_the_collimator, doubt_the_post_filter
from .images import Attenuation, MapChanges, is_uniform, map_for, option_for, working_size
from .monte_carlo import simulated_scatter
from .photopeak import Photopeak
from .record import settings_of
from .scatter import Counted, ScatterRequest
from .voxels import on_own_grid

_FROM_THE_SCAN = ("pixel_size", "slice_spacing", "center", "image_center")


def reconstruct_scan(
    scan: Acquisition,
    attenuation: Attenuation = None,
    *,
    method: str = "auto",
    output_size: int | None = None,
    voxel_size: float | None = None,
    output_slices: int | None = None,
    lower_window: Counted = None,
    upper_window: Counted = None,
    scatter: Counted = None,
    scatter_k: float | None = None,
    window_widths: Sequence[float] | None = None,
    energy: float | None = None,
    window_limits: Sequence[float] | None = None,
    energy_resolution: float | None = None,
    attenuation_scale: float | None = None,
    flip_map: str | None = None,
    shift_map: ArrayLike | None = None,
    slices_per_chunk: int | None = None,
    scheduler: str | None = None,
    out: Any = None,
    **options: Any,
) -> Volume:
    """Reconstruct a scan as ``spect-ext reconstruct`` does, with the same result.

    Unlike the methods' own functions, this filters the noise for an analytic method unless you
    pass ``denoise=None``. What it chooses is told to the logger ``spect_ext``, and recorded.

    Parameters
    ----------
    scan : Acquisition
        From `spect_ext.io.read_projections`. A large one that is on disk is streamed.
    attenuation : Volume, array_like or float, optional
        In 1/cm: a map on any grid, which is placed by its affine; an array on the image's
        grid; or one coefficient for all that lies within the outline that the counts show.
    method : str
        A name that `reconstruct` takes, or ``"auto"`` for the analytic method that suits the
        scan's arc, noise and truncation, and its map. Where none can serve, it is `osem`.
    output_size : int, optional
        The image's rows and columns; by default as many as the detector sees.
    voxel_size : float, optional
        In cm, behind a fan beam or a pinhole; by default what a bin sees of the axis.
    output_slices : int, optional
        Behind a pinhole; by default as many as the detector sees and the map holds.
    lower_window, upper_window : int, path-like, Acquisition or array_like, optional
        The counts below, and above, the photopeak, for a dual- or triple-window estimate of
        scatter. A number names a window of the scan's own file, counted from 1.
    scatter : "monte-carlo", path-like, Acquisition or array_like, optional
        Or `estimate_scatter`, which needs no other window; or an estimate that was made
        elsewhere, shaped like the projections.
    scatter_k : float, optional
        The dual window's factor; see `dual_window`.
    window_widths : sequence of float, optional
        In keV, of the photopeak, the lower and the upper window, if the headers lack them.
    energy : float, optional
    window_limits : (float, float), optional
    energy_resolution : float, optional
        For ``"monte-carlo"``: the line and its window in keV, by default from the header, and
        the resolution as in `simulate_scatter`.
    attenuation_scale : float, optional
        Multiplies the map.
    flip_map : str, optional
        Mirrors the map's columns (``"x"``), rows (``"y"``) or slices (``"z"``), or several.
    shift_map : (float, float, float), optional
        Then moves it, in cm, toward higher columns, rows and slices.
    slices_per_chunk : int, optional
        Stream whatever the size, in slabs of this many slices.
    scheduler : str, optional
        The address of a Dask cluster to stream through.
    out : array_like, optional
        Takes the image, and may be on disk: an HDF5 dataset, a Zarr array or a memory map.
    **options
        The method's own. An image among them may be a `Volume`, which is placed by its affine.
        Without a `collimator`, converging holes are taken from the scan's header.

    Returns
    -------
    Volume
        The image in its place, with its `settings` and the `attenuation` that was used.
    """
    if not isinstance(scan, Acquisition):
        raise TypeError(
            f"scan is of type {type(scan).__name__}; pass an Acquisition, such as "
            "spect_ext.io.read_projections gives, or use spect_ext.reconstruct for arrays."
        )
    refuse_given(
        {name: options.get(name) for name in _FROM_THE_SCAN},
        "comes from the scan; set it when you read that",
    )
    request = ScatterRequest(lower_window, upper_window, scatter, scatter_k, window_widths)
    peak = Photopeak(energy, window_limits, energy_resolution)
    if not request.simulated:
        refuse_given(
            vars(peak), f"serves simulated scatter; drop it, or add {named('scatter=monte-carlo')}"
        )
    changes = MapChanges(attenuation_scale, flip_map, shift_map)
    if attenuation is None:
        refuse_given(vars(changes), f"changes a map; drop it, or add {named('attenuation')}")
    corrected = attenuation is not None or options.get("weights") is not None
    if method == "fbp" and request.simulated:  # the map serves the scatter alone
        corrected = False
    collimator = collimator_for(scan, options.get("collimator"))
    options |= {} if collimator is None else {"collimator": collimator}
    if request.simulated:
        require_gaussian(collimator)
    scan = on_own_grid(scan, collimator, attenuation, voxel_size, output_slices)
    only_iterative = needs_iterations(scan, collimator) if method == "auto" else None
    methods = taking(candidates(method, corrected, only_iterative is not None), options)
    chosen = methods[0]  # they all take their arguments alike
    if chosen.analytic:
        refuse_pinhole(collimator, chosen.name, "use osem, mlem or pml")
    shape = image_shape(scan, output_size)
    if out is not None and tuple(out.shape) != shape:
        raise ValueError(f"out has shape {out.shape}, but the image has {shape}; match them.")

    needs_memory = request.given | (
        {"uniform attenuation": True} if is_uniform(attenuation) else {}
    )
    streamed = slices_per_chunk is not None or scheduler is not None
    if streamed:
        cause = named("slices_per_chunk" if scheduler is None else "scheduler")
        refuse_given(needs_memory, f"needs the whole scan in memory; drop it, or {cause}")
    elif streaming.is_large(scan) and not needs_memory:
        streamed = math.inf not in reaches(chosen, options).values()
    scan = scan if streamed else loaded_scan(scan)

    with collecting_facts() as facts:
        estimate, files = request.estimate(scan)
        arguments, maps = _arguments(chosen, scan, attenuation, changes, shape[1], options)
        doubt_the_collimator(collimator, scan, maps)
        doubt_the_post_filter(options.get("post_filter"), scan)
        if request.simulated:
            on_grid = arguments | {"attenuation": maps and maps.values}
            with stage(0.2):
                estimate = simulated_scatter(scan, peak.line_of(scan), on_grid)
        if estimate is not None:
            arguments["scatter"] = estimate
        if method == "auto":
            choice = (
                Choice(chosen, only_iterative, noisy=False)
                if only_iterative
                else choose(methods, scan, arguments)
            )
            chosen = choice.method
            tell(f"chose {chosen.name}, because {choice.reason}", chosen_because=choice.reason)
            if choice.noisy and "denoise" not in options:
                arguments["denoise"] = "wiener+image"
        if streamed:
            slabs = streaming.slabs_of(chosen, scan, arguments, slices_per_chunk, scheduler)
            with contextlib.closing(slabs):
                image = _assembled(slabs, shape, out)
        else:
            with stage(0.8 if request.simulated else 1):
                whole = chosen.function(scan.projections, scan.angles, **arguments)
            image = _assembled([whole], shape, out)
    if not corrected:
        cure = f"add {named('attenuation')}" if maps is None else f"drop {named('method')}"
        warn(f"attenuation is not corrected; for that, {cure}.")
    if arguments.get("denoise"):
        also = ", and the image was smoothed" * (arguments["denoise"] == "wiener+image")
        tell(
            f"the data went through a Wiener filter for Poisson noise{also}; "
            f"{named('denoise=None')} turns it off"
        )

    settings = settings_of(chosen, arguments | {"output_size": output_size}) | facts
    settings["corrected"] = ["ATTN"] * corrected + ["SCAT"] * (estimate is not None)
    volumes = [given for given in (maps, *options.values()) if isinstance(given, Volume)]
    files += [*scan.files, *(file for volume in volumes for file in volume.files)]
    return scan._placed(image, files=tuple(files), settings=settings, attenuation=maps)


def _arguments(
    method: Method,
    scan: Acquisition,
    attenuation: Attenuation,
    changes: MapChanges,
    size: int,
    options: Mapping[str, Any],
) -> tuple[dict[str, Any], Volume | None]:
    """All that the method is called with but the counts and their angles, and the map."""
    wanted = size
    if attenuation is not None or not method.analytic:
        size = working_size(scan, size, attenuation)
    if (size - wanted) % 2:
        raise ValueError(
            f"{named('output_size')} is {wanted}, but the map is {size} wide and has no spacing; "
            "choose a size that is less by an even number."
        )
    arguments, marks = {**options, "output_size": size}, method.marked(SliceAxis, options)
    for name, given in options.items():
        is_image = marks.get(name) in (LIKE_IMAGE, LIKE_LABELS)
        if isinstance(given, Volume) and is_image and given.affine is not None:
            given = option_for(scan, name, given, size, marks[name] is LIKE_LABELS)
        elif isinstance(given, Volume):
            given = given.values[0] if len(given.values) == 1 else given.values
        if is_image:
            crop = middle((size - wanted) // 2, wanted)
            given = uncropped(given, (size, size), crop, start=name == "initial")
        arguments[name] = given
    geometry = {name: getattr(scan, name, None) for name in _FROM_THE_SCAN}
    voxels = scan._voxels
    geometry |= {"pixel_size": voxels.pixel_size, "slice_spacing": voxels.slice_spacing}
    if not voxels.are_rows:
        arguments["output_size"] = (voxels.slices, size, size)
    arguments |= {name: value for name, value in geometry.items() if name in method.options}
    if method.analytic:
        arguments["denoise"] = denoiser_of(options)
    maps = None
    if attenuation is not None:
        warn_if_unsized(scan)
        maps = map_for(
            scan, attenuation, changes, size, options.get("workers"), options.get("collimator")
        )
    used = maps.values if maps and "attenuation" in method.options else None
    return method.with_map(arguments, used), maps


def _assembled(slabs: Iterable[Array], shape: tuple[int, int, int], out: Any) -> Any:
    """The middle of each slab, in `out` if there is one."""
    first = 0
    for slab in slabs:
        if out is None and slab.shape == shape:
            return slab
        if out is None:
            within_memory(
                "the image, unless it is written as .h5,", 3 * math.prod(shape) * slab.itemsize
            )
            out = np.empty(shape, slab.dtype)
        margin = (slab.shape[1] - shape[1]) // 2
        out[first : first + len(slab)] = slab[:, margin:, margin:][:, : shape[1], : shape[2]]
        first += len(slab)
    return out
