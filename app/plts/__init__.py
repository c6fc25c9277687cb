"""Partial Likelihood Thompson Sampling for multi-arm vaccine trials.

The names in `__all__` are the public Python surface. All else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plts.client import ApiError, Client
    from plts.errors import PltsError
    from plts.simulation.run import simulate

__all__ = ["ApiError", "Client", "PltsError", "simulate"]

# Imported on first use, so that `plts --help` loads neither scipy nor an HTTP stack.
_HOMES = {
    "ApiError": "client",
    "Client": "client",
    "PltsError": "errors",
    "simulate": "simulation.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'plts' has no attribute {name!r}")
    return getattr(import_module(f"plts.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
