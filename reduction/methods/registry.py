"""Every method by name: the built-in ones, those of `register_method`, and the entry points `netred.methods`."""

import importlib
import pkgutil
import re
import warnings
from importlib import metadata

from reduction import methods
from reduction.errors import InputError
from reduction.methods.job import Method

ENTRY_POINTS = "netred.methods"

_registered: dict[str, Method] = {}


def register_method(name: str, method: Method) -> None:
    """Offer a `reduction.methods.job.Method` of your own to `reduce`, `compare` and the command, in this process.

    Registering a name again replaces its method. A built-in method cannot be replaced.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"a method's name has letters, digits, dots and dashes only, unlike {name!r}")
    if not isinstance(method, Method):
        raise InputError(
            f"register Method(run, summary) of reduction.methods.job, not a {type(method).__name__}"
        )
    if _built_in(name):
        raise InputError(f"{name} is a built-in method; choose another name")
    _registered[name] = method


def registered(name: str) -> Method | None:
    """The method of this name, if only this process knows it."""
    return _registered.get(name)


def catalogue() -> dict[str, Method]:
    """Every method by name, `auto` first. One that cannot be loaded is left out, with a warning."""
    names = sorted((name.replace("_", "-") for name in _modules()), key=lambda name: (name != "auto", name))
    found = {name: method for name in names if (method := _built_in(name))}
    for entry in sorted(metadata.entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        if entry.name in found:
            warnings.warn(
                f"the method {entry.name} of {entry.value} is left out: its name is taken", stacklevel=2
            )
            continue
        try:
            found[entry.name] = _loaded(entry)
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
    return found | _registered


def find_method(name: str) -> Method:
    name = str(name)
    if method := _built_in(name) or registered(name):
        return method
    for entry in metadata.entry_points(group=ENTRY_POINTS, name=name):
        return _loaded(entry)
    raise InputError(f"unknown method {name!r}; choose from {', '.join(catalogue())}")


def _modules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(methods.__path__)]


def _built_in(name: str) -> Method | None:
    if (module := name.replace("-", "_")) not in _modules():
        return None
    return getattr(importlib.import_module(f"{methods.__name__}.{module}"), "METHOD", None)


def _loaded(entry: metadata.EntryPoint) -> Method:
    """An entry point names a Method, or a module that defines `METHOD`."""
    try:
        found = entry.load()
    except Exception as error:  # another package's code may raise anything
        raise InputError(
            f"the method {entry.name} could not be loaded from {entry.value}: {error!r}"
        ) from error
    if not isinstance(method := getattr(found, "METHOD", found), Method):
        raise InputError(
            f"the entry point {entry.name} = {entry.value} is neither a Method nor a module with METHOD"
        )
    return method
