"""Saves pictures as safely as images. Matplotlib loads only when one is drawn."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from .. import io
from .._base.arrays import Array
from ..io._staging import replacing
from ..io._writing import check_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = dict.fromkeys((".png", ".jpg", ".pdf", ".svg"))


def check(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    check_output(path, _SUFFIXES, overwrite, inputs)


def save(path: Path, figure: "Figure", overwrite: bool) -> None:
    drawn = BytesIO()  # on a full disk, some of Matplotlib's writers cut a file short in silence
    figure.savefig(drawn, format=path.suffix[1:].lower(), dpi=100)
    with replacing([path], overwrite, ()) as folder:
        (folder / path.name).write_bytes(drawn.getvalue())


def save_planes(
    path: Path, image: Array, acquisition: io.Acquisition, title: str, overwrite: bool
) -> None:
    from ..plot import planes

    pixel, spacing = acquisition._voxels.pixel_size, acquisition._voxels.slice_spacing
    save(path, planes(image, pixel_size=pixel, slice_spacing=spacing, title=title), overwrite)
