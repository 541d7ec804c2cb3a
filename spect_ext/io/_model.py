"""What the readers give and the writers take."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.on_disk import is_in_memory
from ._study import Study

MM_PER_CM = 10.0
# The ranges of one energy window, in keV.
Window = tuple[tuple[float, float], ...]


Model = TypeVar("Model", "Volume", "Acquisition")


def _copy_arrays(model: "Volume | Acquisition") -> None:
    """Arrays that are on disk stay there."""
    for name, value in vars(model).items():
        if is_in_memory(value):
            object.__setattr__(model, name, np.array(value))


def adopting(model: Model, **changes: Any) -> Model:
    """Like `dataclasses.replace`, for arrays that are ours already and need no copy."""
    changed = copy.copy(model)
    vars(changed).update(changes)
    return changed


@dataclass(frozen=True, eq=False)
class Volume:
    """An image, and where it lies in the patient.

    Attributes
    ----------
    values : ndarray, shape (slices, rows, columns)
    affine : ndarray, shape (4, 4), optional
        From (column, row, slice, 1) to DICOM's patient coordinates in mm: x toward the left,
        y toward the back, z toward the head. None if the file gives no spacing.
    placed : bool
        The position is known too. If not, volumes are matched by their middles.
    frame_of_reference : str, optional
        DICOM's identifier of the coordinate system.
    files : tuple of pathlib.Path
        What it was read from.
    settings : mapping
        How it was made. `write_volume` stores this with it.
    attenuation : Volume, optional
        Of a result of `reconstruct_scan`, the map that was used.
    """

    values: Array
    affine: Array | None = None
    placed: bool = False
    frame_of_reference: str | None = None
    files: tuple[Path, ...] = ()
    # A plain array with a spacing: its slices run the way that a scan's rows do.
    _by_rows: bool = field(default=False, repr=False)
    _: KW_ONLY
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    attenuation: "Volume | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _copy_arrays(self)


def centred_affine(shape: tuple[int, ...], spacing_mm: tuple[float, float, float]) -> Array:
    """For axial slices from head to feet, spaced by (column, row, slice), about the origin."""
    steps = np.multiply(spacing_mm, (1, 1, -1))
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = -steps * (np.array(shape[::-1]) - 1) / 2
    return affine


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive views from one head, in the header's own terms: degrees and mm."""

    views: int
    start: float | None
    travel: Array | None  # from the start to each view, the way it turns
    clockwise: bool | None
    radii: Array | None = None
    offset: float = 0.0  # of the axis, toward higher bins


@dataclass(frozen=True)
class Converging:
    """What a header tells of a collimator whose holes are not parallel. Lengths are in cm."""

    kind: str  # "fan-beam", "cone-beam", "pinhole", or "converging" if it does not say which
    focal_length: float | None = None  # from the detector's face to the focus or the pinhole
    focus: tuple[float, float] = (0.0, 0.0)  # off the middle, along a row and down a column
    diameter: float | None = None  # of a pinhole
    radii_reach_crystal: bool = False  # STIR's pinhole headers measure the orbit there


@dataclass(frozen=True)
class Voxels:
    """The grid of a scan's images, unless another size is asked for. Lengths are in cm."""

    slices: int
    side: int
    pixel_size: float
    slice_spacing: float
    are_rows: bool = True  # whether each slice has its own row of the detector


@dataclass(frozen=True)
class Doubt:
    """A warning about a header, unless the user gives one of these overrides."""

    message: str
    settled_by: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Header:
    """A file's own account of its projections, before any override."""

    format: str
    files: tuple[Path, ...]
    shape: tuple[int, int, int]
    runs: list[Run]
    load: Callable[[int, int | None], Any]  # of a window, and one gate or all; counted from 0
    # The library's angle, in degrees, is zero + sense * the header's start angle.
    zero: float = 0.0
    sense: int = 1
    pixel_mm: float | None = None
    row_mm: float | None = None
    center: Array | None = None
    windows: list[Window] = field(default_factory=lambda: [()])
    gates: int = 1
    field_of_view_mm: float | None = None
    holes_cm: tuple[float, float, float] | None = None
    corrected: tuple[str, ...] = ()
    # Given the pixel size: where the axis meets the first row, and a warning if that is a guess.
    locate: Callable[[float], tuple[Array, str | None]] | None = None
    rising: bool = False  # the rows run from the feet to the head
    frame_of_reference: str | None = None
    study: Study = field(default_factory=Study)
    converging: Converging | None = None
    doubts: tuple[Doubt, ...] = ()
    dicom: Any = None


@dataclass(frozen=True, eq=False)
class Overrides:
    heads: int | None = None
    start_angle: ArrayLike | None = None
    arc: float | None = None
    direction: str | None = None
    angles: ArrayLike | None = None
    pixel_size: float | None = None
    slice_spacing: float | None = None
    center: ArrayLike | None = None
    radius: ArrayLike | None = None
    position: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """What was asked of a file, so that its other windows can be read alike."""

    overrides: Overrides
    window: int  # this and the gate are counted from 1
    gate: int | None


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Projections with their geometry, in the library's conventions.

    Attributes
    ----------
    projections : ndarray, shape (views, slices, bins)
        Slice k is the detector's row k.
    angles : ndarray
        In radians. For a scanner's file they give axial slices as radiologists view them.
    pixel_size, slice_spacing : float
        Of a bin and of a row, in cm. Behind parallel holes they are the voxel's too.
    center : float or ndarray, optional
        The axis, in bins from the detector's edge; None for the middle.
    radii : ndarray, optional
        From the axis to the collimator in each view, in cm.
    window : tuple of (float, float)
        The energy window's ranges, in keV; empty if unknown.
    position : ndarray, optional
        Where the axis meets the first slice, in patient coordinates and mm.
    """

    projections: Any
    angles: Array
    pixel_size: float
    slice_spacing: float
    center: float | Array | None = None
    radii: Array | None = None
    window: Window = ()
    position: Array | None = None
    _rising: bool = field(default=False, repr=False)
    _header: Header | None = field(default=None, repr=False)
    _reading: "Reading | None" = field(default=None, repr=False)
    _study: Study = field(default_factory=Study, repr=False)
    _own_voxels: Voxels | None = field(default=None, repr=False)  # behind converging holes

    def __post_init__(self) -> None:
        _copy_arrays(self)

    @property
    def files(self) -> tuple[Path, ...]:
        """What it was read from."""
        return self._header.files if self._header else ()

    @property
    def frame_of_reference(self) -> str | None:
        """DICOM's identifier of the coordinate system."""
        return self._header.frame_of_reference if self._header else None

    def volume(self, image: Array) -> Volume:
        """Put an image reconstructed from these projections in its place."""
        if self._converging is not None and self._own_voxels is None:
            raise ValueError(
                f"the scan comes from a {self._converging.kind} collimator, so it does not say how "
                "large the image's voxels are; use reconstruct_scan, or give a Volume its affine."
            )
        return self._placed(np.array(image).reshape(-1, *np.shape(image)[-2:]))

    def _placed(self, values: Any, **more: Any) -> Volume:
        """`volume` without a copy. The values may be on disk, and one slice may stand for all."""
        shape = (self._voxels.slices, *values.shape)[-3:]
        placed = self.position is not None  # invented coordinates belong to no frame
        where = (self._affine(shape), placed, self.frame_of_reference if placed else None)
        return adopting(Volume(np.empty(0), *where), values=values, **more)

    @property
    def _voxels(self) -> Voxels:
        rows, bins = (1, *self.projections.shape[1:])[-2:]
        return self._own_voxels or Voxels(rows, bins, self.pixel_size, self.slice_spacing)

    @property
    def _sized(self) -> bool:
        """Whether the pixel size is known, and not just taken as 1."""
        if self._header is None or self._reading is None or self._own_voxels is not None:
            return True
        return self._header.pixel_mm is not None or self._reading.overrides.pixel_size is not None

    @property
    def _converging(self) -> Converging | None:
        stated = self._header.converging if self._header else None
        if stated and self._reading and self._reading.overrides.radius is not None:
            return replace(stated, radii_reach_crystal=False)
        return stated

    @property
    def _corrected(self) -> list[str]:
        """DICOM's codes of the corrections that the counts hold. The axis is told apart."""
        codes = self._header.corrected if self._header else ()
        return [code for code in codes if code != "COR" and code.isalpha() and code.isascii()]

    @property
    def _start_and_step(self) -> tuple[float, float]:
        """DICOM's angle of the first view, and the usual step counter-clockwise, in degrees."""
        degrees = np.degrees(self.angles)
        steps = (np.diff(degrees) + 180) % 360 - 180
        start = float(np.round(degrees[0] + 180, 6) % 360)
        return start, float(np.median(steps)) if steps.size else 360.0

    def _is_even(self, heads: int) -> bool:
        """Whether the views make that many runs of one even step."""
        step = np.radians(self._start_and_step[1])
        if len(self.angles) % heads or step == 0:
            return False
        runs = self.angles.reshape(heads, -1)
        drift = runs - runs[:, :1] - step * np.arange(runs.shape[1])
        return bool(np.abs(np.sin(drift / 2)).max() <= 1e-4)

    @property
    def _offset_mm(self) -> float:
        """Of the axis from the detector's middle."""
        bins = 0 if self.center is None else np.mean(self.center) - self.projections.shape[-1] / 2
        return float(bins) * self.pixel_size * MM_PER_CM

    def _affine(self, shape: tuple[int, ...]) -> Array:
        voxels, sign = self._voxels, -1 if self._rising else 1
        pixel, spacing = voxels.pixel_size * MM_PER_CM, voxels.slice_spacing * MM_PER_CM
        affine = centred_affine(shape, (pixel, pixel, sign * spacing))
        if self.position is not None:
            affine[:3, 3] = self.position + affine[:3, 3] * (1, 1, 0)
            if self._own_voxels is not None:  # the middle slice faces the middle row
                rows_mm = (self.projections.shape[1] - 1) * self.slice_spacing * MM_PER_CM
                affine[2, 3] -= sign * (rows_mm - (voxels.slices - 1) * spacing) / 2
        return affine
