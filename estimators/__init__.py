"""The physics: arrays and times in, results out, in SI units. `__init__.pyi` names the public API."""

import lazy_loader

from .kernel_cache import allow_uncached

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

allow_uncached()
