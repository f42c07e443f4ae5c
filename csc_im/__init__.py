"""Index-modulated circularly-shifted chirps: one waveform that carries bits and measures range.

The names in ``__init__.pyi`` are the public interface; the modules behind them are not. Each is imported on
first use, so that importing the package loads neither Numba nor matplotlib.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
