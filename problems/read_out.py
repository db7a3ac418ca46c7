"""The outputs that suit a reduced network's dynamics best."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import lmi
from problems.numerics.dense import square_root
from problems.numerics.ports import Ports, Signals, squared_error


@dataclass(frozen=True, eq=False)
class ReadOut(lmi.Problem):
    """The least ‖y − ŷ‖² + ridge·‖Ĥ − HΠ‖² in H2, over all Ĥ that keep the consensus value.

    `signals` are the responses to the inputs, and the variable `outputs` is Ĥᵀ. The reduced nodes' responses are
    nearly dependent, so without the ridge Ĥ would have huge entries that cancel. Each output may have its own.
    """

    norm_squared: float
    signals: Signals
    ports: Ports
    ridge: float | np.ndarray

    def declare(self) -> lmi.Program:
        import cvxpy as cp

        (own, cross, _), h, start, kept = self.signals, self.ports.full, self.ports.reduced, self.ports.kept
        H = cp.Variable(start.shape, name="outputs")
        error = (
            self.norm_squared
            - 2 * cp.sum(cp.multiply(cross.T @ h, H))
            + cp.sum_squares(square_root(own).T @ H)
        )
        consensus = {"consensus": kept.T @ start == kept.T @ H} if kept.size else {}
        return lmi.minimize(
            error + cp.sum_squares(cp.multiply(np.sqrt(self.ridge) * np.ones(start.shape), H - start)),
            **consensus,
        )

    def declared_entries(self) -> int:
        return max(self.ports.reduced.size, self.signals.own.size)

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"least-squares": self._by_least_squares}

    def _by_least_squares(self) -> lmi.Answer:
        signals, ports = self.signals, self.ports
        H = ports.best(signals, self.ridge)
        value = squared_error(self.norm_squared, signals, ports.full, H) + np.sum(
            self.ridge * (H - ports.reduced) ** 2
        )
        return lmi.Answer({"outputs": H}, float(value), {"consensus": -ports.violation(H)})
