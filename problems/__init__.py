"""One declarative problem per inequality, on plain arrays.

Each `declare()` imports CVXPY itself, so that a structured route never waits for it.
"""

import importlib
import pkgutil
from typing import Any

import lmi


def __getattr__(name: str) -> Any:
    """Offer every problem class as `problems.Name`, without importing them all at start-up."""
    if name[0].isupper():
        for module in pkgutil.iter_modules(__path__):
            found = getattr(importlib.import_module(f"{__name__}.{module.name}"), name, None)
            if isinstance(found, type) and issubclass(found, lmi.Problem):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
