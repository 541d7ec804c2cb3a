"""From attenuated data to the exponential Radon transform, and back."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, without_overflow
from .._base.docstrings import documented
from .._base.messages import warn
from .._base.validation import mask, non_negative, real_array
from ..filters.gaps import filled
from ..geometry.grid import Size
from ..geometry.maps import invertible_depth, plausible_depths
from ..geometry.margins import uncropped
from ..geometry.outline import Outlines
from ..geometry.scan import Scan
from ..geometry.slices import require_some, review
from .body import Bodies
from .rays import project_rays

_UNIFORM_ENOUGH = 0.02


@dataclass(frozen=True, eq=False)
class UniformScan:
    """A scan whose activity lies where the attenuation is constant."""

    scan: Scan
    rates: Array  # each slice's attenuation per pixel
    bodies: Array | None  # masks, if the data still have to be converted
    support: Array | None

    @classmethod
    def checked(
        cls,
        projections: ArrayLike,
        angles: ArrayLike,
        attenuation: ArrayLike,
        *,
        exponential: bool = False,
        support: ArrayLike | None = None,
        pixel_size: float,
        center: ArrayLike | None,
        output_size: Size = None,
        image_center: ArrayLike | None = None,
        workers: int | None,
        measured: ArrayLike | None = None,
        slice_spacing: float | None = None,
    ) -> "UniformScan":
        if not exponential and np.isscalar(attenuation):
            raise ValueError(
                "attenuation is one number, which gives no outline; pass a map (see uniform_map), "
                "or exponential=True if the data are the exponential Radon transform already."
            )
        scan = Scan.checked(
            projections,
            angles,
            None if exponential else attenuation,
            pixel_size=pixel_size,
            center=center,
            output_size=output_size,
            image_center=image_center,
            workers=workers,
            measured=measured,
            slice_spacing=slice_spacing,
        )
        region = None
        if support is not None:
            grid = scan.geometry.grid
            given = uncropped(mask("support", support), grid.shape, scan.crop, start=False)
            region = grid.fitted("support", given)
            require_some(region, "support is empty; set it True where there may be activity.")
        if exponential:
            return cls(scan, _given_rates(attenuation, scan), None, region)

        bodies = Bodies.found(scan.required_maps("this method"), region, scan.workers)
        review(_judge_uniformity, bodies.departures, bodies.coefficients)
        return cls(scan, bodies.coefficients * scan.geometry.grid.pixel_size, bodies.masks, region)

    def part(self, block: Scan, slices: slice) -> "UniformScan":
        return UniformScan(
            block,
            self.rates[slices],
            None if self.bodies is None else self.bodies[slices],
            None if self.support is None else self.support[slices],
        )

    def allowed(self, outlines: Outlines) -> Array:
        """The pixels that may hold activity."""
        inside = outlines.masks(self.scan.geometry.grid)
        return inside if self.support is None else inside & self.support

    def exponential_scan(self) -> Scan:
        if self.bodies is None:
            return self.scan
        return replace(self.scan, projections=self.scan.projections * self.factors())

    def factors(self) -> Array:
        """What turns each attenuated bin into an exponential one.

        Along a line the two weights differ by a constant within the body, so the ratio of the
        body's two transforms is that constant, couch and partly filled pixels included.
        """
        scan, geometry = self.scan, self.scan.geometry
        body = np.asarray(self.bodies, scan.dtype)
        wanted = project_rays(body, geometry, None, scan.workers, rates=self.rates)
        given = project_rays(body, geometry, scan.attenuation, scan.workers)
        crossing = given > 1e-3 * np.exp(-scan.depths)[:, None]
        factors = filled(wanted / np.where(crossing, given, 1), crossing)
        factors[factors == 0] = 1  # no body
        return factors


def _judge_uniformity(departures: Array, coefficients: Array) -> None:
    worst = int(departures.argmax())
    if departures[worst] > _UNIFORM_ENOUGH:
        warn(
            f"attenuation is not uniform inside the body: it departs from "
            f"{coefficients[worst]:.3g} by {departures[worst]:.0%} (root mean "
            "square), so the image is only approximate; novikov, chang and osem take any map."
        )


def _given_rates(attenuation: ArrayLike, scan: Scan) -> Array:
    geometry = scan.geometry
    rates = real_array("attenuation", attenuation).astype(float)
    if rates.ndim > 1 or rates.size not in (1, geometry.grid.slices):
        raise ValueError(
            f"attenuation has shape {rates.shape}, but with exponential=True it is the "
            "transform's coefficient; pass one number, or one per slice."
        )
    non_negative("attenuation", rates)
    # The body's width is unknown; it is likely to fill half the field or more.
    across = np.reshape(rates * geometry.field_radius, (-1, 1, 1))
    invertible_depth(2 * plausible_depths("attenuation", across, geometry.grid.pixel_size).max())
    return np.broadcast_to(rates * geometry.grid.pixel_size, geometry.grid.slices).copy()


@documented
def to_exponential(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    workers: int | None = None,
) -> tuple[Array, float | Array]:
    """Convert attenuated data to the exponential Radon transform.

    The activity must lie in a convex body of uniform attenuation; a warning gives the size
    of any departure. Attenuation outside the body, such as a couch, is corrected.

    Parameters
    ----------
    $data
    $attenuation
    $pixel_size
    $center
    $output_size
    $workers

    Returns
    -------
    projections : ndarray
        The integrals of ``activity * exp(mu * t)``, with t running from the axis to the camera.
    mu : float or ndarray
        The body's attenuation; for a volume, each slice's.
    """
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        workers=workers,
    )
    data = without_overflow(uniform.exponential_scan().projections)
    mu = uniform.rates / uniform.scan.geometry.grid.pixel_size
    return (data[:, 0], float(mu[0])) if uniform.scan.flat else (data, mu)


@documented
def from_exponential(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike,
    *,
    pixel_size: float = 1.0,
    center: ArrayLike | None = None,
    output_size: Size = None,
    workers: int | None = None,
) -> Array:
    """Convert the exponential Radon transform to attenuated data: undo `to_exponential`.

    Parameters
    ----------
    $data
    $attenuation
    $pixel_size
    $center
    $output_size
    $workers

    Returns
    -------
    ndarray
        What a camera would record.
    """
    uniform = UniformScan.checked(
        projections,
        angles,
        attenuation,
        pixel_size=pixel_size,
        center=center,
        output_size=output_size,
        workers=workers,
    )
    data = uniform.scan.projections / uniform.factors()
    return data[:, 0] if uniform.scan.flat else data
