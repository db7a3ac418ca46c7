"""The values of options, as people type them."""

import ast
import csv
import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import typer

from reduction.errors import InputError

_UNITS = {1: "s sec secs second seconds", 60: "m min mins minute minutes", 3600: "h hour hours"}
_SECONDS = {name: length for length, names in _UNITS.items() for name in names.split()}
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_LISTS_OF_LABELS = ("alone", "keep")


def labels(text: str | None) -> str | list[str] | None:
    return text if text is None or text in ("all", "edges") else listed(text)


def listed(text: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), None) or [""]]
    if not all(names):
        raise InputError(f"{text!r} has an empty label; separate labels with single commas")
    return names


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    """Forgives capitals and separators. Any other word goes on unchanged, as it may be a plug-in's name."""

    def bare(word: str) -> str:
        return re.sub(r"[\s_-]", "", word.casefold())

    def choice(text: str) -> str:
        return next((known for known in choices if bare(known) == bare(text)), text)

    return choice


def share(text: str) -> float:
    """0.05 or 5%."""
    try:
        return float(text.strip()[:-1]) / 100 if text.strip().endswith("%") else float(text)
    except ValueError:
        raise typer.BadParameter(f"write a share as 0.05 or as 5%, not as {text!r}") from None


def seconds(text: str | float) -> float:
    """90, 90s, 1.5min or 2h."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, KeyError):
        if found := re.fullmatch(r"(.*?) *([a-z]+)", str(text).strip().lower()):
            return float(found[1]) * _SECONDS[found[2]]
    raise typer.BadParameter(f"write a time as 90, 90s, 2min or 1h, not as {text!r}")


def sizes(text: str, flag: str) -> list[int]:
    """5, or 5,10,20, or a range FROM:TO[:STEP] that includes its end."""
    if re.fullmatch(r"\d+( *, *\d+)*", text.strip()):
        return list(map(int, text.split(",")))
    if sweep := re.fullmatch(r"(\d{1,4})(?:[:-]|\.\.)(\d{1,4})(?::([1-9]\d*))?", text.strip()):
        return list(range(int(sweep[1]), int(sweep[2]) + 1, int(sweep[3] or 1)))
    raise InputError(f"{flag} takes whole numbers, as in 5, or 5,10,20, or 2:10, or 10:50:10, not {text!r}")


def method_option(option: str) -> tuple[str, object]:
    """NAME=VALUE. The value is JSON, a number or list as Python writes it, yes or no, or else text."""
    name, equals, value = (part.strip() for part in option.partition("="))
    if not equals:
        raise InputError(f"--option takes NAME=VALUE, not {option!r}")
    name = name.replace("-", "_")
    if name in _LISTS_OF_LABELS and not value.startswith("["):
        return name, listed(value)
    for text in (value, f"[{value}]")[: 1 + ("," in value)]:
        with suppress(ValueError):
            return name, json.loads(text)
    with suppress(ValueError, SyntaxError, TypeError):
        found = ast.literal_eval(value)
        return name, list(found) if isinstance(found, tuple) else found
    return name, _TRUTH.get(value.casefold(), value)
