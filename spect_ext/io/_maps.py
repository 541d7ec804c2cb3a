"""Attenuation maps: read from a file, or made from a CT."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.messages import tell, warn
from .._base.on_disk import Converted, is_in_memory, portable
from .._base.optional import require
from .._base.threads import cut
from .._base.validation import all_finite, positive, real_array
from ..physics.emissions import lines_within
from ._detector import doubt_the_unit
from ._files import FileFormatError, PathLike
from ._model import MM_PER_CM, Acquisition, Volume, adopting, centred_affine
from ._projections import describe_window
from ._resampling import resample
from ._tissue import dense_part, is_like_tissue
from ._volumes import loaded, open_volume

# Cortical bone (ICRU report 44): shares by mass, and density in g/cm3.
_BONE = {
    "H": 0.034, "C": 0.155, "N": 0.042, "O": 0.435, "Na": 0.001,
    "Mg": 0.002, "P": 0.103, "S": 0.003, "Ca": 0.225,
}  # fmt: skip
_BONE_DENSITY = 1.92
# By tube voltage, the rise at 140 keV in 1/cm per CT number above water. A softer beam gives
# bone a higher CT number. Scanners differ by about 3%.
_SLOPES = {70: 0.69e-4, 80: 0.78e-4, 100: 0.93e-4, 120: 1.05e-4, 140: 1.14e-4, 150: 1.18e-4}
_USUAL_KVP = 120.0
_ENERGIES = (10, 800)  # keV: where the tables hold


def read_attenuation(
    path: PathLike,
    acquisition: Acquisition,
    *,
    scale: float = 1.0,
    pixel_size: float | None = None,
    output_size: int | None = None,
) -> Volume:
    """Read an attenuation map in 1/cm, and `resample` it for an acquisition.

    Parameters
    ----------
    path : path-like
        Any format of `read_volume`. A map of one slice serves every slice.
    acquisition : Acquisition
    scale : float
        Multiplies the values, for a map in other units.
    pixel_size : float, optional
        The map's own, in cm, for cubic voxels centred on the scan; it overrides the file.
    output_size : int, optional
        The grid's rows and columns; by default the number of bins.

    Returns
    -------
    Volume
    """
    volume = checked_map(loaded(open_map(Path(path), pixel_size)), acquisition, scale)
    return resample(volume, acquisition, output_size=output_size)


def open_map(path: Path, pixel_size: float | None) -> Volume:
    volume = open_volume(path, "map")
    if pixel_size is None:
        return volume
    mm = positive("pixel_size", pixel_size) * MM_PER_CM
    shape = (1, *volume.values.shape)[-3:]
    doubt_the_unit("the map's pixel_size", pixel_size, shape[2])
    affine, bare = centred_affine(shape, (mm, mm, mm)), volume.affine is None
    if volume.affine is not None:  # the size is overridden, but not which way the axes run
        axes = volume.affine[:3, :3]
        affine[:3, :3] = mm * axes / np.linalg.norm(axes, axis=0)
        affine[:3, 3] = -affine[:3, :3] @ (np.array(shape[::-1]) - 1) / 2
    by_rows = bare or volume._by_rows
    return adopting(volume, affine=affine, placed=False, frame_of_reference=None, _by_rows=by_rows)


def checked_map(volume: Volume, acquisition: Acquisition, scale: float) -> Volume:
    """The map times `scale`, once its units look right. One that is on disk stays there."""
    name, scale = str(volume.files[0]) if volume.files else "attenuation", positive("scale", scale)
    values = volume.values
    if volume.settings.get("units") == "Bq/mL":
        raise FileFormatError(f"{name} holds activity in Bq/mL; pass a map of attenuation.")
    if is_in_memory(values):
        least = real_array(name, values, (3,)).min()
    else:
        least = min(all_finite(name, values[part]).min() for part in cut(values.shape[0], 16))
    if least < -100:
        raise FileFormatError(f"{name} goes down to {least:.0f}, like CT numbers; use --ct.")
    if not is_in_memory(values):
        return adopting(volume, values=Converted(portable(values), scale))
    values = values * scale
    if _is_of_a_camera(acquisition) and values.max() > 0:
        tissue = float(np.median(dense_part(values)))
        if not is_like_tissue(tissue):
            warn(
                f"tissue in {name} is about {tissue:.3g}, where 0.15 /cm is usual at 140 keV, "
                "so its units are likely wrong; correct them with --attenuation-scale."
            )
    return adopting(volume, values=values)


def warn_unless_tissue(coefficient: float, name: str, acquisition: Acquisition) -> None:
    if _is_of_a_camera(acquisition) and not is_like_tissue(coefficient):
        warn(f"{name} is {coefficient:.3g}, where 0.15 is usual at 140 keV; give it in 1/cm.")


def _is_of_a_camera(acquisition: Acquisition) -> bool:
    """A plain array may be of any object, at any energy."""
    return acquisition._header is not None and acquisition._header.format in ("DICOM", "Interfile")


def attenuation_from_ct(
    path: PathLike,
    acquisition: Acquisition,
    *,
    energy: float | None = None,
    kvp: float | None = None,
    output_size: int | None = None,
) -> Volume:
    """Convert a CT with `ct_to_attenuation`, then `resample` it for an acquisition.

    Parameters
    ----------
    path : path-like
        The folder of a DICOM series, or a volume of CT numbers in a format of `read_volume`.
    acquisition : Acquisition
    energy : float, optional
        In keV; by default the nuclide's line in the acquisition's window, or else the
        window's middle.
    kvp : float, optional
        The CT's tube voltage; by default its header's, or else 120.
    output_size : int, optional
        The grid's rows and columns; by default the number of bins.

    Returns
    -------
    Volume
    """
    converted = converted_ct(Path(path), acquisition, energy, kvp)
    return resample(converted, acquisition, output_size=output_size)


def converted_ct(
    path: Path, acquisition: Acquisition, energy: float | None, kvp: float | None = None
) -> Volume:
    if energy is None:
        energy = _photopeak_of(acquisition)
    elif acquisition.window and not any(low <= energy <= high for low, high in acquisition.window):
        warn(
            f"the CT is converted for {energy:g} keV, outside the scan's window of "
            f"{describe_window(acquisition.window)}; check --energy."
        )
    ct = loaded(open_volume(path, "CT"))
    if np.abs(ct.values).max() < 10:
        raise FileFormatError(
            f"{path} holds no CT numbers, but values near 0; pass a map with --attenuation."
        )
    if ct.values.min() > -200:
        warn(f"{path} has no value near air's -1000, so it may not hold CT numbers.")
    kvp = _tube_voltage(ct, path) if kvp is None else kvp
    return adopting(ct, values=ct_to_attenuation(ct.values, energy, kvp=kvp), settings={})


def _photopeak_of(acquisition: Acquisition) -> float:
    """In keV: the nuclide's one line in the window, or else the window's middle."""
    window = acquisition.window
    if len(lines := lines_within(acquisition._study.nuclide, window)) == 1:
        return lines[0]
    if len(window) != 1:
        raise ValueError(
            f"the energy window ({describe_window(window)}) gives no single "
            "photopeak to convert the CT for; pass --energy KEV."
        )
    return float(np.mean(window[0]))


def _tube_voltage(ct: Volume, path: Path) -> float:
    stated = ct.settings.get("kvp")
    if not stated:
        tell(f"the CT gives no tube voltage, so it is converted as one of {_USUAL_KVP:g} kVp")
        return _USUAL_KVP
    nearest = float(np.clip(stated, min(_SLOPES), max(_SLOPES)))
    if nearest != stated:
        warn(f"{path} is a CT of {stated:g} kVp, converted as one of {nearest:g}; check its bone.")
    return nearest


def ct_to_attenuation(ct_numbers: ArrayLike, energy: float = 140.0, *, kvp: float = 120.0) -> Array:
    """Narrow-beam attenuation in 1/cm, from CT numbers.

    Two straight lines: from air to water, and from water toward cortical bone.

    Parameters
    ----------
    ct_numbers : array_like
        In Hounsfield units.
    energy : float
        Of the emitted photons, in keV.
    kvp : float
        The CT's tube voltage, from 70 to 150.

    Returns
    -------
    ndarray
    """
    numbers = real_array("ct_numbers", ct_numbers)
    if not _ENERGIES[0] <= positive("energy", energy) <= _ENERGIES[1]:
        raise ValueError(f"energy is {energy:g}; pass keV, from {_ENERGIES[0]} to {_ENERGIES[1]}.")
    if not min(_SLOPES) <= positive("kvp", kvp) <= max(_SLOPES):
        raise ValueError(f"kvp is {kvp:g}; pass kilovolts, from {min(_SLOPES)} to {max(_SLOPES)}.")
    xraydb = require("xraydb", "converting a CT")
    electronvolts = 1000.0 * np.array([energy, 140])
    water = xraydb.material_mu("H2O", electronvolts, density=1.0)
    bone = _BONE_DENSITY * sum(
        share * xraydb.mu_elam(element, electronvolts) for element, share in _BONE.items()
    )
    excess = bone - water
    at_140_kev = np.interp(kvp, list(_SLOPES), list(_SLOPES.values()))
    mu, slope = float(water[0]), float(at_140_kev * excess[0] / excess[1])
    return np.maximum(mu + np.where(numbers < 0, numbers * (mu / 1000), numbers * slope), 0)
