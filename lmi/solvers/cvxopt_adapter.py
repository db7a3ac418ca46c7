"""CVXOPT, with a clock and a memory of its best point.

By itself it has no time limit, runs on when rounding has ended its progress, and returns its last point. But it
calls a factorization of ours in each iteration, and ends if that fails, so all three are mended from there.
"""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lmi.conic.cones import packed, unpacking
from lmi.conic.form import Conic
from lmi.deadlines import pacer
from lmi.solvers.adapters import STOPPED
from lmi.solvers.presolve import Reply, in_inequality_form

_END_GAME = (
    1e-5  # below this error, Cholesky's factor loses the digits that are still needed, and QR takes over
)
_STALLED = 4  # iterations of the end game that do not halve the error
_STATE = {"x", "z", "tau", "pres", "dres", "gap", "pcost", "pinfres", "dinfres"}


@in_inequality_form
def run_cvxopt(conic: Conic, given: Mapping[str, Any]) -> Reply:
    import cvxopt
    import cvxopt.misc

    cones, options = conic.cones, {"show_progress": False, **given}
    scalars = cones.nonneg + sum(cones.soc)
    full = unpacking(scalars, cones.psd)
    G, h = cvxopt.matrix(full @ conic.A.toarray()), cvxopt.matrix(full @ conic.b)
    dims = {"l": cones.nonneg, "q": list(cones.soc), "s": list(cones.psd)}
    no_equalities = cvxopt.spmatrix([], [], [], (0, len(conic.c)))
    watch = _Watch(
        lambda method: getattr(cvxopt.misc, f"kkt_{method}")(G, dims, no_equalities),
        options.pop("kktsolver", None),
        options.pop("time_limit", math.inf),
    )
    try:
        found = cvxopt.solvers.conelp(cvxopt.matrix(conic.c), G, h, dims, kktsolver=watch, options=options)
    except (ArithmeticError, ValueError):  # how it ends when rounding takes an iterate out of the cone
        if watch.best is None:
            raise
        found = {"status": "unknown"}
    x, z = watch.best if found["status"] == "unknown" and watch.best else (found["x"], found["z"])
    x, z = (
        np.zeros(len(conic.c)) if x is None else np.ravel(x),
        np.zeros(len(h)) if z is None else np.ravel(z),
    )
    parts = np.split(z, np.cumsum([scalars, *(side**2 for side in cones.psd)]))
    # An iterate holds only the triangle that `packed` reads.
    matrices = (packed(part.reshape(side, side)) for part, side in zip(parts[1:], cones.psd, strict=False))
    return STOPPED if watch.stopped else found["status"], x, np.concatenate([parts[0], *matrices])


class _Watch:
    """The factorization. It reads the iterate from its caller's variables; should a later version of CVXOPT
    rename them, the solve still works, and returns its last point.
    """

    def __init__(self, factorization: Callable[[str], Any], method: str | None, seconds: float) -> None:
        self._factorization, self._named, self._late = factorization, method, pacer(seconds)
        self._method, self._factor, self._errors = "", None, [math.inf]
        self.best: tuple[Any, Any] | None = None
        self.stopped = False

    def __call__(self, scaling: object) -> object:
        if (state := sys._getframe(1).f_locals).keys() >= _STATE:
            self._note(state)
        self.stopped = self._late()
        earlier, least = min(self._errors[:-_STALLED], default=math.inf), min(self._errors)
        if self.stopped or (least > earlier / 2 and earlier < _END_GAME):
            raise ArithmeticError
        try:
            return self._by(self._named or ("qr" if least < _END_GAME or self._method == "qr" else "chol"))(
                scaling
            )
        except ArithmeticError:
            if self._named:
                raise
            return self._by("qr")(scaling)

    def _by(self, method: str) -> Any:
        if method != self._method:
            self._method, self._factor = method, self._factorization(method)
        return self._factor

    def _note(self, state: Mapping[str, Any]) -> None:
        """The error is the distance from an answer or from a certificate, whichever is nearer."""
        optimality = max(state["pres"], state["dres"], state["gap"] / (1 + abs(state["pcost"])))
        error = min(optimality, state["pinfres"] or math.inf, state["dinfres"] or math.inf)
        if error < min(self._errors):
            self.best = state["x"] / state["tau"], state["z"] / state["tau"]
        self._errors.append(error)
