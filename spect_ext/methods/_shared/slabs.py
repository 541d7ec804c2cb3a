"""A call of a method, made a slab of slices at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.limits import within_limits
from ..._base.messages import named, warnings_to
from ..._base.on_disk import portable
from ..._base.threads import cut, in_order
from ..._base.validation import whole
from ...filters.wiener import SLAB
from ...geometry.camera import camera_of
from ...geometry.grid import Grid, checked_size
from ...geometry.scan import volume_for
from ...geometry.slices import Cut, Finding, Reach, SliceAxis, deferring_reviews, judge_together
from ..table import Method
from .analytic import refuse_pinhole
from .plan import Plan, planner_of

_SLAB_BYTES = 2**25  # of input and output together
# Slabs that start at a multiple of this are denoised as the whole volume is.
_ALIGNMENT = SLAB // 2


def slice_axes(method: Method, arguments: Mapping[str, Any]) -> dict[str, int]:
    """For each argument that is an array with an entry per slice, the axis of those."""
    marks = method.marked(SliceAxis, arguments)
    axes = {name: mark.of(arguments[name]) for name, mark in marks.items()}
    return {name: axis for name, axis in axes.items() if axis is not None}


def slice_counts(method: Method, arguments: Mapping[str, Any]) -> dict[str, int]:
    """How many slices each argument has, of those that have any."""
    axes = slice_axes(method, arguments)
    counts = {name: np.shape(arguments[name])[axis] for name, axis in axes.items()}
    for name, mark in method.marked(Cut, arguments).items():
        if name not in axes and (count := mark.count(arguments[name])) is not None:
            counts[name] = count
    return counts


def reaches(method: Method, arguments: Mapping[str, Any]) -> dict[str, float]:
    """For each argument that couples slices, how far: a number of slices, or infinity."""
    if not method.divisible:
        return {method.name: math.inf}
    marks = method.marked(Reach, arguments)
    found = {name: mark.slices(arguments[name], arguments) for name, mark in marks.items()}
    return {name: reach for name, reach in found.items() if reach}


@dataclass(frozen=True, eq=False)
class Source:
    """An array, in memory or not, with slices along `axis`."""

    array: Any
    axis: int

    def index(self, part: slice) -> tuple[slice, ...]:
        return (slice(None),) * self.axis + (part,)

    def read(self, part: slice) -> Array:
        return np.asarray(self.array[self.index(part)])


@dataclass(eq=False)
class Slabs:
    method: Method
    shared: dict[str, Any]  # the arguments that are not in `sources`
    sources: dict[str, Source]
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    size: int
    overlap: int
    # The whole volume's warnings, once it has been checked.
    verdict: list[str] | None = None

    @classmethod
    def checked(
        cls,
        method: Method,
        projections: Any,
        angles: ArrayLike,
        options: Mapping[str, Any],
        size: int | None,
    ) -> "Slabs":
        """Check what can be checked without reading. Each slab has one thread by default."""
        workers = 1 if options.get("workers") is None else options["workers"]
        arguments = {**options, "projections": projections, "angles": angles, "workers": workers}
        refuse_pinhole(
            options.get("collimator"), "streaming", "reconstruct the scan whole, in memory"
        )
        shape = _image_shape(method, arguments)
        views, slices, bins = projections.shape
        dtype = np.dtype(np.float32 if projections.dtype.str[1:] in ("f2", "f4") else np.float64)
        reach = reaches(method, arguments)
        overlap = int(min(sum(reach.values()), slices))
        if size is None:
            per_slice = dtype.itemsize * (views * bins + math.prod(shape))
            size = max(_SLAB_BYTES // per_slice, 2 * overlap, 1)
        size = whole(named("slices_per_chunk"), size)
        for name, far in reach.items():
            if far == math.inf and size < slices:
                raise ValueError(_tied_together(method, name, options.get(name), slices))
        sources = {
            name: Source(portable(value) if hasattr(value, "shape") else np.asarray(value), axis)
            for name, axis in slice_axes(method, arguments).items()
            for value in [arguments.pop(name)]
        }
        shared = {k: np.asarray(v) if hasattr(v, "shape") else v for k, v in arguments.items()}
        return cls(method, shared, sources, (slices, *shape), dtype, size, overlap)

    @property
    def parts(self) -> list[slice]:
        return cut(self.shape[0], self.size)

    def needed_for(self, part: slice) -> slice:
        """The slices of the input that `part` of the image draws on."""
        if not self.overlap:
            return part
        start = max(part.start - self.overlap, 0) // _ALIGNMENT * _ALIGNMENT
        stop = math.ceil((part.stop + self.overlap) / _ALIGNMENT) * _ALIGNMENT
        return slice(start, min(stop, self.shape[0]))

    def read(self, part: slice) -> dict[str, Array]:
        return {name: source.read(part) for name, source in self.sources.items()}

    def check_whole(self, workers: int = 1) -> list[str]:
        """Read it all once, and refuse it or find its warnings as the plain call would."""
        if self.verdict is None:
            said: list[str] = []
            with warnings_to(said.append):
                judge_together(
                    list(in_order(lambda p: self.plan(p, self.read(p))[1], self.parts, workers))
                )
            self.verdict = list(dict.fromkeys(said))
        return self.verdict

    def plan(self, slices: slice, arrays: Mapping[str, Array]) -> tuple[Plan, list[Finding]]:
        """Of `arrays`, which were read from `slices`. Its reviews are left to the caller."""
        arguments = dict(self.shared)
        for name, mark in self.method.marked(Cut, arguments).items():
            arguments[name] = mark.take(arguments[name], slices)
        with deferring_reviews() as findings:
            try:
                return planner_of(self.method.function)(**arguments, **arrays), findings
            except ValueError as error:
                if slices.start == 0:
                    raise
                raise ValueError(f"from slice {slices.start} on, {error}") from error

    def image(self, plan: Plan, part: slice) -> Array:
        """`part` of the image, from the plan of the slices that it needs."""
        volume, first = plan.run(), self.needed_for(part).start
        own = volume[part.start - first : part.stop - first]
        return own.copy() if len(own) < len(volume) else own


def _tied_together(method: Method, name: str, value: Any, slices: int) -> str:
    """The refusal of chunks, where `name` is the method's or that of an option with `value`."""
    if name == method.name:
        cause, cure = name, f"choose another {named('method')}"
    else:
        # Any of several flags may have made the collimator.
        cause, cure = "the collimator" if name == "collimator" else named(name), "drop it"
    if hasattr(value, "across_slices"):
        cure += f" or give it {named('across_slices=False')}"
    return (
        f"{cause} ties all {slices} slices together, so chunks of them would give another image; "
        f"pass {named(f'slices_per_chunk={slices}')} if that fits in memory, or {cure}."
    )


def _image_shape(method: Method, arguments: Mapping[str, Any]) -> tuple[int, int]:
    shape, views = arguments["projections"].shape, np.size(arguments["angles"])
    if len(shape) != 3 or shape[0] != views:
        raise ValueError(
            f"projections has shape {shape} for {views} angles; pass it as (views, slices, bins)."
        )
    _, slices, bins = shape
    within_limits("projections", views=views, slices=slices, bins=bins)
    for name, count in slice_counts(method, arguments).items():
        if count != slices:
            raise ValueError(
                f"{name} has {count} slices, but projections has {slices}; match them."
            )
    maps, wanted = arguments.get("attenuation", 0), checked_size(arguments.get("output_size"))
    camera = camera_of(arguments.get("collimator"))
    voxel = Grid.checked(1, (1, 1), arguments.get("pixel_size", 1))
    size = (
        wanted or volume_for(camera, None, maps if np.ndim(maps) > 1 else None, shape[1:], voxel)[1]
    )
    return Grid.checked(slices, size, voxel.pixel_size).shape
