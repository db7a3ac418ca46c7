"""The methods. Each module that defines `METHOD` is one, named as the module with dashes."""

import importlib
import pkgutil

from reduction.errors import InputError
from reduction.methods.job import Method


def catalogue() -> dict[str, Method]:
    """Every method by name, `auto` first."""
    names = sorted((m.name for m in pkgutil.iter_modules(__path__)), key=lambda name: (name != "auto", name))
    modules = {name.replace("_", "-"): importlib.import_module(f"{__name__}.{name}") for name in names}
    return {name: module.METHOD for name, module in modules.items() if hasattr(module, "METHOD")}


def find_method(name: str) -> Method:
    module = str(name).replace("-", "_")
    if module in {m.name for m in pkgutil.iter_modules(__path__)}:
        found = getattr(importlib.import_module(f"{__name__}.{module}"), "METHOD", None)
        if found:
            return found
    raise InputError(f"unknown method {name!r}; choose from {', '.join(catalogue())}")
