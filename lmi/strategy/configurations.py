"""The ways to solve a conic problem, each a solver and a form, in the order of their predicted times."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from lmi.conic.compiled import Compiled
from lmi.conic.sizes import Size
from lmi.forms.cone_variables import dualization
from lmi.forms.dual import Elimination, Finder
from lmi.forms.lyapunov import lyapunov_elimination
from lmi.solvers import costs
from lmi.solvers.catalogue import Solver, usable_solvers
from lmi.solvers.memory import fits, too_large
from lmi.verify.evidence import OPTIMALITY

TRIVIAL = 0.03  # seconds: a solve this short is not worth a search for a better form
_WORTH_A_GLANCE = 0.4  # seconds: before a longer run, SCS is asked whether the problem suits it
_FORM_BYTES = 100  # per nonzero of a reformulated problem, while it is built
_DENSE_DUAL = (
    3  # Clarabel factors a whole cone in any form, and its answer to a dense dual mostly needs a retry
)
_SMALLER = 0.7  # a form must leave at most this share of the unknowns


class UnsupportedCones(ValueError):
    """The named solver does not take this problem's cones."""


@dataclass(frozen=True)
class Request:
    """The user's settings of one solve. `deadline` is on the clock of `time.perf_counter`."""

    solver: Solver | None
    options: Mapping[str, Any]
    deadline: float
    tolerance: float
    retry: bool
    reformulate: bool

    @property
    def fineness(self) -> float:
        """How much closer than by default the solvers must come."""
        return min(self.tolerance / OPTIMALITY, 1.0)


@dataclass(frozen=True, eq=False)
class Way:
    """`finder` gives the reformulation, and `plan` is what it gave for the declared problem.

    A `glance` is one short run of a first-order solver, which goes on only while it promises to end sooner than
    that many seconds. A `direct` way leaves no unknown, so no solver runs.
    """

    solver: Solver
    settings: tuple[str, ...]
    seconds: float
    size: Size = field(repr=False)
    finder: Finder | None = None
    plan: Elimination | None = None
    glance: float = 0.0

    @property
    def direct(self) -> bool:
        return self.plan is not None and not self.size.variables

    @property
    def name(self) -> str:
        return "direct" if self.direct else self.solver.name

    @property
    def relaxed(self) -> bool:
        """Whether a constraint is left out, in the hope that the answer meets it."""
        return self.plan is not None and not self.plan.kept.all()


def trivial_way(compiled: Compiled, request: Request) -> Way | None:
    """The first way, if it is so quick that planning the others would take longer."""
    size = Size.of_conic(compiled.conic)
    solver = min(_able(compiled, request), key=lambda solver: solver.seconds(size))
    return (
        Way(solver, tuple(solver.settings), seconds, size)
        if (seconds := solver.seconds(size)) < TRIVIAL
        else None
    )


def all_ways(compiled: Compiled, request: Request) -> list[Way]:
    """Every way that fits in memory, the fastest first. Registered solvers that were not named come last."""
    conic, able = compiled.conic, _able(compiled, request)
    declared = Size.of_conic(conic).with_pattern(conic.cones, conic.filled)
    forms: list[tuple[Finder | None, Elimination | None]] = [(None, None)]
    if request.reformulate and conic.cones.kinds <= {"soc", "psd"}:  # the cones that are their own duals
        for finder in (dualization, lyapunov_elimination):
            plan = finder(conic, compiled.matrices)
            if plan and plan.size.free < _SMALLER * declared.free and fits(_FORM_BYTES * plan.size.nonzeros):
                forms.append((finder, plan))
    ways = []
    for finding, plan in forms:
        size = plan.size if plan else declared
        setup = TRIVIAL + plan.seconds if plan else 0.0
        if plan and not size.variables:  # a solver that was named is not done out of its work
            ways += [] if request.solver else [Way(able[0], ("default",), setup, size, finding, plan)]
            continue
        for solver in able:
            for settings, seen in _views(solver, size):
                if fits(solver.memory(seen)):
                    doubt = (
                        _DENSE_DUAL if plan and solver.chordal_setting and seen.sides != size.cliques else 1
                    )
                    ways.append(
                        Way(solver, settings, setup + doubt * solver.seconds(seen), seen, finding, plan)
                    )
    if not ways:
        raise too_large(declared, {solver.name: solver.memory(declared) for solver in able})
    if request.retry and not request.solver:
        ways += _glances(ways)
    return sorted(ways, key=lambda way: (way.solver.registered, way.seconds))


def _able(compiled: Compiled, request: Request) -> list[Solver]:
    kinds, named = compiled.conic.cones.kinds, request.solver
    able = [solver for solver in usable_solvers() if kinds <= solver.cones]
    if named and not kinds <= named.cones:
        raise UnsupportedCones(
            f"{named.name} is not given {' or '.join(sorted(kinds - named.cones))} cones, which this problem has; "
            f"use {' or '.join(solver.name for solver in able)}"
        )
    return [named] if named else able


def _views(solver: Solver, size: Size) -> list[tuple[tuple[str, ...], Size]]:
    """The settings to try and the size that they face. A chordal decomposition faces the cliques of a sparse cone."""
    if size.cliques and solver.chordal_setting:
        whole = tuple(setting for setting in solver.settings if setting != solver.chordal_setting)
        return [(whole, size), ((solver.chordal_setting,), replace(size, sides=size.cliques))]
    return [(tuple(solver.settings), size)]


def _glances(ways: list[Way]) -> list[Way]:
    """SCS ends in a few hundred iterations on some problems and never on others, and only a run tells which."""
    glances: list[Way] = []
    quick = [
        replace(way, seconds=way.seconds - way.solver.seconds(way.size) + costs.scs_quick_seconds(way.size))
        for way in ways
        if way.solver.first_order
    ]
    for way in sorted(quick, key=lambda way: way.seconds):
        rivals = (
            other for other in ways if (way.relaxed or not other.relaxed) and not other.solver.registered
        )
        rival = min(other.seconds for other in rivals)
        if rival > max(_WORTH_A_GLANCE, (4 if glances else 1.5) * way.seconds):
            glances.append(replace(way, glance=rival))
    return glances
