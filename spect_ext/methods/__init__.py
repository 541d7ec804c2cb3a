"""One module for each method, and the table of them. The public names are in `spect_ext`."""

import pkgutil

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(
    __name__, [module.name for module in pkgutil.iter_modules(__path__)]
)
