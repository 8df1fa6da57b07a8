"""The modules of the `parallelqueue` package, on replicaq's event engine.

Put `replicaq.` before `parallelqueue` in a script's imports, and it gives the same numbers.
"""

from . import base_models, monitors, network

__all__ = ["base_models", "monitors", "network"]
