"""Release 0.1 had the consistency check here. These names still lead to it."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name in ("Consistency", "Correction", "check_consistency"):
        return getattr(importlib.import_module("spect_ext"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
