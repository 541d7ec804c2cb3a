"""The detector's pixels, distance and axis, from a header and the user's overrides."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import named, warn
from .._base.validation import positive, real_array
from ..geometry.orbit import orbit_of
from ._files import FileFormatError
from ._model import MM_PER_CM, Header, Overrides, Run

_LONGEST_FIELD = 120  # cm


def one_each(name: str, given: ArrayLike, count: int, what: str, single: bool = True) -> Array:
    values = np.atleast_1d(real_array(name, given, (0, 1))).astype(float)
    if values.size != count and not (single and values.size == 1):
        wanted = f"one, or one per {what}" if single else f"one per {what}"
        raise ValueError(f"{name} has {values.size} values; pass {wanted} ({count}).")
    return values


def spacings_of(header: Header, overrides: Overrides) -> tuple[float, float]:
    def valid(mm: float | None) -> float | None:
        return mm / MM_PER_CM if mm is not None and 1e-9 < mm < 1e9 else None

    stated, rows = valid(header.pixel_mm), valid(header.row_mm)
    pixel = stated if overrides.pixel_size is None else positive("pixel_size", overrides.pixel_size)
    if pixel is None and header.format in ("DICOM", "Interfile"):
        raise FileFormatError(f"{header.files[0]} gives no usable pixel size; pass --pixel-size.")
    pixel = pixel or 1.0
    if _matrix_is_too_small(header, pixel):
        warn(
            f"{header.shape[2]} pixels of {pixel * MM_PER_CM:g} mm cover little of the header's "
            f"{header.field_of_view_mm:g} mm field of view; check that, "
            "and correct it with --pixel-size."
        )
    if overrides.pixel_size is not None:
        doubt_the_unit("pixel_size", pixel, header.shape[2])
    if overrides.slice_spacing is None:
        return pixel, pixel if rows is None or rows == stated else rows
    spacing = positive("slice_spacing", overrides.slice_spacing)
    if spacing != pixel:
        doubt_the_unit("slice_spacing", spacing, header.shape[1])
    return pixel, spacing


def doubt_the_unit(name: str, size: float, count: int) -> None:
    """Of `count` pixels in a line. A size of 1 may mean that all lengths are in pixels."""
    if size > 1 and size * count > _LONGEST_FIELD:
        warn(
            f"{named(name)} is {size:g} cm, so {count} of them span {size * count / 100:.2g} m, "
            "beyond any scanner; give it in cm."
        )


def _matrix_is_too_small(header: Header, pixel_size: float) -> bool:
    return 2.5 * header.shape[2] * pixel_size * MM_PER_CM < (header.field_of_view_mm or 0)


def radii_of(runs: list[Run], radius: ArrayLike | None) -> Array | None:
    views = sum(run.views for run in runs)
    if radius is not None:
        radii = one_each("radius", radius, views, "view")
        positive("radius", radii.min())
        return np.broadcast_to(radii, views).copy()
    parts = []
    for run in runs:
        if run.radii is None or not (run.radii > 0).all():
            return None
        if run.radii.size not in (1, run.views):
            warn(f"the header has {run.radii.size} radii for {run.views} views; they are not used.")
            return None
        parts.append(np.broadcast_to(run.radii, run.views))
    return np.concatenate(parts) / MM_PER_CM


def centers_of(
    header: Header,
    runs: list[Run],
    given: ArrayLike | None,
    pixel_size: float,
    data: Any,
    angles: Array,
) -> Array:
    """The axis of each run, or one for all."""
    middle = header.shape[2] / 2
    if given is not None:
        centers = one_each("center", given, len(runs), "head")
    else:
        centers = middle + np.array([run.offset for run in runs]) / (pixel_size * MM_PER_CM)
        if np.abs(centers - middle).max() >= middle:
            raise FileFormatError("the header puts the axis off the detector; pass --center.")
        if (centers != middle).any() and _contradicted(centers.mean(), data, angles):
            ignored = _matrix_is_too_small(header, pixel_size)
            warn(
                f"the header puts the axis at bin {centers.mean():.2f}, but the counts put it near "
                f"the middle; using {'the middle' if ignored else 'the header'}. Set it with "
                "--center."
            )
            centers = np.array([middle]) if ignored else centers
    return centers


def on_one_axis(data: Array, runs: list[Run], centers: Array) -> Array:
    """Shift each run in place to the mean of `centers`."""
    from scipy import ndimage  # slow to import

    stops = np.cumsum([run.views for run in runs])
    for run, stop, own in zip(runs, stops, centers, strict=True):
        views, shift = slice(stop - run.views, stop), (0, 0, centers.mean() - own)
        data[views] = ndimage.shift(data[views], shift, order=1, mode="nearest")
    return data


def _contradicted(center: float, data: Array, angles: Array) -> bool:
    """Round a circle, the centre of the counts averages to the axis."""
    profiles, orbit = data.sum(axis=1, dtype=float), orbit_of(angles)
    totals = profiles.sum(axis=1)
    if not orbit.closed or not np.isfinite(totals).all() or totals.min() <= 0:
        return False
    seen = orbit.quadrature() @ (profiles @ (np.arange(data.shape[2]) + 0.5) / totals)
    return bool(abs(center - seen) > max(1.5, 3 * abs(data.shape[2] / 2 - seen)))
