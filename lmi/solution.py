"""The rechecked outcome of a solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lmi.tables import html_table, text_table


class SolveError(RuntimeError):
    """A value was asked of a problem that was not solved."""


class TooLarge(SolveError, ValueError):
    """The problem would not fit in memory, so it was not started."""


@dataclass(frozen=True)
class Attempt:
    """One run of a route or a solver: what it `claimed`, and the `outcome` of the recheck."""

    solver: str
    settings: str
    claimed: str
    outcome: str
    seconds: float
    detail: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """`status` is "solved", "infeasible", "unbounded", "unverified" or "timeout".

    `route` names the structured route or the solver. `candidate` holds the last point, checked or not.
    `margins` are relative and negative when violated, and `kinds` says what each constraint is. A solver's
    answer also has relative `residuals`, and an `accuracy`: an estimate of the objective's absolute error.
    """

    problem: str
    route: str
    status: str
    seconds: float
    candidate: Mapping[str, Any] = field(default_factory=dict)
    candidate_objective: float = float("nan")
    margins: Mapping[str, float] = field(default_factory=dict)
    history: tuple[float, ...] = ()
    steps: tuple["Solution", ...] = ()
    attempts: tuple[Attempt, ...] = ()
    kinds: Mapping[str, str] = field(default_factory=dict)
    residuals: Mapping[str, float] = field(default_factory=dict)
    accuracy: float | None = None
    compile_seconds: float = 0.0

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
        if name not in self.candidate:
            raise KeyError(f"{self.problem} has no variable {name!r}; it has: {', '.join(self.candidate)}")
        return self.candidate[name]

    def summary(self) -> dict[str, Any]:
        """The solve as one row of plain data."""
        return {"problem": self.problem, "route": self.route, "status": self.status, "seconds": self.seconds}

    def __repr__(self) -> str:
        return "\n\n".join([self._headline(), *map(text_table, self._tables())])

    def _repr_html_(self) -> str:
        return "".join(map(html_table, [[[self._headline()]], *self._tables()]))

    def _headline(self) -> str:
        value = f", objective {self.candidate_objective:.8g}" if self.solved else ""
        value += f" ± {self.accuracy:.1g}" if self.solved and self.accuracy else ""
        return f"{self.problem}: {self.status} by {self.route} in {self.seconds:.3g} s{value}"

    def _tables(self) -> list[list[list[str]]]:
        tables = [
            [["constraint", "kind", "margin"]]
            + [[name, self.kinds.get(name, ""), f"{margin:+.2e}"] for name, margin in self.margins.items()],
            [["residual", "relative size"]]
            + [[name, f"{size:.2e}"] for name, size in self.residuals.items()],
            [["attempt", "settings", "claimed", "rechecked", "seconds", ""]]
            + [
                [a.solver, a.settings, a.claimed, a.outcome, f"{a.seconds:.3g}", a.detail]
                for a in self.attempts
            ],
        ]
        return [table for table in tables if len(table) > 1]

    def _require_solved(self) -> None:
        if not self.solved:
            raise SolveError(
                f"{self.problem} ended {self.status} on {self.route}, so it has no values; "
                "print the solution to see each attempt"
            )
