"""Chooses the method for a scan."""

from .._base.messages import named
from .._base.validation import one_of
from ..methods.table import METHODS, Method


def check_request(name: str, corrected: bool) -> None:
    """Refuse a method that cannot go with, or without, a map."""
    one_of("method", name, ("auto", *METHODS))
    if name == "auto":
        return
    method = METHODS[name]
    if corrected and "attenuation" not in method.options:
        raise ValueError(f"{name} takes no attenuation; drop the map, or drop {named('method')}.")
    if not corrected and method.analytic and "attenuation" in method.options:
        raise ValueError(
            f"{name} needs the attenuation; add {named('attenuation')}, or use the method fbp."
        )


def chosen_method(name: str, corrected: bool) -> Method:
    if name != "auto":
        return METHODS[name]
    return METHODS["novikov" if corrected else "fbp"]
