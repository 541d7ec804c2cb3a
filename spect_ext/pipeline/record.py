"""What an image records of how it was made. Paths stay out, since they may name a patient."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..methods.table import Method


def settings_of(method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    used = {name: value for name, value in method.given(options).items() if name != "workers"}
    described = {name: _described(value) for name, value in used.items() if value is not None}
    return {"method": method.name, **described}


def _described(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return value
    if np.ndim(value):
        return "array"
    if dataclasses.is_dataclass(value):
        parts = {
            name: np.mean(part).item() if np.ndim(part) == 1 else _described(part)
            for name, part in vars(value).items()
            if part is not None and not name.startswith("_")
        }
        return {"kind": type(value).__name__, **parts}
    return value.item() if isinstance(value, np.generic | np.ndarray) else type(value).__name__
