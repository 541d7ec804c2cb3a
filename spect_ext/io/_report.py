"""A quantitative study as one page, with no script and no reference to anything outside it."""

import base64
import html
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .._base.version import __version__
from ._quantities import Quantification, Region

# Turns text into markup that shows it.
_Shown = Callable[[str], str]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6em; margin: 0; }
h2 { font-size: 1.15em; margin: 1.6em 0 .4em; break-after: avoid; }
p, ul { margin: .4em 0; }
li, dd, dt, .name { overflow-wrap: anywhere; unicode-bidi: isolate; }
figure { margin: 0; }
figure, tr, li { break-inside: avoid; }
img { width: 100%; }
figcaption, .aside { color: #4a525c; font-size: .9em; }
.warned { border: 2px solid #b3261e; background: #fdf1f0; margin-top: 1em; padding: .6em 1em; }
.warned h2 { color: #b3261e; margin: 0; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #d0d5db; padding: .3em .6em; text-align: right; }
th { border-bottom-color: #1b1f24; vertical-align: top; }
th small { display: block; font-weight: normal; }
td { white-space: nowrap; }
.name { text-align: left; white-space: normal; min-width: 6em; }
dl { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr); margin: 0; }
dt, dd { margin: 0; padding: .1em 0; }
dt { color: #4a525c; padding-right: 1.5em; }
section > dl > * { border-top: 1px solid #e4e7eb; }
dd ol { margin: 0; padding-left: 1.5em; }
@page { margin: 15mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  .wide { overflow: visible; }
}
"""
_ABSOLUTE_FOLDERS = re.compile(
    r"""(?<![^\s"'(\[=,])(?:(?:~|\.\.?)?/(?:[^\s/<>"']+/)+|[A-Za-z]:\\(?:[^\s\\<>"']+\\)*)(?=\S)"""
)
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def sources_of(result: Quantification) -> tuple[Path, ...]:
    attenuation = result.image.attenuation
    return (*result.image.files, *result.scan.files, *(attenuation.files if attenuation else ()))


def report_page(result: Quantification) -> str:
    shown = _without_folders(sources_of(result))
    sections = [
        _warnings(result.warnings, shown),
        _section("regions", "Regions", _table(result.regions)),
        *_figures(result),
        _section("notes", "Notes", _list(result.notes, shown) or "<p>None.</p>"),
        _section("settings", "Settings", _setting(result.image.settings, shown)),
    ]
    body = "\n".join(sections)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Quantitative SPECT report</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>Quantitative SPECT report</h1>
<p>Made by spect-ext {__version__}. <strong>For research: this is not a medical device.</strong></p>
{body}
</body>
</html>
"""


def _escaped(text: str) -> str:
    return html.escape(_CONTROLS.sub("\ufffd", text))


def _without_folders(files: Iterable[Path]) -> _Shown:
    """A report is passed on, and folders are often named after patients and users."""
    places = {parent for file in files for parent in (*file.parents, *file.absolute().parents)}
    folders = sorted((f"{place}{os.sep}" for place in places if place.name), key=len, reverse=True)
    # The inputs' own folders are known, even if they are relative or hold spaces.
    known = re.compile(rf"(?<![\w/.-])(?:{'|'.join(map(re.escape, folders))})(?:[^\s/]+/)*")

    def shown(text: str) -> str:
        return _escaped(_ABSOLUTE_FOLDERS.sub("", known.sub("", text) if folders else text))

    return shown


def _section(key: str, title: str, content: str, kind: str = "plain") -> str:
    return f'<section id="{key}" class="{kind}">\n<h2>{title}</h2>\n{content}\n</section>'


def _list(lines: Sequence[str], shown: _Shown) -> str:
    return f"<ul>{''.join(f'<li>{shown(line)}</li>' for line in lines)}</ul>" if lines else ""


def _warnings(warnings: Sequence[str], shown: _Shown) -> str:
    if not warnings:
        return '<p id="warnings">There were no warnings.</p>'
    title = "Warnings: the numbers below may be wrong"
    return _section("warnings", title, _list(warnings, shown), "warned")


def _figures(result: Quantification) -> list[str]:
    from . import _report_figures as figures  # Matplotlib is slow to import

    image = result.image
    planes = (
        f"The activity{' over the attenuation map' if image.attenuation else ''}, in the planes "
        "through its hottest part, which the ticks mark. R and L are the patient's right and "
        "left, A and P the front and back, H and F the head and feet."
    )
    if not image.placed:
        planes += " The scan gave no position in the patient, so check these directions."
    measured, fitted = (np.sum(counts, dtype=float) for counts in (result.measured, result.fitted))
    views = (
        f"All views hold {measured:,.0f} counts, and the fit {fitted:,.0f}. The profiles follow "
        "the marked rows. Where the two differ by more than noise, suspect the map, its "
        "alignment, or movement."
    )
    return [
        _figure("image", "Image", figures.planes_png(image), planes),
        _figure("fit", "Measured and fitted projections", figures.views_png(result), views),
    ]


def _figure(key: str, title: str, png: bytes, caption: str) -> str:
    picture = f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return _section(key, title, f"<figure>{picture}<figcaption>{caption}</figcaption></figure>")


def _table(regions: Sequence[Region]) -> str:
    if not regions:
        return "<p>No regions were given.</p>"
    columns: dict[tuple[str, str], Callable[[Region], str]] = {
        ("Volume", "mL"): lambda r: _rounded(r.volume_ml),
        ("Total", "MBq"): lambda r: _rounded(r.total_mbq),
        ("Mean ± SD", "kBq/mL"): lambda r: _in_kbq(r.mean_bq_ml, r.sd_bq_ml),
        ("Corrected ± SD", "kBq/mL"): lambda r: _in_kbq(r.corrected_bq_ml, r.corrected_sd_bq_ml),
    }
    if any(region.suv is not None for region in regions):
        columns["SUV", "g/mL"] = lambda r: _rounded(r.suv)
        columns["Corrected SUV", "g/mL"] = lambda r: _rounded(r.corrected_suv)
    head = "".join(f"<th>{title} <small>{unit}</small></th>" for title, unit in columns)
    rows = "\n".join(
        f'<tr><td>{region.label:d}</td><td class="name">{_escaped(region.name)}</td>'
        f"{''.join(f'<td>{cell(region)}</td>' for cell in columns.values())}</tr>"
        for region in regions
    )
    return (
        f'<div class="wide"><table>\n<thead><tr><th>Label</th><th class="name">Name</th>{head}'
        f"</tr></thead>\n<tbody>\n{rows}\n</tbody></table></div>\n"
        '<p class="aside">Corrected values allow for partial volume. SD is the standard deviation '
        "over repeated scans: it leaves out errors in the sensitivity, the map and the outlines."
        "</p>"
    )


def _in_kbq(mean: float, deviation: float) -> str:
    return f"{_rounded(mean / 1000)} ± {_rounded(deviation / 1000, 2)}"


def _rounded(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if abs(value) < 1e-4:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def _setting(value: Any, shown: _Shown) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple) and not value:
        return "none"
    if isinstance(value, Mapping):
        rows = (f"<dt>{shown(str(k))}</dt><dd>{_setting(v, shown)}</dd>" for k, v in value.items())
        return f"<dl>{''.join(rows)}</dl>"
    if isinstance(value, list | tuple):
        parts = [_setting(part, shown) for part in value]
        if any(isinstance(part, Mapping | list | tuple | np.ndarray) for part in value):
            return f"<ol>{''.join(f'<li>{part}</li>' for part in parts)}</ol>"
        return ", ".join(parts)
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, float):
        return f"{value:.7g}"
    return shown(value.name if isinstance(value, PurePath) else str(value))
