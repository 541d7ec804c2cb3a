"""The degenerate kernel of Noo et al., §3, and its bounds. Equation numbers are theirs."""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial, gammainc, poch

from .._base.arrays import Array
from .._base.validation import positive, whole

_ERROR_BOUND = 1e-8
_MOST_TERMS = 150
_MOST_MU = 30


def noo_bounds(mu: float, terms: int) -> tuple[float, float, float]:
    """The numbers that prove Noo's inversion unique and stable on a chord.

    It is both if ``D_M != 0`` and ``A_M > B_M``; errors then grow by at most
    ``1 / (A_M - B_M)``.

    Parameters
    ----------
    mu : float
        Attenuation times half the chord's length, up to 30.
    terms : int
        M, the number of terms in the degenerate kernel, up to 150.

    Returns
    -------
    D_M, A_M, B_M : float
        The determinant of eq. 57, and the bounds of eqs. 66 and 69.
    """
    mu, terms = positive("mu", mu, or_zero=True), whole("terms", terms)
    if mu > _MOST_MU or terms > _MOST_TERMS:
        raise ValueError(
            f"mu is {mu:g} and terms is {terms}, beyond double precision; "
            f"keep mu within {_MOST_MU} and terms within {_MOST_TERMS}."
        )
    t = chebyshev.chebpts1(2 * terms + 64)
    weight = np.pi / len(t)
    moments = weight * np.vander(t, terms, increasing=True).T @ (1 - t**2) / np.pi
    a, powers = _scales(mu, terms)[:, None] * _a(t, moments), int(3 * mu) + 20
    r = _r_series(terms, powers) @ np.vander(mu * t, powers, increasing=True).T
    system = np.eye(terms) - weight * r @ a.T  # eqs. 57, 58
    a_norms, r_norms = (np.sqrt(weight * (f**2).sum(axis=1)) for f in (a, r))
    lower = 1 / (1 + a_norms @ np.abs(np.linalg.inv(system)) @ r_norms)
    return float(np.linalg.det(system)), float(lower), float(_residual_bound(mu, terms))


def _residual_bound(mu: float | Array, terms: int | Array) -> Array:
    """Eq. 69, with the exponential's tail as an incomplete gamma function."""
    return 2 * np.cosh(mu) * np.exp(mu) * gammainc(terms, mu)


def _scales(mu: float | Array, terms: int) -> Array:
    """(-mu)**n / (pi n!), along a new last axis."""
    orders = np.arange(terms)
    return np.power.outer(-mu, orders) / (np.pi * factorial(orders))


def _a(t: Array, moments: Array) -> Array:
    """a_n(t) of eq. 47, as (n, t).

    Eta_n is the moment of order n - 1 of the semicircle sqrt(1 - t**2) / pi.
    """
    a, eta = np.ones((len(moments), len(t))), [0, *moments]
    for n in range(1, len(a)):
        a[n] = t * a[n - 1] - eta[n - 1]
    return a


def _r_series(terms: int, powers: int, one_sided: bool = False) -> Array:
    """The Taylor coefficients of r_n(q) of eq. 49, as (n, power)."""
    n, k = np.arange(terms)[:, None], np.arange(powers)
    series = ((n + k) % 2 == 0) * n / np.maximum(n + k, 1)
    series[0, 1:] -= one_sided | (k[1:] % 2 == 0)  # 1 - exp(q), or 1 - cosh(q)
    return series / factorial(k)


def discrete_root(distance: Array) -> Array:
    """What takes the place of sqrt(distance from a chord's end) when the chord is sampled.

    With the activity at pixel centres and its transform at their edges, these ratios of gamma
    functions make eq. 21 exact. Plain square roots leave a bias that eq. 56 amplifies.
    """
    return np.where(distance > 0, poch(np.maximum(distance, 0.5), 0.5), 0)


@functools.lru_cache(maxsize=1024)
def _sampled(length: int, terms: int) -> tuple[Array, Array, Array]:
    """On a chord: what integrates against t**k, a_n(t) / sqrt(1 - t**2), and their products."""
    half_steps = np.arange(1, 2 * length)
    points, roots = half_steps / length - 1, discrete_root(half_steps / 2)
    semicircle = roots * roots[::-1] * (2 / length)
    powers = np.vander(points, terms, increasing=True) * (2 / length)
    a = _a(points[::2], semicircle[1::2] @ powers[1::2] / np.pi) / semicircle[::2]
    return powers[::2].copy(), a, (a @ powers[::2]).T


def solve_chords(
    values: Array, starts: Array, lengths: Array, rates: Array, one_sided: bool
) -> None:
    """Eq. 56: turn the forcing in each ``values[start : start + length]`` into the activity.

    If `one_sided`, the known moment has the weight exp(mu t) in place of eq. 16's cosh.
    Chords of one length share their samples, and of one attenuation too, their solved system.
    """
    kinds, kind_of = np.unique(lengths + 1j * rates, return_inverse=True)
    mu = np.minimum(kinds.real * kinds.imag / 2, _MOST_MU)
    terms = 1
    while terms < _MOST_TERMS and _residual_bound(mu.max(), terms) > _ERROR_BOUND:
        terms += 1
    terms += -terms % 4  # fewer sizes to cache
    r = _r_series(terms, terms, one_sided) * np.vander(mu, terms, increasing=True)[:, None]
    scales = _scales(mu, terms)[:, None]
    # Eqs. 58 and 59 by the chord's own samples, for which the true activity is an exact solution.
    products = np.stack([_sampled(int(length), terms)[2] for length in kinds.real])
    solved = np.linalg.solve(np.eye(terms) - r @ products * scales, r).swapaxes(1, 2) * scales
    for length in np.unique(lengths).tolist():
        powers, a, _ = _sampled(length, terms)
        windows = np.lib.stride_tricks.sliding_window_view(values, length, writeable=True)
        alike = lengths == length
        forcing = windows[starts[alike]]
        beta = ((forcing @ powers)[:, None] @ solved[kind_of[alike]])[:, 0]
        windows[starts[alike]] = forcing + beta @ a
