"""Calling pandapower and PyPSA, which are optional and slow to import."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from reduction.errors import InputError


@contextmanager
def library(name: str) -> Iterator[ModuleType]:
    """The library, without its advice on other matters, and with its failures as complaints about the input."""
    logger = logging.getLogger(name)
    level = logger.level
    # PyPSA sets up the whole program's logging, unless that has a handler.
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                module = importlib.import_module(name)
            except ImportError:
                raise InputError(f"networks of {name} need `pip install 'netred[power]'`") from None
            logger.setLevel(logging.CRITICAL)
            yield module
    except (InputError, MemoryError):
        raise
    except Exception as error:  # they raise many kinds on a damaged network
        raise InputError(
            f"{name} cannot make sense of this network ({type(error).__name__}: {error})"
        ) from error
    finally:
        logger.setLevel(level)
        logging.root.removeHandler(handler)


def is_of(name: str, value: object) -> bool:
    """Whether the value's class comes from the library, which need not be imported to tell."""
    return any(kind.__module__.partition(".")[0] == name for kind in type(value).__mro__)


def cell_texts(column: Any) -> list[str]:
    """Of a pandas column, in which whole numbers often arrive as floats."""
    return [
        "" if missing else f"{value:.15g}" if isinstance(value, float) else str(value).strip()
        for value, missing in zip(column.tolist(), column.isna(), strict=True)
    ]
