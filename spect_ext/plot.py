"""Pictures of reconstructions. The figures need no screen; save them with ``savefig``."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ._base.arrays import Array
from ._base.validation import positive, real_array, whole

__all__ = ["compare", "planes"]


def planes(
    volume: ArrayLike,
    *,
    pixel_size: float = 1.0,
    slice_spacing: float | None = None,
    title: str = "",
) -> Figure:
    """The axial, coronal and sagittal planes through the centre of the activity.

    Parameters
    ----------
    volume : array_like, shape (slices, rows, columns) or (rows, columns)
    pixel_size, slice_spacing : float
        For the proportions. The spacing is `pixel_size` by default.
    title : str

    Returns
    -------
    matplotlib.figure.Figure
    """
    values = real_array("volume", volume, (2, 3))
    values = values.reshape(-1, *values.shape[-2:])
    pixel = positive("pixel_size", pixel_size)
    tall = 1 if slice_spacing is None else positive("slice_spacing", slice_spacing) / pixel
    k, row, column = _centre_of_activity(values)
    panels = {
        f"axial, slice {k}": (values[k], 1),
        f"coronal, row {row}": (values[:, row], tall),
        f"sagittal, column {column}": (values[:, :, column], tall),
    }
    top = max(float(np.quantile(image, 0.999)) for image, _ in panels.values())
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, (name, (image, aspect)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        shown = axes.imshow(
            image, cmap="inferno", vmin=0, vmax=top if top > 0 else 1, aspect=aspect
        )
        axes.set_title(name)
        axes.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(shown, ax=figure.axes, shrink=0.8)
    figure.suptitle(title)
    return figure


def _centre_of_activity(values: Array) -> list[int]:
    mass = np.maximum(values, 0)
    profiles = (mass.sum(axis=others, dtype=float) ** 2 for others in ((1, 2), (0, 2), (0, 1)))
    return [
        round(float(np.arange(len(p)) @ p / p.sum())) if p.any() else len(p) // 2 for p in profiles
    ]


def compare(images: Mapping[str, ArrayLike], *, row: int | None = None, title: str = "") -> Figure:
    """Images side by side on the grey scale of the first, and their profiles along one row.

    Parameters
    ----------
    images : mapping of str to array_like
        2-D images of one shape, by their labels. A label's first line names its profile.
    row : int, optional
        By default the row of the first image's largest sum.
    title : str

    Returns
    -------
    matplotlib.figure.Figure
    """
    arrays = {name: real_array(f"images[{name!r}]", image, (2,)) for name, image in images.items()}
    if len({image.shape for image in arrays.values()}) != 1:
        raise ValueError("images must hold one or more images, all of one shape.")
    first = next(iter(arrays.values()))
    row = int(first.sum(axis=1).argmax()) if row is None else whole("row", row, least=0)
    if row >= len(first):
        raise ValueError(f"row is {row}, but the images have {len(first)}; count from 0.")
    figure = Figure(figsize=(3.2 * (len(arrays) + 1), 4.1), layout="constrained")
    *panels, profile = figure.subplots(1, len(arrays) + 1)
    for axes, (name, image) in zip(panels, arrays.items(), strict=True):
        # A square-root scale shows the background beside a hot organ.
        axes.imshow(image, cmap="gray", norm=PowerNorm(0.5, 0, max(first.max(), 1e-30), clip=True))
        (line,) = profile.plot(image[row], linewidth=1.2, label=name.partition("\n")[0])
        axes.axhline(row, color=line.get_color(), linewidth=0.7, linestyle=":")
        axes.set(title=name, xticks=[], yticks=[])
    profile.set(title=f"row {row}", xlabel="column", ylabel="activity")
    figure.legend(loc="outside lower right", ncols=len(arrays), frameon=False)
    figure.suptitle(title)
    return figure
