"""Numbers as text. A limit is rounded so that the printed figure still holds."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, TypeAlias

Report: TypeAlias = Mapping[
    str, Any
]  # that of a result, or of `verify`, which has the certificate's keys alone


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def at_least(value: float, digits: int = 3) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def at_most(value: float, digits: int = 3) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _rounded(value: float, digits: int, direction: str) -> str:
    return f"{float(Context(digits, direction).create_decimal(repr(float(value)))):.{digits}g}"
