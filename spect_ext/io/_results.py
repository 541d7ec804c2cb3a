"""Writes the folder that a quantitative study ends in."""

import csv
import dataclasses
import math
import numbers
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from .._base.optional import require
from .._base.validation import real_array
from ._files import PathLike
from ._folders import check_filling, filling
from ._quantities import Quantification, Region
from ._report import report_page, sources_of
from ._writing import write_volume

_IMAGES, _TABLE, REPORT = ("activity.nii.gz", "activity.dcm"), "regions.csv", "report.html"
_NAMES = (*_IMAGES, _TABLE, REPORT)
_DIGITS = 8  # beyond the precision of the image that the table measures


def write_quantification(
    folder: PathLike, result: Quantification, *, overwrite: bool = False
) -> None:
    """Write a study's image, table and report: all of them, or after a failure none.

    The files are ``activity.nii.gz`` and ``activity.dcm`` in Bq/mL, ``report.html`` and, if there
    are regions, ``regions.csv``. That has a column for each field of `Region`, and an empty cell
    for what is not known. A name that a spreadsheet would run as a formula gets a ``'`` before it.

    Parameters
    ----------
    folder : path-like
        It is made if need be, in a folder that exists.
    result : Quantification
        See `spect_ext.quantify`.
    overwrite : bool
        Replace files of those names, and remove a table that no longer belongs to them. Other
        files stay, and the study's inputs are never replaced.
    """
    _check_result(result)
    _require_writers()
    with filling(Path(folder), _NAMES, overwrite, sources_of(result)) as staged:
        for name in _IMAGES:
            write_volume(staged / name, result.image, acquisition=result.scan)
        if result.regions:
            _write_table(staged / _TABLE, result.regions)
        (staged / REPORT).write_text(report_page(result), "utf-8", "replace")


def check_folder(folder: PathLike, overwrite: bool, inputs: Iterable[PathLike]) -> None:
    """Refuse, before any work, a folder that `write_quantification` would refuse."""
    _require_writers()
    check_filling(Path(folder), _NAMES, overwrite, map(Path, inputs))


def _require_writers() -> None:
    for name, package in zip(_IMAGES, ("nibabel", "pydicom"), strict=True):
        require(package, f"writing {name}")


def _check_result(result: Quantification) -> None:
    if not isinstance(result, Quantification):
        raise TypeError(
            f"result is of type {type(result).__name__}; pass what quantify returns, whole."
        )
    if (units := result.image.settings.get("units")) != "Bq/mL":
        raise ValueError(
            f"result.image has the units {units!r} in its settings; pass an image in 'Bq/mL'."
        )
    measured = real_array("result.measured", result.measured, (3,)).shape
    fitted = real_array("result.fitted", result.fitted, (3,)).shape
    views = len(real_array("result.angles", result.angles, (1,)))
    if measured != fitted or views != measured[0]:
        raise ValueError(
            f"result has measured counts of shape {measured}, fitted ones of {fitted} and "
            f"{views} angles; give both the same views, and each view an angle."
        )


def _write_table(path: Path, regions: Iterable[Region]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow(field.name for field in dataclasses.fields(Region))
        table.writerows(map(_cell, dataclasses.astuple(region)) for region in regions)


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        text = value.replace("\0", "")
        # Spreadsheets skip leading blanks, and some take full-width signs for plain ones.
        visible = (c for c in unicodedata.normalize("NFKC", text) if c.isprintable() and c != " ")
        runs = next(visible, None) in ("=", "+", "-", "@") or text.startswith(("\t", "\r"))
        return f"'{text}" if runs else text
    if value is None or math.isnan(value):
        return ""
    return str(value if isinstance(value, numbers.Integral) else float(f"{value:.{_DIGITS}g}"))
