"""Attenuation-corrected emission tomography.

Volumes are ``(slices, rows, columns)``, projections ``(views, slices, bins)``, angles radians.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_SUBMODULES = ("dask", "io", "methods", "plot", "skimage", "tomopy")
# A star import must not hide the packages that these submodules are named after.
__all__ = [name for name in _names if name not in _SUBMODULES]
