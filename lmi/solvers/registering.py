"""A user's own solver."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from lmi.conic.form import Conic
from lmi.solvers import adapters, catalogue, costs
from lmi.solvers.presolve import Reply

_STATUSES = {word: word for word in ("solved", "inaccurate", "infeasible", "unbounded")}
_RESERVED = ("auto", "route", "direct", "unsplit")  # benchmarks and solutions give these names other meanings


def register_solver(
    name: str,
    solver: Callable[..., tuple[Any, ...]] | str,
    *,
    cones: Collection[str] = ("soc", "psd"),
    options: Mapping[str, Any] | None = None,
    isolated: bool | None = None,
) -> None:
    """Make a solver of your own known as `name`. Its answers are rechecked like any other.

    Unless it is named, it is tried only after the built-in solvers have failed.

    Parameters
    ----------
    name
        Letters, digits, dots and dashes.
    solver
        The name or the instance of a CVXPY solver, or a function `solver(A, b, c, cones, **options)`. The function
        minimizes cᵀx with b − Ax in the cones, in the layout of SCS. It returns x and the dual point y, perhaps after
        a status: "solved", "inaccurate", "infeasible" or "unbounded".
    cones
        Which of "soc", "psd", "exp" and "power" it takes besides linear ones.
    options
        Its defaults.
    isolated
        Whether it runs in the child process, which can be ended whatever it does. By default a solver given by name
        does. So does a function under a time limit, unless it refers to a list, a dict or a set of yours.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(f"a solver's name is made of letters, digits, dots and dashes, not {name!r}")
    if (name := name.lower()) in (*_RESERVED, *catalogue.BUILT_IN):
        raise ValueError(f"the name {name!r} is taken; choose another")
    possible = catalogue.EVERY_CONE if callable(solver) else frozenset({"soc", "psd"})
    if not set(cones) <= possible:
        raise ValueError(
            f"the cones of this solver must be among {', '.join(sorted(possible))}, not {cones!r}"
        )
    if not callable(solver):
        _require_in_cvxpy(solver)
    catalogue.add(
        catalogue.Solver(
            name,
            module="",
            package="",
            adapter=partial(_run_function if callable(solver) else _run_through_cvxpy, solver),
            statuses=_STATUSES | catalogue.CVXPY_STATUSES,
            settings={"default": dict(options or {})},
            option_names=None,
            seconds=costs.mosek_seconds,
            memory=costs.scs_memory,
            cones=frozenset(cones),
            isolated=isolated if isolated is not None else isinstance(solver, str) or _isolation_of(solver),
        )
    )


def _isolation_of(solver: object) -> bool | None:
    """What may write to something of the user's stays in their process. A plain function leaves it under a limit."""
    if not inspect.isfunction(solver):
        return False
    seen = inspect.getclosurevars(solver)
    held = [*seen.nonlocals.values(), *seen.globals.values(), *(solver.__defaults__ or ())]
    return False if any(isinstance(thing, list | dict | set) for thing in held) else None


def _require_in_cvxpy(solver: object) -> None:
    import cvxpy as cp

    if not hasattr(solver, "solve_via_data") and str(solver).upper() not in cp.installed_solvers():
        raise ValueError(
            f"{solver!r} is neither a function nor a solver that CVXPY has; it has {', '.join(cp.installed_solvers())}"
        )


def _run_through_cvxpy(solver: object, conic: Conic, options: Mapping[str, Any]) -> Reply:
    return adapters.through_cvxpy(conic, solver, **options)


def _run_function(function: Any, conic: Conic, options: Mapping[str, Any]) -> Reply:
    # Copies, so that a solver that works in place cannot change what its answer is checked against.
    *status, x, y = function(conic.A.copy(), conic.b.copy(), conic.c.copy(), conic.cones, **options)
    x, y = (
        np.zeros(len(like)) if found is None else np.ravel(found).astype(float)
        for found, like in ((x, conic.c), (y, conic.b))
    )
    if (len(x), len(y)) != (len(conic.c), len(conic.b)):
        raise ValueError(f"x and y have lengths {len(x)} and {len(y)}, not {len(conic.c)} and {len(conic.b)}")
    return str(status[0]) if status else "solved", x, y
