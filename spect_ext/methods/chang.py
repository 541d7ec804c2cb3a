"""Chang's correction and its refinement. Equation numbers are Guillement and Novikov's."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.messages import tell
from .._base.threads import for_each, over_slices, thread_count
from .._base.validation import one_of, positive, whole
from ..filters.ramp import FilterLike, Window
from ..geometry.grid import Size
from ..geometry.layout import Geometry
from ..geometry.maps import checked_maps, fitted_maps, invertible_depth
from ..geometry.orbit import Orbit
from ..geometry.scan import Scan
from ..geometry.slices import (
    Centers,
    OptionalImages,
    OptionalProjections,
    Projections,
    require_some,
)
from ..physics.body import interiors
from ..physics.system import System
from ..physics.weights import WeightsLike
from ._chang_half_scan import solved, warn_of_loss
from ._chang_harmonics import Harmonics, refine
from ._shared.analytic import analytic
from ._shared.backprojection import filtered_backprojection, warn_if_truncated
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration

_SAFE_SIGMA = 0.7  # eq. 2.22, as §3.5 reads it
# Sigma is a worst case. On wide bodies the first orders pay well beyond it, with noise too.
_FIRST_ORDERS, _BEARABLE_SIGMA = 2, 2.0
_USUAL_ORDER, _HIGHEST_AUTO_ORDER = 7, 16  # only slices that reach the first are tried further
_NEGLIGIBLE_SIGMA = 1e-5


@analytic
def chang(
    projections: Projections,
    angles: ArrayLike,
    attenuation: OptionalImages = None,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: Denoise = None,
    order: int | str = "auto",
    weights: WeightsLike = None,
    tolerance: float = 1e-3,
    scatter: OptionalProjections = None,
    collimator: ModelledCollimator = None,
    slice_spacing: float | None = None,
) -> Plan:
    """Chang's correction, refined by the weight's first even harmonics.

    It is approximate for attenuation but far steadier under noise than `novikov`, and exact for
    a weight whose Fourier series in the angle ends by ``2 * order + 1``.

    On half a turn or more, but less than a circle, ``order="auto"`` inverts the projector itself
    by a few Krylov steps. That works for any map, and is not linear. It amplifies the noise on
    the body's far side, so there ``denoise="wiener"`` acts as ``"wiener+image"``. Outside the
    map's body it keeps only strong sources, and warns if that loses over 4% of the activity.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    order : int or "auto"
        0 is the classical correction. "auto" gives each slice the largest order up to 16 whose
        sigma over the body (see `chang_bounds`) is at most 0.7, or for orders 1 and 2 at most 2.
        What it used goes to the logger ``spect_ext``.
    $weights
    tolerance : float
        The solver stops at a residual this small, relative to the first. On less than a circle
        it stops sooner if further steps would only fit the noise.
    $camera

    Returns
    -------
    $image

    References
    ----------
    L.-T. Chang, A method for attenuation correction in radionuclide computed tomography,
    IEEE Trans. Nucl. Sci. 25 (1978).

    J.-P. Guillement and R. G. Novikov, Inversion of weighted Radon transforms via finite
    Fourier series weight approximations.
    """
    window, tolerance = Window.checked(filter_name, cutoff), positive("tolerance", tolerance)
    scan = Scan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    if weights is None:
        scan.required_maps("chang")
    system = System.checked(scan.geometry, scan.dtype, scan.attenuation, weights)
    orbit = scan.geometry.orbit
    fixed = None if isinstance(order, str) and order == "auto" else _checked("order", order, orbit)
    views = orbit.circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "chang")
    if system.weights is not None:
        require_some(
            system.weights.present(), "weights are 0 everywhere; chang needs a mean that is not 0."
        )

    half_scan = fixed is None and not orbit.closed
    if half_scan and denoise == "wiener":
        denoise = "wiener+image"
    used, left_out = np.full(scan.geometry.grid.slices, -1), np.zeros(scan.geometry.grid.slices)

    def solve(block: Scan, slices: slice) -> Array:
        part = system.part(slices)
        inverse_mean, parts = _chosen(part, 0 if half_scan else fixed, block.workers)
        if half_scan:
            image, used[slices], left_out[slices] = solved(
                block, part, inverse_mean, views, window, tolerance
            )
            return image
        orders = [len(own) // 2 for own in parts]
        used[slices] = np.where(block.projections.any(axis=(0, 2)), orders, -1)
        image = filtered_backprojection(block, views, window)
        each = list(zip(image, inverse_mean, parts, strict=True))
        for_each(lambda one: refine(*one, tolerance), each, block.workers)
        return np.multiply(image, inverse_mean, out=image)

    def report(volume: Array) -> Array:
        values = np.unique(used[used >= 0]).tolist() or [0]
        span = " to ".join(map(str, sorted({values[0], values[-1]})))
        if half_scan:
            tell(f"chang solved the partial circle in {span} steps", steps_used=values)
            warn_of_loss(left_out.sum(), volume)
        elif fixed is None:
            tell(f"chang refined to order {span}", order_used=values)
        return volume

    restoration = Restoration.checked(scan, denoise, scatter, collimator)
    return restoration.plan(solve, after=report, divisible=system.divisible)


@documented
def chang_bounds(
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    max_order: int,
    workers: int | None = None,
    domain: str = "disc",
) -> tuple[Array, Array]:
    """Bounds on the refinement's operator; an order with sigma < 1 is sure to be stable.

    Parameters
    ----------
    $angles
    $attenuation
    $pixel_size
    max_order : int
    $workers
    domain : {"disc", "body"}
        Where the suprema are taken: over the inscribed disc, as in the paper, or over the body
        without the couch, as ``order="auto"`` does.

    Returns
    -------
    sigma, rho : ndarray, shape (max_order + 1,)
        Eqs. 2.11 and 2.30, indexed by order; for a volume, the largest of any slice.
    """
    one_of("domain", domain, ("disc", "body"))
    maps = checked_maps("attenuation", attenuation)
    geometry = Geometry.of_maps(maps, angles, pixel_size)
    order = _checked("max_order", max_order, geometry.orbit)
    volume, depths = fitted_maps(maps, geometry.grid, maps.dtype, flat=False)
    invertible_depth(depths.max())
    system = System(geometry, maps.dtype, volume)
    bounds = np.empty((2, order + 1, geometry.grid.slices))

    def fill(slices: slice, threads: int) -> None:
        part = system.part(slices)
        harmonics = Harmonics.of(part, order, threads)
        where = _body(part, threads) if domain == "body" else True
        bounds[..., slices] = harmonics.sigma(where), harmonics.rho(where)

    over_slices(fill, geometry.grid.slices, geometry.grid.pixels, thread_count(workers))
    return bounds[0].max(axis=1), bounds[1].max(axis=1)


def _highest_order(orbit: Orbit) -> int:
    """Harmonic 2m has to stay below the views' Nyquist frequency."""
    return (len(orbit.angles) - 1) // 4 if orbit.closed else 0


def _checked(name: str, order: object, orbit: Orbit) -> int:
    if isinstance(order, str):
        raise ValueError(f"{name} is {order!r}; pass an integer of at least 0, or 'auto'.")
    checked = whole(name, order, least=0)
    if checked:
        orbit.require_circle(f"chang of order {checked}")
    if checked > _highest_order(orbit):
        raise ValueError(
            f"{name} is {checked}, but {len(orbit.angles)} views resolve the weight only to "
            f"order {_highest_order(orbit)}; choose that or less."
        )
    return checked


def _body(system: System, workers: int) -> Array | bool:
    return True if system.attenuation is None else interiors(system.attenuation, workers)


def _chosen(system: System, fixed: int | None, workers: int) -> tuple[Array, list[Array]]:
    """1 / w_0, and each slice's harmonics up to its own order."""
    slices = system.geometry.grid.slices
    if fixed is not None:
        harmonics = Harmonics.of(system, fixed, workers)
        return harmonics.inverse_mean, [harmonics.up_to(fixed, i) for i in range(slices)]
    highest = min(_highest_order(system.geometry.orbit), _HIGHEST_AUTO_ORDER)
    body = np.broadcast_to(_body(system, workers), system.geometry.grid.volume_shape)
    inverse_mean, parts, unfinished = _safest(system, body, min(_USUAL_ORDER, highest), workers)
    if unfinished.size and highest > _USUAL_ORDER:
        some = slice(unfinished[0], unfinished[-1] + 1)
        parts[some] = _safest(system.part(some), body[some], highest, workers)[1]
    return inverse_mean, parts


def _safest(
    system: System, body: Array, highest: int, workers: int
) -> tuple[Array, list[Array], Array]:
    """As `_chosen` with orders up to `highest`, and the slices that might bear more."""
    harmonics = Harmonics.of(system, highest, workers)
    sigma = harmonics.sigma(body)
    first_limit = _SAFE_SIGMA if system.attenuation is None else _BEARABLE_SIGMA
    limits = np.where(np.arange(highest) < _FIRST_ORDERS, first_limit, _SAFE_SIGMA)
    borne = (sigma[1:] <= limits[:, None]).sum(axis=0)
    orders = (sigma < sigma[borne, range(len(borne))] - _NEGLIGIBLE_SIGMA).sum(axis=0)
    parts = [harmonics.up_to(order, i) for i, order in enumerate(orders)]
    return harmonics.inverse_mean, parts, np.flatnonzero(borne == highest)
