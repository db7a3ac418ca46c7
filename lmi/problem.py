"""A problem is data with a declaration and, perhaps, shortcuts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from lmi.program import Program
from lmi.solution import Solution
from lmi.tables import html_table


@dataclass(frozen=True, eq=False)
class Answer:
    """What a structured route found.

    Without `margins`, the values are substituted into the declaration and rechecked there. A route whose
    declaration is too large to build computes its own margins from the data: relative, negative if violated.
    An iterative route adds its `history` of costs and the solves of its `steps`.
    """

    values: Mapping[str, Any]
    objective: float
    margins: Mapping[str, float] | None = None
    history: tuple[float, ...] = ()
    steps: tuple[Solution, ...] = ()


class Route(Protocol):
    """A structured way to the answer: any function without arguments that returns an Answer."""

    def __call__(self) -> Answer: ...


class RouteNotApplicable(ValueError):
    """Raised by a route that cannot serve these data. The next route is tried, unless this one was named."""


class Problem:
    """Base of every problem: subclass it as a frozen dataclass and write `declare`."""

    def declare(self) -> Program:
        """State the objective and the inequalities."""
        raise NotImplementedError(f"{type(self).__name__} must define declare()")

    def routes(self) -> Mapping[str, Route]:
        """Structured ways to the answer by name, the preferred one first."""
        return {}

    def _repr_html_(self) -> str:
        """The statement and the data's shapes. The declaration may be too large to build for display."""
        rows = [[type(self).__name__, (type(self).__doc__ or "").strip().split("\n")[0]]]
        for name, value in vars(self).items():
            if not name.startswith("_"):
                rows.append([name, " × ".join(map(str, getattr(value, "shape", ()))) or repr(value)[:80]])
        return html_table([*rows, ["routes", ", ".join([*self.routes(), "any solver"])]])
