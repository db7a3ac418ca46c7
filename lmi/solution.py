"""The rechecked outcome of a solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


class SolveError(RuntimeError):
    """A value was asked of a problem that was not solved."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`status` is "solved", "infeasible", "unbounded", "unverified" or "timeout".

    `route` names the structured route or the solver. `candidate` holds the last point, checked or not.
    """

    problem: str
    route: str
    status: str
    seconds: float
    candidate: Mapping[str, Any] = field(default_factory=dict, repr=False)
    candidate_objective: float = float("nan")
    margins: Mapping[str, float] = field(default_factory=dict)
    history: tuple[float, ...] = ()
    steps: tuple["Solution", ...] = field(default=(), repr=False)

    @property
    def solved(self) -> bool:
        """Whether the answer passed the recheck."""
        return self.status == "solved"

    @property
    def objective(self) -> float:
        """The rechecked objective."""
        self._require_solved()
        return self.candidate_objective

    def __getitem__(self, name: str) -> Any:
        self._require_solved()
        return self.candidate[name]

    def summary(self) -> dict[str, Any]:
        """The solve as one row of plain data."""
        return {"problem": self.problem, "route": self.route, "status": self.status, "seconds": self.seconds}

    def _require_solved(self) -> None:
        if not self.solved:
            raise SolveError(f"{self.problem} ended {self.status} on {self.route}, so it has no values")
