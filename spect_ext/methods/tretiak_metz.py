"""Tretiak and Metz's inversion of the exponential Radon transform, as in Kunyansky's §3."""

from numpy.typing import ArrayLike

from .._docstrings import documented
from .._geometry import Size
from .._operators.denoise import denoised
from .._operators.exponential import UniformScan
from .._operators.filters import FilterLike, Window
from .._operators.inversion import filtered_backprojection, warn_if_truncated
from .._orbit import orbit_of
from .._scan import Scan
from .._validation import Array


@documented
def tretiak_metz(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    image_center: ArrayLike | None = None,
    workers: int | None = None,
    filter_name: FilterLike = "ramp",
    cutoff: float = 1.0,
    denoise: str | None = None,
    exponential: bool = False,
) -> Array:
    """The exact formula for a convex body of uniform attenuation and a full circle of views.

    The body and its attenuation are read from the map, as in `to_exponential`.

    Parameters
    ----------
    $data
    $attenuation
    $grid
    $filter
    $exponential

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
    )
    scan = uniform.scan
    orbit = orbit_of(scan.geometry.angles)
    orbit.require_circle("tretiak_metz")
    views = orbit.circle(scan.geometry.field_radius)
    warn_if_truncated(scan, "tretiak_metz")

    def solve(block: Scan, slices: slice) -> Array:
        part = uniform.part(block, slices)
        premultiplied = part.exponential_scan()  # step (i)
        return filtered_backprojection(premultiplied, views, window, part.rates)  # (ii), (iii)

    return scan.delivered(denoised(scan, denoise).by_blocks(solve))
