"""The table of methods, from which every front end takes its own."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._docstrings import documented
from .._validation import Array, one_of
from .chang import chang
from .em import mlem, osem
from .fbp import fbp
from .noo import noo
from .novikov import novikov
from .rullgard import rullgard
from .tretiak_metz import tretiak_metz


@dataclass(frozen=True)
class Method:
    function: Callable[..., Array]
    arc: int  # degrees, for a front end that lets the angles be left out
    tomopy_name: str  # TomoPy's own names keep their meaning

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The parameters after the projections and the angles."""
        return dict(list(inspect.signature(self.function).parameters.items())[2:])

    @property
    def analytic(self) -> bool:
        return "filter_name" in self.options

    def refuse_unknown(self, names: Iterable[str]) -> None:
        options = self.options
        for name in names:
            if name not in options:
                takers = [method.name for method in METHODS.values() if name in method.options]
                cure = f"use {', '.join(takers)}" if takers else f"it takes {', '.join(options)}"
                raise TypeError(f"{name} is not an option of {self.name}; drop it, or {cure}.")


METHODS = {
    method.name: method
    for method in (
        Method(fbp, 180, "spect_fbp"),
        Method(novikov, 360, "novikov"),
        Method(tretiak_metz, 360, "tretiak_metz"),
        Method(rullgard, 180, "rullgard"),
        Method(noo, 180, "noo"),
        Method(chang, 360, "chang"),
        Method(mlem, 360, "spect_mlem"),
        Method(osem, 360, "spect_osem"),
    )
}


def method_named(name: str) -> Method:
    one_of("method", name, METHODS)
    return METHODS[name]


@documented
def reconstruct(
    projections: ArrayLike,
    angles: ArrayLike,
    attenuation: ArrayLike | None = None,
    *,
    method: str = "novikov",
    **options: Any,
) -> Array:
    """Reconstruct by the method of that name.

    Parameters
    ----------
    $data
    $attenuation
    method : str
        "fbp", "novikov", "tretiak_metz", "rullgard", "noo", "chang", "mlem" or "osem".
    **options
        The method's own. One that it does not take is refused.

    Returns
    -------
    $image
    """
    chosen = method_named(method)
    if attenuation is not None or "attenuation" in chosen.options:
        options["attenuation"] = attenuation
    chosen.refuse_unknown(options)
    return chosen.function(projections, angles, **options)
