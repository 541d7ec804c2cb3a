"""Imports an optional package, or says how to get it."""

import importlib
from typing import Any


def install_command(*packages: str) -> str:
    """It names the packages themselves, never our extras: spect-ext is not on PyPI."""
    return "pip install " + " ".join(f"'{name}'" for name in packages)


def require(module: str, purpose: str, package: str | None = None) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        name = package or module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {name}; install it with: {install_command(name)}"
        ) from cause
