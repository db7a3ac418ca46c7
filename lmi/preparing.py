"""From whatever `solve` takes to a conic form that can be held to its declaration."""

from dataclasses import replace
from functools import partial

from lmi.compile.estimates import estimated_size
from lmi.compile.lowering import lowered
from lmi.compile.reading import read
from lmi.conic.compiled import Compiled
from lmi.model.problem import ConicProblem, Solvable, declaration_of
from lmi.solution import Source
from lmi.solvers.catalogue import Solver
from lmi.solvers.memory import require_memory
from lmi.verify.recheck import judged

_SMALL = 2500  # entries of a constraint; a smaller problem is read about as quickly as it is estimated


def source_of(problem: Solvable, solver: str | None = None) -> Source:
    """The problem as it is now, since a sweep goes on to change its parameters."""
    if isinstance(problem, ConicProblem):
        return Source(problem, solver)
    declared = declaration_of(problem)
    return Source(declared, solver, declared.parameter_values())


def compiled_from(source: Source, named: Solver | None = None, reformulate: bool = True) -> Compiled:
    """Raises TooLarge if the problem could be neither built nor solved in memory."""
    if isinstance(problem := source.problem, ConicProblem):
        require_memory(problem.size, named, reformulate)
        return problem.compiled()
    if any(constraint.size > _SMALL for constraint in problem.constraints.values()):
        require_memory(estimated_size(problem), named, reformulate)
    reading = read(problem, source.parameters or {})
    return replace(lowered(reading), judge=None if reading.delegated else partial(judged, reading))
