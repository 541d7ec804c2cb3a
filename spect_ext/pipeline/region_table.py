"""Each labelled region's numbers, in the image's own units."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, notes_to, stage, tell, warn, warnings_to
from ..analysis.partial_volume import fitted_regions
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
    """Without a `response`, the plain means' deviations come from repeats by `solve`."""
    voxels = {label: float(share.sum(dtype=float)) for label, share in shares.items()}
    inside = [model.cropped(share) for share in shares.values()]
    averages = [share / count for share, count in zip(inside, voxels.values(), strict=True)]

    def means_of(volume: Array) -> list[float]:
        return [float((average * volume).sum(dtype=float)) for average in averages]

    with stage(0.2):
        fits = fitted_regions(model.data, image, inside, noise.means, model.workers)
        corrected = [(value, noise.deviation(weights)) for value, weights in fits]
    deviations: list[float] = []
    if response is None:
        with stage(0.8):
            deviations = np.std(
                [means_of(v) for v in _repeats(model, noise, solve)], axis=0, ddof=1
            ).tolist()
    else:
        for average in averages:
            with stage(0.8 / len(averages)):
                deviations.append(noise.deviation(response.weights(average)))
    return [
        Measures(label, count, mean, deviation, *fit)
        for (label, count), mean, deviation, fit in zip(
            voxels.items(), means_of(image), deviations, corrected, strict=True
        )
    ]


def _repeats(
    model: StudyModel, noise: Noise, solve: Callable[[StudyModel], Array]
) -> Iterator[Array]:
    tell(f"the standard deviations of the plain means come from {_REPEATS} simulated repeats")
    random = np.random.default_rng(0)
    for _ in range(_REPEATS):
        counts = random.poisson(noise.means).astype(np.float32)
        scatter = noise.redrawn_scatter(counts, random)
        with stage(1 / _REPEATS), warnings_to(lambda _: None), notes_to(lambda _: None):
            image = solve(replace(model, counts=counts, scatter=scatter))
        yield image
