"""Imports an optional package, or says how to get it."""

import importlib
from typing import Any


def require(module: str, purpose: str, package: str | None = None) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        name = package or module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {name}; install it with: pip install '{name}'"
        ) from cause
