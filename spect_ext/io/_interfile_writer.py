"""Writes Interfile: ``.hs`` and ``.hv`` in STIR's dialect, and ``.h33`` as version 3.3 has it."""

import datetime
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from . import _annex
from ._interfile import level_keys
from ._interfile_dialects import MAKER
from ._model import MM_PER_CM, Acquisition, Volume
from ._nuclides import spelled_out
from ._resampling import upright
from ._study import Study

DATA_SUFFIXES = {".hv": ".v", ".hs": ".s", ".h33": ".i33"}

_Keys = dict[str, Any]  # those with the value None are left out


def data_file(header: Path) -> Path:
    stem, _, suffix = header.name.rpartition(".")
    return header.with_name(stem + DATA_SUFFIXES[f".{suffix.lower()}"])


def _is_standard(path: Path) -> bool:
    return path.name.lower().endswith(".h33")


def _write(
    path: Path,
    data: Array,
    scan: Acquisition | None,
    own: _Keys,
    record: Mapping[str, Any],
    annex: Mapping[str, Any],
) -> None:
    if ";" in path.name or not path.name.isprintable():
        raise ValueError(f"{path.name!r} cannot be named in an Interfile header; drop the ';'.")
    standard, study = _is_standard(path), scan._study if scan else Study()
    ranges = {
        f"{key} [1]": level
        for part, levels in enumerate(scan.window if scan else ())
        for key, level in zip(level_keys(part), levels, strict=True)
    }
    corrected = [*(scan._corrected if scan else ()), *record.get("corrected", ())]
    keys = {
        "!INTERFILE": "",
        "!imaging modality": "nucmed",
        "!originating system": MAKER if standard else None,
        "!version of keys": "3.3",
        f"; {MAKER}": json.dumps(record),
        f"; {_annex.NAME}": json.dumps(annex),
        "!GENERAL DATA": "",
        "!data offset in bytes": 0,
        "!name of data file": data_file(path).name,
        "!GENERAL IMAGE DATA": "",
        "!type of data": "Tomographic",
        "!total number of images": len(data),
        **_study_keys(study),
        "imagedata byte order": "LITTLEENDIAN",
        "number of energy windows": 1,
        **ranges,
        "decay corrected": "Y" if "DECY" in corrected else None,
        "!SPECT STUDY (general)": "",
        "number of detector heads": 1,
        "!number of images/energy window": len(data),
        "!number format": "short float" if standard else "float",
        "!number of bytes per pixel": 4,
        **own,
        "attenuation corrected": "Y" if "ATTN" in corrected else None,
        "scatter corrected": "Y" if "SCAT" in corrected else None,
        "!END OF INTERFILE": "",
    }
    lines = [f"{key} := {_text(value)}\n" for key, value in keys.items() if value is not None]
    path.write_text("".join(lines), "utf-8")
    data_file(path).write_bytes(np.ascontiguousarray(data, "<f4").data)


def _text(value: Any) -> str:
    text = f"{value:.9g}" if isinstance(value, float | np.floating) else str(value)
    return "".join(c if c.isprintable() else " " for c in text).rstrip("\\")


def _study_keys(study: Study) -> _Keys:
    def moment(name: str, when: datetime.datetime | None, dated: bool = True) -> _Keys:
        day = f"{when:%Y:%m:%d}" if when and dated else None
        return {f"{name} date": day, f"{name} time": when and when.time().isoformat()}

    nuclide = study.nuclide and spelled_out(study.nuclide)
    return {
        **moment("study", study.start),
        "isotope name": nuclide,
        "radionuclide halflife (sec) [1]": study.half_life_s,
        **moment("tracer injection", study.injection, not study.injection_day_assumed),
        "tracer activity at time of injection (MBq)": study.dose_mbq,
        "patient weight (kg)": study.weight_kg,
        "collimator name": study.collimator_name and study.collimator_name.replace(";", ","),
    }


def _grid_keys(sizes: tuple[int, ...], spacing: Any) -> _Keys:
    keys: _Keys = {"number of dimensions": len(sizes)}
    for axis, (size, mm) in enumerate(zip(sizes, spacing, strict=True), 1):
        keys |= {f"!matrix size [{axis}]": size, f"scaling factor (mm/pixel) [{axis}]": float(mm)}
    return keys


def _duration_keys(path: Path, scan: Acquisition | None) -> _Keys:
    seconds = scan._study.mean_seconds if scan else None
    if scan is None or seconds is None:
        return {}
    # STIR needs a time frame, but XMedCon takes any header that has one for a planar study.
    frame = {"number of time frames": 1, "image duration (sec) [1]": seconds * len(scan.angles)}
    return {"!time per projection (sec)": seconds, **({} if _is_standard(path) else frame)}


def write_volume(
    path: Path, volume: Volume, scan: Acquisition | None, record: Mapping[str, Any]
) -> None:
    volume = upright(volume)  # other readers see no affine
    spacing = np.linalg.norm(np.array(volume.affine)[:3, :3], axis=0)
    own = {
        "!process status": "Reconstructed",
        **_grid_keys(volume.values.shape[::-1], spacing),
        **_duration_keys(path, scan),
        "!SPECT STUDY (reconstructed data)": "",
        "method of reconstruction": record.get("method", ""),
        "!number of slices": len(volume.values),
        "slice orientation": "Transverse",
        "slice thickness (pixels)": spacing[2] / spacing[:2].mean(),
        "centre-centre slice separation (pixels)": spacing[2] / spacing[:2].mean(),
    }
    _write(path, volume.values, scan, own, record, _annex.of_volume(volume))


def write_projections(path: Path, scan: Acquisition, record: Mapping[str, Any]) -> None:
    (start, step), (views, rows, bins) = scan._start_and_step, scan.projections.shape
    spacing = MM_PER_CM * np.array([scan.pixel_size, scan.slice_spacing])
    own = {
        "!process status": "Acquired",
        **_grid_keys((bins, rows), spacing),
        "!number of projections": views,
        "!extent of rotation": abs(step) * views,
        **_duration_keys(path, scan),
        "!SPECT STUDY (acquired data)": "",
        "!direction of rotation": "CW" if step < 0 else "CCW",
        "start angle": (180 - start) % 360 if _is_standard(path) else start,
        "collimator type": scan._converging and scan._converging.kind,
    }
    if scan._offset_mm:
        own |= {"Centre_of_rotation": "Single_value", "!X_offset": scan._offset_mm}
    # STIR needs a radius, and 0 says that there is none.
    radii = [_text(cm * MM_PER_CM) for cm in ([0.0] if scan.radii is None else scan.radii)]
    if len(set(radii)) == 1:
        own |= {"orbit": "circular", "radius": radii[0]}
    else:
        own |= {"orbit": "non-circular", "radii": "{" + ", ".join(radii) + "}"}
    whole, study = _annex.of_scan(scan), scan._study
    annex = {name: whole[name] for name in ("position_mm", "rising", "converging")}
    annex["study"] = study.timing_unlike(study.timed(study.mean_seconds, views, 1))
    _write(path, scan.projections, scan, own, record, annex)
