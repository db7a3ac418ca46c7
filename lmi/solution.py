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


@dataclass(frozen=True, eq=False)
class Source:
    """What was solved, for a later proof: the problem, the solver if one was named, and the parameters' values."""

    problem: Any = None
    solver: str | None = None
    parameters: Mapping[int, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, ()  # a problem need not pickle, and its solution must


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """`status` is "solved", "infeasible", "unbounded", "unverified" or "timeout".

    `route` names the structured route or the solver. `candidate` holds the last point, checked or not.
    `margins` are relative and negative when violated, and `kinds` says what each constraint is. A solver's
    answer also has relative `residuals`, and an `accuracy`: an estimate of the objective's absolute error.

    `lower` and `upper` are rechecked limits of the optimum, or None, whatever the status. `optimality` is "global"
    when a dual point passed. `duals` has the multipliers with CVXPY's signs; after "infeasible" they are the
    certificate, and `conflict` names the constraints in it. `reformulation` says in what form the solver got the
    problem, if not as declared. `dimacs` has the six DIMACS error measures of the solver's answer.

    `checked` says what a route's or a descent's answer was held to. A descent also says why it `stopped`, and its
    `optimality` is "local" if that was because its steps gained no more.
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
    duals: Mapping[Any, Any] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    lower: float | None = None
    upper: float | None = None
    optimality: str | None = None
    reformulation: str | None = None
    dimacs: tuple[float, ...] | None = None
    checked: str | None = None
    stopped: str | None = None
    _source: Source = Source()

    @property
    def solved(self) -> bool:
        """Whether the answer passed the recheck."""
        return self.status == "solved"

    @property
    def objective(self) -> float:
        """The rechecked objective."""
        self._require_solved()
        return self.candidate_objective

    def __getitem__(self, name: Any) -> Any:
        """The rechecked value of a variable, given itself or its name."""
        self._require_solved()
        try:
            return self.candidate[name]
        except KeyError:
            raise KeyError(
                f"{self.problem} has no variable {str(name)[:80]!r}; it has: {', '.join(self.candidate)}"
            ) from None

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
        if not self.solved:
            limits = (("at least", self.lower), ("at most", self.upper))
            known = " and ".join(f"{words} {limit:.8g}" for words, limit in limits if limit is not None)
            value += f"; the optimum is {known}" * bool(known)
        value += f"; in conflict: {', '.join(self.conflict)}" * bool(self.conflict)
        value += f"; stopped: {self.stopped}" * bool(self.stopped)
        value += f"; checked against {self.checked}" * bool(self.checked)
        form = f" ({self.reformulation})" * bool(self.reformulation)
        return f"{self.problem}: {self.status} by {self.route}{form} in {self.seconds:.3g} s{value}"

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
