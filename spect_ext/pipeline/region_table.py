"""Each labelled region's numbers, in the image's own units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.messages import advance, named, notes_to, stage, tell, warn, warnings_to
from ..analysis.partial_volume import Fitted, fitted_regions
from ..analysis.uncertainty import Noise, PenalisedResponse
from ..io._model import Acquisition, Volume
from .images import shares_of
from .study_model import StudyModel

_FEWEST_VOXELS = 3
_REPEATS = 40  # a deviation from this many is good to 11%


@dataclass(frozen=True)
class Measures:
    label: int
    voxels: float
    mean: float
    deviation: float
    corrected: float
    corrected_deviation: float


def shares_within(scan: Acquisition, labels: Volume, size: int) -> dict[int, Array]:
    """Each region's share of each voxel, of those that have any."""
    shares, missing, cut_short = {}, [], []
    own_ml = None if labels.affine is None else abs(np.linalg.det(labels.affine[:3, :3])) / 1e3
    voxel_ml = scan.pixel_size**2 * scan.slice_spacing
    for label, share in shares_of(scan, "regions", labels, size):
        if share.sum() < 0.01:
            missing.append(label)
            continue
        shares[label] = np.asarray(share, np.float32)
        whole_ml = (own_ml or 0) * np.count_nonzero(labels.values == label)
        if share.sum() * voxel_ml < 0.9 * whole_ml and share[[0, -1]].any():
            cut_short.append(label)
    if not shares:
        raise ValueError(
            f"{named('regions')} has no label within the scan; check that it is this study's."
        )
    if tiny := [label for label, share in shares.items() if share.sum() < _FEWEST_VOXELS]:
        warn(
            f"the regions {tiny} are too small for the camera to resolve; distrust their "
            "corrected means."
        )
    if missing:
        warn(f"the regions {missing} lie outside the scan, and are left out.")
    if cut_short:
        warn(
            f"the regions {cut_short} run past the scan's ends; their numbers are of the part "
            "within."
        )
    return shares


def measured_regions(
    model: StudyModel,
    image: Array,
    shares: Mapping[int, Array],
    noise: Noise,
    response: PenalisedResponse | None,
    solve: Callable[[StudyModel], Array],
) -> list[Measures]:
    """Without a `response`, the deviations come from repeats by `solve`."""
    voxels = {label: float(share.sum(dtype=float)) for label, share in shares.items()}
    inside = [model.cropped(share) for share in shares.values()]
    averages = [share / count for share, count in zip(inside, voxels.values(), strict=True)]

    with stage(0.1):
        fits = list(fitted_regions(model.data, image, inside, noise.means, model.workers))
    with stage(0.9):
        if response is None:
            deviations = _by_repeats(model, noise, solve, averages, fits)
        else:
            deviations = [
                _linearised(noise, response, *pair, 1 / len(fits))
                for pair in zip(averages, fits, strict=True)
            ]
    return [
        Measures(label, count, _dot(average, image), plain, fit.value, corrected)
        for (label, count), average, fit, (plain, corrected) in zip(
            voxels.items(), averages, fits, deviations, strict=True
        )
    ]


def _dot(weights: Array, values: Array) -> float:
    return float((weights * values).sum(dtype=float))


def _linearised(
    noise: Noise, response: PenalisedResponse, average: Array, fit: Fitted, share: float
) -> list[float]:
    plain, corrected = response.weights(average), fit.on_counts + response.weights(fit.on_image)
    advance(share)
    return [noise.deviation(plain), noise.deviation(corrected)]


def _by_repeats(
    model: StudyModel,
    noise: Noise,
    solve: Callable[[StudyModel], Array],
    averages: Sequence[Array],
    fits: Sequence[Fitted],
) -> list[list[float]]:
    tell(f"the standard deviations come from {_REPEATS} simulated repeats")
    random, found = np.random.default_rng(0), []
    for _ in range(_REPEATS):
        counts = random.poisson(noise.means).astype(np.float32)
        scatter = noise.redrawn_scatter(counts, random)
        with stage(1 / _REPEATS), warnings_to(lambda _: None), notes_to(lambda _: None):
            image = solve(replace(model, counts=counts, scatter=scatter))
        primary = counts if scatter is None else counts - scatter
        corrected = [_dot(fit.on_counts, primary) + _dot(fit.on_image, image) for fit in fits]
        found.append([[_dot(average, image) for average in averages], corrected])
    return np.std(found, axis=0, ddof=1).T.tolist()
