"""Tretiak and Metz's inversion of the exponential Radon transform, as in Kunyansky's §3."""

from numpy.typing import ArrayLike

from .._base.arrays import Array
from ..filters.ramp import FilterLike, Window
from ..geometry.grid import Size
from ..geometry.scan import Scan
from ..geometry.slices import Centers, ImagesOrNumbers, OptionalProjections, Projections
from ..physics.exponential import UniformScan
from ._shared.analytic import analytic
from ._shared.backprojection import filtered_backprojection, warn_if_truncated
from ._shared.counts import ModelledCollimator
from ._shared.plan import Plan
from ._shared.restoration import Denoise, Restoration


@analytic
def tretiak_metz(
    projections: Projections,
    angles: ArrayLike,
    attenuation: ImagesOrNumbers,
    *,
    pixel_size: float = 1.0,
    center: Centers = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: Denoise = None,
    exponential: bool = False,
    scatter: OptionalProjections = None,
    collimator: ModelledCollimator = None,
    slice_spacing: float | None = None,
) -> Plan:
    """The exact formula for a convex body of uniform attenuation and a full circle of views.

    The body and its attenuation are read from the map, as in `to_exponential`.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    $exponential
    $camera

    Returns
    -------
    $image

    References
    ----------
    O. Tretiak and C. Metz, The exponential Radon transform, SIAM J. Appl. Math. 39 (1980).
    """
    window = Window.checked(filter_name, cutoff)
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        exponential=exponential,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        image_center=image_center,
        workers=workers,
        slice_spacing=slice_spacing,
    )
    scan = uniform.scan
    orbit = scan.geometry.orbit
    orbit.require_circle("tretiak_metz")
    views = orbit.circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "tretiak_metz")

    def solve(block: Scan, slices: slice) -> Array:
        part = uniform.part(block, slices)
        premultiplied = part.exponential_scan()  # step (i)
        return filtered_backprojection(premultiplied, views, window, part.rates)  # (ii), (iii)

    return Restoration.checked(scan, denoise, scatter, collimator).plan(solve)
