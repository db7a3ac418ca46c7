"""A problem is data with a declaration and, perhaps, shortcuts."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias
from weakref import WeakKeyDictionary

import scipy.sparse as sp

from lmi.conic.compiled import Compiled
from lmi.conic.sizes import Size
from lmi.model import statement
from lmi.model.declaration import Declaration
from lmi.model.program import Program
from lmi.solution import Solution
from lmi.tables import html_table, text_table

if TYPE_CHECKING:
    import cvxpy as cp

Point: TypeAlias = Mapping[str, Any]
_MOST_SHOWN = 1000**2
_MOST_TRUSTED = 10_000  # rows; a dense matrix of more, built against all signs, might end the process


@dataclass(frozen=True, eq=False)
class Answer:
    """What a structured route found.

    The values are substituted into the declaration, and the objective is recomputed there. A route may add
    `margins` of its own: relative, negative if violated. They must pass too, and they stand alone where the
    declaration is too large to build, or where the values are an `approximation`, which says of what kind.
    An iterative route adds its `history` of costs, the solves of its `steps`, and why it `stopped`.
    """

    values: Mapping[str, Any]
    objective: float
    margins: Mapping[str, float] | None = None
    history: tuple[float, ...] = ()
    steps: tuple[Solution, ...] = ()
    stopped: str | None = None
    approximation: str | None = None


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

    def declared_entries(self) -> int:
        """The entries of the largest matrix that `declare` builds. By default, a field's longest side squared."""
        sides = (side for value in _fields(self).values() for side in getattr(value, "shape", ()))
        return max(sides, default=0) ** 2

    def __str__(self) -> str:
        stated = self._stated(statement.as_text)
        return f"{type(self).__name__}\n{stated}" if stated else text_table(self._description())

    def _repr_latex_(self) -> str | None:
        stated = self._stated(statement.as_latex)
        return stated and f"$${stated}$$"

    def _repr_html_(self) -> str:
        return html_table(self._description()) + (self._stated(statement.as_html) or "")

    def _description(self) -> list[list[str]]:
        rows = [[type(self).__name__, (type(self).__doc__ or "").strip().split("\n")[0]]]
        for name, value in _fields(self).items():
            rows.append([name, " × ".join(map(str, getattr(value, "shape", ()))) or repr(value)[:80]])
        last = "its own steps" if isinstance(self, Nonconvex) else "any solver"
        return [*rows, ["routes", ", ".join([*self.routes(), last])]]

    def _stated(self, style: Callable[[Declaration, Mapping[str, object]], str]) -> str | None:
        """None if the declaration is missing, malformed, or too large to build only for display."""
        try:
            return (
                None if self.declared_entries() > _MOST_SHOWN else style(declaration_of(self), _fields(self))
            )
        except (ValueError, NotImplementedError):
            return None


class Nonconvex(Problem):
    """A problem that is solved by descent: write `start`, `step` and `cost`. A point is a mapping of values."""

    def start(self) -> Point:
        """The point at which the descent begins, as values by name."""
        raise NotImplementedError(f"{type(self).__name__} must define start()")

    def step(self, point: Point) -> "Solvable | Point":
        """The convex problem whose variables update the point, or the updates themselves."""
        raise NotImplementedError(f"{type(self).__name__} must define step(), or be solved by a route")

    def cost(self, point: Point) -> float:
        """The true objective. It decides on every step, and every answer is held to it."""
        raise NotImplementedError(f"{type(self).__name__} must define cost()")

    def margins(self, point: Point) -> Mapping[str, float]:
        """How well the point meets each constraint: relative, negative if violated."""
        return {}

    def advance(self, point: Point, found: Point) -> Point:
        """The updates, given the variables of a convex step. This is the place for a line search."""
        return found

    def settings(self) -> Mapping[str, Any]:
        """Keywords of `lmi.iterate`, such as `max_steps`."""
        return {}

    def declare(self) -> Program:
        """The first convex step."""
        if isinstance(step := self.step(self.start()), Mapping):
            raise NotImplementedError(f"{type(self).__name__} takes no convex step, so it declares none")
        return program_of(step)

    def _stated(self, style: Callable[[Declaration, Mapping[str, object]], str]) -> str | None:
        return None  # one step would be mistaken for the problem


class ConicProblem(Problem):
    """A problem that comes as a conic form, as those in files do, and so needs no reading."""

    @property
    def size(self) -> Size:
        raise NotImplementedError

    def compiled(self) -> Compiled:
        raise NotImplementedError


Solvable: TypeAlias = "Problem | Program | cp.Problem"


def program_of(problem: Solvable) -> Program:
    """The constraints of a `cvxpy.Problem` are named by their labels, or else "constraint 0" and so on."""
    import cvxpy as cp

    given = problem.declare() if isinstance(problem, Problem) else problem
    if isinstance(given, Program):
        return given
    if not isinstance(given, cp.Problem):
        raise ValueError(
            "expected lmi.minimize(...), lmi.maximize(...), lmi.feasible(...) or a cvxpy.Problem, "
            f"not {type(given).__name__}"
        )
    constraints: dict[str, object] = {}
    for number, constraint in enumerate(given.constraints):
        label = constraint.label
        constraints[label if label and label not in constraints else f"constraint {number}"] = constraint
    return _FromCvxpy(
        given.objective.args[0], -1 if isinstance(given.objective, cp.Maximize) else 1, constraints
    )


class _FromCvxpy(Program):
    def _declaration(self) -> Declaration:
        return Declaration(self.objective, self.sense, self.constraints, rename=True)


_DECLARED: "WeakKeyDictionary[Any, tuple[list[object], Declaration]]" = WeakKeyDictionary()


def declaration_of(problem: "Solvable | Declaration") -> Declaration:
    """One with parameters is kept while its problem lives and has the same members, since a sweep gives it again."""
    if isinstance(problem, Declaration):
        return problem
    program = program_of(problem)
    if isinstance(problem, Problem):
        return program._declaration()
    members = [program.objective, *_members(program.constraints.items())]
    before, declared = _DECLARED.get(problem, ([], None))
    if declared is None or len(before) != len(members) or not all(map(_same, before, members)):
        declared = program._declaration()
        if declared.parameters:
            _DECLARED[problem] = members, declared
    return declared


def _members(group: Iterable[object]) -> Iterator[object]:
    for member in group:
        yield from (len(member), *_members(member)) if isinstance(member, list | tuple) else (member,)


def _same(first: object, second: object) -> bool:
    return (
        first == second if isinstance(first, str | int) and type(first) is type(second) else first is second
    )


def latex(problem: Solvable) -> str:
    """The problem as an `aligned` environment, for math mode. Matrices have the names of a Problem's fields."""
    return statement.as_latex(
        declaration_of(problem), _fields(problem) if isinstance(problem, Problem) else None
    )


def likely_entries(problem: Problem) -> int:
    """Its `declared_entries`, unless those are only the default and a field is sparse: then the most that one stores."""
    entries, fields = problem.declared_entries(), _fields(problem).values()
    guessed = type(problem).declared_entries is Problem.declared_entries
    if guessed and entries <= _MOST_TRUSTED**2 and any(map(sp.issparse, fields)):
        return max(getattr(value, "size", 0) for value in fields)
    return entries


def _fields(problem: Problem) -> dict[str, Any]:
    return {name: value for name, value in vars(problem).items() if not name.startswith("_")}
