"""The degenerate kernel of Noo et al., §3, and its bounds. Equation numbers are theirs."""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial, gammainc, poch

from .._validation import Array, positive, whole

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
    a, r = _scaled_a(t, mu, moments), _r(mu * t, terms)
    system = np.eye(terms) - weight * r @ a.T  # eqs. 57, 58
    a_norms, r_norms = (np.sqrt(weight * (f**2).sum(axis=1)) for f in (a, r))
    lower = 1 / (1 + a_norms @ np.abs(np.linalg.inv(system)) @ r_norms)
    return float(np.linalg.det(system)), float(lower), float(_residual_bound(mu, terms))


def _residual_bound(mu: float, terms: int | Array) -> Array:
    """Eq. 69, with the exponential's tail as an incomplete gamma function."""
    return 2 * np.cosh(mu) * np.exp(mu) * gammainc(terms, mu)


def _scaled_a(t: Array, mu: float, moments: Array) -> Array:
    """(-mu)**n / (pi n!) times a_n(t) of eq. 47, as (n, t).

    Eta_n is the moment of order n - 1 of the semicircle sqrt(1 - t**2) / pi.
    """
    a, eta = np.ones((len(moments), len(t))), [0, *moments]
    for n in range(1, len(a)):
        a[n] = t * a[n - 1] - eta[n - 1]
    orders = np.arange(len(a))[:, None]
    return (-mu) ** orders / (np.pi * factorial(orders)) * a


def _r(q: Array, terms: int) -> Array:
    """r_n(q) of eq. 49, as (n, q)."""
    n, k = np.arange(terms)[:, None], np.arange(int(3 * np.abs(q).max()) + 20)
    series = ((n + k) % 2 == 0) * n / np.maximum(n + k, 1) / factorial(k)
    r = series @ np.vander(q, len(k), increasing=True).T
    r[0] = 1 - np.cosh(q)
    return r


def discrete_root(distance: Array) -> Array:
    """What takes the place of sqrt(distance from a chord's end) when the chord is sampled.

    With the activity at pixel centres and its transform at their edges, these ratios of gamma
    functions make eq. 21 exact. Plain square roots leave a bias that eq. 56 amplifies.
    """
    return np.where(distance > 0, poch(np.maximum(distance, 0.5), 0.5), 0)


@functools.lru_cache(maxsize=1024)
def chord_solver(length: int, rate: float, one_sided: bool) -> tuple[Array, Array]:
    """(U, V) such that f = f_g + f_g U V solves eq. 55 on a chord, with h = f sqrt(1 - t**2).

    If `one_sided`, the known moment has the weight exp(mu t) in place of eq. 16's cosh.
    """
    mu = min(rate * length / 2, _MOST_MU)
    candidates = np.arange(1, _MOST_TERMS)
    terms = int(candidates[np.argmax(_residual_bound(mu, candidates) < _ERROR_BOUND)])
    half_steps = np.arange(1, 2 * length)
    points, roots = half_steps / length - 1, discrete_root(half_steps / 2)
    semicircle = roots * roots[::-1] * (2 / length)
    t, edges = points[::2], points[1::2]
    moments = semicircle[1::2] @ np.vander(edges, terms, increasing=True) * (2 / length / np.pi)
    a, r = _scaled_a(t, mu, moments) / semicircle[::2], _r(mu * t, terms) * (2 / length)
    if one_sided:
        r[0] = (1 - np.exp(mu * t)) * (2 / length)
    # Eqs. 58 and 59 by the chord's own samples, for which the true activity is an exact solution.
    return np.linalg.solve(np.eye(terms) - r @ a.T, r).T, a
