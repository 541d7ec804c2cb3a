"""Sets a prior's strength from the counts.

With a large gamma the relative-difference prior is nearly a total variation: it pulls on each
voxel with a bounded force. Noise pushes on it with the spread of the log-likelihood's gradient,
which is the root of its Fisher information. The prior is set in proportion to that, voxel by voxel.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._base.arrays import Array
from .._base.messages import tell
from .._kernels import kernels
from ..filters.poisson import level_of, unlike_counts
from ..filters.priors import Penalty
from ._pml_descent import body_of
from ._shared.counts import Counts
from ._shared.problem import Part

GAMMA = 30.0
# The prior's pull, in spreads of the noise, and the power of the spread that it follows. These
# gave the least error over several phantoms, with and without blur, and many count levels.
_SPREADS, _SPREADS_IN_A_SLICE, _POWER = 3.6, 5.0, 1.3
_TAIL = 1 / 6
_SCALING_STEPS = 4
_LEAST_MEAN = 0.1  # of the data's level


def require_counts(data: Counts) -> None:
    if sign := unlike_counts(data.counts, data.measured, data.system.geometry.angles):
        raise ValueError(
            f"projections {sign}, so they are not the measured counts that a prior can be set "
            "from. Pass those, with any correction as scatter= or exposures=, or give the prior "
            "yourself: prior=RelativeDifferencePrior(beta, 30), or --prior relative-difference "
            "--beta B --gamma 30. A beta near 2 suits a clinical scan."
        )


def tuned(part: Part, penalty: Penalty, image: Array) -> Penalty:
    """`penalty` with a strength for each voxel. `image` is a rough one, which shows the body."""
    data, workers, body = part.data, part.workers, body_of(image[part.field], part)
    exists = data.existing
    near, known = (ndimage.uniform_filter(a, (1, 5, 5)) for a in (data.counts, exists))
    means = np.maximum(near, 0) / np.maximum(known, 1e-3)
    precisions = exists / (means + _LEAST_MEAN * level_of(means))
    sensitivity = data.sensitivity(workers)
    information = data.transpose(precisions, workers) * sensitivity / _views_of(data)
    body &= information[part.field] > 0
    # Blur averages the noise. A backprojection of made-up noise shows by how much.
    signs = np.random.default_rng(0).choice(np.array([-1, 1], exists.dtype), exists.shape)
    pushes = data.transpose(signs * np.sqrt(precisions), workers)[part.field][body]
    inside = information[part.field][body]
    typical = float(np.median(inside))
    spread = math.sqrt(typical * np.mean(pushes**2 / inside, dtype=float))
    flat = len(image) == 1
    weights = (penalty.neighbours[1] if flat else penalty.neighbours).sum()
    spreads = _SPREADS_IN_A_SLICE if flat else _SPREADS
    # With few counts the noise has a long tail: Bernstein's term is the push of a single count.
    single = spread**2 / float(np.median(sensitivity[part.field][body]))
    pull = spreads * spread + _TAIL * spreads**2 * single
    beta = pull * GAMMA / float(weights)
    tell(
        f"pml set its prior from the counts, to a median beta of {beta:.3g} with gamma {GAMMA:g}",
        beta=beta,
        gamma=GAMMA,
    )
    scales = (information / typical) ** (_POWER / 4)
    return replace(penalty.scaled(beta), scales=scales)


def _views_of(data: Counts) -> Array | int:
    """How many views see each slice. Of several beds, only one or two do."""
    if data.measured is None or not data.system.optics.parallel:
        return len(data.counts)
    views = data.measured.any(axis=2).sum(axis=0)
    seen = np.flatnonzero(views)
    everywhere = np.interp(np.arange(len(views)), seen, views[seen])
    return everywhere.astype(data.counts.dtype)[:, None, None]


def unshrunk(data: Counts, image: Array, workers: int) -> Array:
    """The multiple of `image` that explains the counts best.

    The prior grows in proportion to the image, so it lowers every voxel by about one share.
    """
    primary, factor = data.forward(image, workers) * data.existing, 1.0
    for _ in range(_SCALING_STEPS):
        ratios = factor * primary + (0 if data.scatter is None else data.scatter)
        kernels(image.dtype).count_ratio(data.counts, ratios)
        factor *= float((ratios * primary).sum(dtype=float) / max(primary.sum(dtype=float), 1e-300))
    return factor * image
