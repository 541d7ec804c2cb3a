"""The report's pictures. No text from a file is drawn, since Matplotlib would interpret it."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy import ndimage

from .._base.arrays import Array
from .._base.validation import real_array
from ._model import Volume, adopting
from ._quantities import Quantification
from ._resampling import sampled, upright

_INCHES, _DPI = 10.0, 150
_VIEWS_SHOWN = 4
_PEAK_MM = 12.0  # the hottest part is a mean over this width, so that noise does not choose it
_TISSUE_GREY = 0.4
# Of the upright axes, the letters at the first and last index.
_ENDS = ("HF", "AP", "RL")
# The upright axis that each plane cuts. The other two run down and across its picture.
_PLANES = {"axial": 0, "coronal": 1, "sagittal": 2}


def planes_png(image: Volume) -> bytes:
    return _png(planes_figure(image))


def views_png(result: Quantification) -> bytes:
    return _png(views_figure(result))


def _png(figure: Figure) -> bytes:
    drawn = BytesIO()
    figure.savefig(drawn, format="png", dpi=_DPI, facecolor="white", metadata={"Software": None})
    return drawn.getvalue()


def planes_figure(image: Volume) -> Figure:
    standing = upright(image)
    activity = np.asarray(standing.values, float) / 1000
    spacing = np.linalg.norm(np.array(standing.affine)[:3, 2::-1], axis=0)  # in mm
    body = upright(adopting(image, values=_map_on_grid(image))).values
    smooth = ndimage.uniform_filter(activity, np.ceil(_PEAK_MM / spacing).astype(int).tolist())
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    top = max(float(activity.take(peak[cut], cut).max()) for cut in range(3))
    tissue = float(np.median(body[body > 0.3 * body.max()])) if body.max() > 0 else 1.0

    lengths = spacing * activity.shape
    widths = lengths[[2, 2, 1]]  # so that all three have one scale
    height = float(np.clip(0.85 * _INCHES * lengths[:2].max() / widths.sum(), 2, 9))
    figure = Figure(figsize=(_INCHES, height + 0.5), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=widths.tolist())
    for axes, (name, cut) in zip(panels, _PLANES.items(), strict=True):
        down, across = (axis for axis in range(3) if axis != cut)
        where = {"extent": (0, lengths[across], lengths[down], 0), "aspect": "equal"}
        axes.imshow(body.take(peak[cut], cut), "gray", vmin=0, vmax=tissue / _TISSUE_GREY, **where)
        shown = axes.imshow(
            activity.take(peak[cut], cut), _glow(), vmin=0, vmax=top if top > 0 else 1, **where
        )
        marks = (np.array(peak) + 0.5) * spacing
        axes.set(title=name, xticks=[marks[across]], yticks=[marks[down]])
        axes.tick_params(labelbottom=False, labelleft=False, length=5)
        _label_sides(axes, _ENDS[down] + _ENDS[across])
    bar = figure.colorbar(shown, ax=panels, label="kBq/mL", shrink=0.8, pad=0.02)
    bar.ax.set_facecolor(str(_TISSUE_GREY))  # its colours are then those seen over tissue
    return figure


def _map_on_grid(image: Volume) -> Array:
    shape, given = image.values.shape, image.attenuation
    if given is None:
        return np.zeros(shape)
    values = real_array("the image's attenuation", given.values, (2, 3))
    aligned = given.affine is None or np.allclose(given.affine, np.array(image.affine))
    if aligned and values.shape in (shape, shape[1:], (1, *shape[1:])):
        return np.broadcast_to(values, shape)
    if given.affine is None:
        raise ValueError(
            f"the image's attenuation has shape {values.shape} and no affine, but the image has "
            f"{shape}; resample it."
        )
    to_map = np.linalg.inv(given.affine) @ np.array(image.affine)
    values = values.reshape(-1, *values.shape[-2:])
    mapped, covered = sampled(values, to_map[2::-1, 2::-1], to_map[2::-1, 3], shape)
    return mapped * covered


def _glow() -> ListedColormap:
    """Clear where there is no activity, so that the map shows through."""
    shares = np.linspace(0, 1, 256)
    colours = colormaps["inferno"](0.15 + 0.85 * shares)
    colours[:, 3] = 0.95 * np.minimum(shares / 0.3, 1) ** 0.7
    return ListedColormap(colours)


def _label_sides(axes: Any, letters: str) -> None:
    places = (
        (0.5, 0.98, "center", "top"),
        (0.5, 0.02, "center", "bottom"),
        (0.02, 0.5, "left", "center"),
        (0.98, 0.5, "right", "center"),
    )
    for letter, (x, y, ha, va) in zip(letters, places, strict=True):
        axes.text(x, y, letter, ha=ha, va=va, color="white", transform=axes.transAxes)


def views_figure(result: Quantification) -> Figure:
    views, scan = _spread_views(np.asarray(result.angles)), result.scan
    measured, fitted = (np.asarray(counts)[views] for counts in (result.measured, result.fitted))
    if np.array(result.image.affine)[2, 2] > 0:  # the head goes on top
        measured, fitted = measured[:, ::-1], fitted[:, ::-1]
    _, rows, bins = measured.shape
    aspect = scan.slice_spacing / scan.pixel_size
    tall = float(np.clip(0.85 * _INCHES / _VIEWS_SHOWN * aspect * rows / bins, 0.8, 3.5))
    figure = Figure(figsize=(_INCHES, 2 * tall + 2.6), layout="constrained")
    grid = figure.subplots(3, len(views), squeeze=False, height_ratios=(tall, tall, 1.6))
    top = max(float(fitted.max()), float(np.quantile(measured, 0.999))) or 1.0
    for view, counts, means, (*pair, profile) in zip(views, measured, fitted, grid.T, strict=True):
        row = int(counts.sum(axis=1).argmax())
        for axes, picture in zip(pair, (counts, means), strict=True):
            shown = axes.imshow(picture, "gray_r", vmin=0, vmax=top, aspect=aspect)
            axes.axhline(row, color="C1", linewidth=0.7, linestyle=":")
            axes.set(xticks=[], yticks=[])
        pair[0].set_title(f"view {view + 1}, at {round(np.degrees(result.angles[view])) % 360}°")
        profile.plot(counts[row], ".", color="0.25", markersize=3, label="measured")
        profile.plot(means[row], color="C1", linewidth=1.3, label="fitted")
        profile.set(xlabel="bin", xlim=(-0.5, bins - 0.5))
    for axes, name in zip(grid[:, 0], ("measured", "fitted", "counts"), strict=True):
        axes.set_ylabel(name)
    figure.colorbar(shown, ax=grid[:2], label="counts", shrink=0.8, pad=0.02)
    figure.legend(handles=profile.lines, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _spread_views(angles: Array) -> list[int]:
    """One from each part of the list, so that beds take turns, and facing different ways."""
    parts = np.array_split(np.arange(len(angles)), min(_VIEWS_SHOWN, len(angles)))
    chosen = [0]
    for part in parts[1:]:
        nearness = np.cos(angles[part, None] - angles[chosen]).max(axis=1)
        # A quarter turn is far enough, and the first such view is taken.
        chosen.append(int(part[np.maximum(nearness, 1e-6).argmin()]))
    return chosen
