import itertools

import numpy as np
import pytest

import spect_ext as sx
from spect_ext.filters.priors import Penalty
from spect_ext.geometry.grid import Grid

GRID = Grid.checked(3, (4, 19), 1.0, None, 2.0)


def plain_value(image, prior):
    total = 0.0
    for p, q in itertools.combinations(np.ndindex(image.shape), 2):
        offset = np.subtract(p, q)
        if np.abs(offset).max() == 1 and (prior.across_slices or offset[0] == 0):
            a, b = image[p], image[q]
            spread = a + b + prior.gamma * abs(a - b) if hasattr(prior, "gamma") else 2
            total += (a - b) ** 2 / spread / np.linalg.norm(offset * (2, 1, 1))
    return prior.beta * total


@pytest.mark.parametrize(
    "prior",
    [
        sx.QuadraticPrior(0.7),
        sx.RelativeDifferencePrior(0.7, 3),
        sx.RelativeDifferencePrior(0.7, across_slices=False),
    ],
)
def test_value_and_gradient_follow_the_formula(prior, isa):
    rng = np.random.default_rng(0)
    image, step = rng.random(GRID.volume_shape) + 0.1, 1e-6 * rng.normal(size=GRID.volume_shape)
    penalty = Penalty.checked(prior, GRID)
    assert penalty.value(image) == pytest.approx(plain_value(image, prior))
    gradient, curvature = penalty.derivatives(image, slice(0, 3))
    change = (penalty.value(image + step) - penalty.value(image - step)) / 2
    assert (gradient * step).sum() == pytest.approx(change, rel=1e-5)
    assert (curvature > 0).all()
