"""The table of methods, from which every front end takes its own."""

import importlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.docstrings import documented
from .._base.validation import one_of

Mark = TypeVar("Mark")


@dataclass(frozen=True)
class Method:
    name: str
    module: str  # loaded on first use, so that naming the methods costs nothing
    arc: int  # degrees, for a front end that lets the angles be left out
    tomopy_name: str  # TomoPy's own names keep their meaning
    analytic: bool = True
    divisible: bool = True  # whether, with suitable options, slices can be solved apart

    @property
    def function(self) -> Callable[..., Array]:
        return getattr(importlib.import_module(f"{__package__}.{self.module}"), self.name)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The parameters after the projections and the angles."""
        return dict(list(inspect.signature(self.function).parameters.items())[2:])

    def given(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments, with the defaults of the others."""
        defaults = {n: p.default for n, p in self.options.items() if p.default is not p.empty}
        return {**defaults, **arguments}

    def marked(self, kind: type[Mark], arguments: Mapping[str, Any]) -> dict[str, Mark]:
        """Of the given arguments, those whose annotation has a mark of this kind."""
        return {
            name: mark
            for name, parameter in inspect.signature(self.function).parameters.items()
            for mark in getattr(parameter.annotation, "__metadata__", ())
            if isinstance(mark, kind) and arguments.get(name) is not None
        }

    def with_map(self, options: Mapping[str, Any], attenuation: Any) -> dict[str, Any]:
        """All its options, once none is unknown to it."""
        needed = attenuation is not None or "attenuation" in self.options
        options = {**options, "attenuation": attenuation} if needed else dict(options)
        self.refuse_unknown(options)
        return options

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
        Method("fbp", "fbp", 180, "spect_fbp"),
        Method("novikov", "novikov", 360, "novikov"),
        Method("tretiak_metz", "tretiak_metz", 360, "tretiak_metz"),
        Method("rullgard", "rullgard", 180, "rullgard"),
        Method("noo", "noo", 180, "noo"),
        Method("chang", "chang", 360, "chang"),
        Method("mlem", "em", 360, "spect_mlem", analytic=False),
        Method("osem", "em", 360, "spect_osem", analytic=False),
        Method("pml", "pml", 360, "spect_pml", analytic=False, divisible=False),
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
        "fbp", "novikov", "tretiak_metz", "rullgard", "noo", "chang", "mlem", "osem" or "pml".
    **options
        The method's own. One that it does not take is refused.

    Returns
    -------
    $image
    """
    chosen = method_named(method)
    return chosen.function(projections, angles, **chosen.with_map(options, attenuation))
