"""Writes Interfile 3.3, with STIR's angles."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from ._model import MM_PER_CM, Acquisition, Volume

DATA_SUFFIXES = {".hv": ".v", ".hs": ".s", ".h33": ".i33"}


def data_file(header: Path) -> Path:
    return header.with_suffix(DATA_SUFFIXES[header.suffix.lower()])


def _write(
    path: Path,
    data: Array,
    status: str,
    spacing: Any,
    own: Mapping[str, Any],
    record: Mapping[str, Any],
) -> None:
    if ";" in path.name or not path.name.isprintable():
        raise ValueError(f"{path.name!r} cannot be named in an Interfile header; drop the ';'.")
    keys = {
        "!INTERFILE": "",
        "!imaging modality": "nucmed",
        "!version of keys": "3.3",
        "; spect-ext": json.dumps(record),
        "!GENERAL DATA": "",
        "!data offset in bytes": 0,
        "!name of data file": data_file(path).name,
        "!GENERAL IMAGE DATA": "",
        "!type of data": "Tomographic",
        "!total number of images": len(data),
        "imagedata byte order": "LITTLEENDIAN",
        "number of energy windows": 1,
        **{key: value for key, value in own.items() if key.startswith("energy")},
        "!SPECT STUDY (general)": "",
        "number of detector heads": 1,
        "!number of images/energy window": len(data),
        "!process status": status,
        "!matrix size [1]": data.shape[2],
        "!matrix size [2]": data.shape[1],
        "!number format": "short float",
        "!number of bytes per pixel": 4,
        "scaling factor (mm/pixel) [1]": f"{spacing[0]:.9g}",
        "scaling factor (mm/pixel) [2]": f"{spacing[1]:.9g}",
        **own,
        "!END OF INTERFILE": "",
    }
    path.write_text("".join(f"{key} := {value}\n" for key, value in keys.items()), "utf-8")
    data.astype("<f4").tofile(data_file(path))


def write_volume(path: Path, volume: Volume, record: Mapping[str, Any]) -> None:
    spacing = np.linalg.norm(np.array(volume.affine)[:3, :3], axis=0)
    own = {
        "!SPECT STUDY (reconstructed data)": "",
        "method of reconstruction": record.get("method", ""),
        "!number of slices": len(volume.values),
        "slice orientation": "Transverse",
        "slice thickness (pixels)": f"{spacing[2] / spacing[0]:.9g}",
        "centre-centre slice separation (pixels)": f"{spacing[2] / spacing[0]:.9g}",
    }
    _write(path, volume.values, "Reconstructed", spacing, own, record)


def write_projections(path: Path, acquisition: Acquisition, record: Mapping[str, Any]) -> None:
    start, step = acquisition._start_and_step
    own: dict[str, Any] = {
        "!number of projections": len(acquisition.angles),
        "!extent of rotation": f"{abs(step) * len(acquisition.angles):.9g}",
        "!SPECT STUDY (acquired data)": "",
        "!direction of rotation": "CW" if step < 0 else "CCW",
        "start angle": f"{start:.9g}",
    }
    if acquisition._offset_mm:
        own |= {"Centre_of_rotation": "Single_value", "!X_offset": f"{acquisition._offset_mm:.9g}"}
    if acquisition.radii is not None:
        radii = [f"{radius * MM_PER_CM:.6g}" for radius in acquisition.radii]
        circular = {"orbit": "circular", "radius": radii[0]}
        listed = {"orbit": "non-circular", "radii": "{" + ", ".join(radii) + "}"}
        own |= circular if len(set(radii)) == 1 else listed
    for low, high in acquisition.window[:1]:
        own |= {"energy window lower level [1]": low, "energy window upper level [1]": high}
    spacing = MM_PER_CM * np.array([acquisition.pixel_size, acquisition.slice_spacing])
    _write(path, acquisition.projections, "Acquired", spacing, own, record)
