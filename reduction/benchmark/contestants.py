"""Who takes part in a benchmark: a solver with its settings, a structured route, or the layer's own choice."""

import ast
from dataclasses import dataclass
from typing import Any

import cloudpickle

import lmi
from lmi.solvers import catalogue
from reduction.errors import InputError

_OF_THE_SOLVE = {"tolerance": float, "reformulate": bool, "retry": bool, "split": bool}


@dataclass(frozen=True, eq=False)
class Contestant:
    """`label` is as the user wrote it, `settings` go to `lmi.solve`, and `options` to the solver `name`.

    `registration` carries a user's own solver to the process of the run.
    """

    label: str
    name: str
    settings: dict[str, Any]
    options: dict[str, Any]
    registration: bytes | None

    def solver(self) -> catalogue.Solver | None:
        if self.registration:
            catalogue.add(cloudpickle.loads(self.registration))
        return lmi.known_solvers().get(self.name)


def names() -> list[str]:
    return ["auto", "route", *lmi.known_solvers()]


def contestant(label: str) -> Contestant:
    """From a name, or `name:setting=value:setting=value`. A solver gets the declared form unless told otherwise."""
    name, *pairs = (part.strip() for part in label.split(":"))
    if (name := name.lower()) not in names():
        raise InputError(f"there is no contestant {name!r}; choose from {', '.join(names())}")
    if not all(pair.partition("=")[0] and pair.partition("=")[2] for pair in pairs):
        raise InputError(f"in {label!r}, write each setting as name=value, as in clarabel:max_iter=20")
    options = {key.strip(): _value(text.strip()) for key, _, text in (pair.partition("=") for pair in pairs)}
    solver = lmi.known_solvers().get(name)
    settings = {"reformulate": solver is None} | {
        key: options.pop(key) for key in _OF_THE_SOLVE if key in options
    }
    for key, value in settings.items():
        if not isinstance(value, kind := _OF_THE_SOLVE[key]):
            raise InputError(
                f"in {label!r}, {key} must be {'true or false' if kind is bool else 'like 1e-4'}"
            )
    if "split" in settings:
        settings |= _with_splitting(settings.pop("split"), settings["reformulate"])
    if options and solver is None:
        raise InputError(
            f"{name} takes only {', '.join(_OF_THE_SOLVE)}; {', '.join(options)} needs a named solver"
        )
    if solver and not solver.obstacle:
        try:
            solver.require_options(options)
        except ValueError as error:
            raise InputError(str(error)) from None
    registration = cloudpickle.dumps(solver) if solver and solver.registered else None
    return Contestant(":".join([name, *pairs]), name, settings, options, registration)


def _with_splitting(split: bool, reformulate: bool) -> dict[str, Any]:
    """The splitting of sparse cones is turned on or off, and the other reformulations stay as they are."""
    usual = lmi.Strategy()
    if not split:
        return {"strategy": usual.without(*usual.splittings)}
    return {} if reformulate else {"reformulate": True, "strategy": usual.without(*usual.forms, "recentred")}


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text
