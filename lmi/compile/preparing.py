"""From whatever `solve` takes to a conic form, unless that could be neither built nor solved in memory."""

import copy

from lmi.compile import sweeps
from lmi.compile.estimates import estimated_size
from lmi.compile.lowering import Compilation
from lmi.compile.symmetry import always_symmetric, require_symmetry
from lmi.conic.compiled import Compiled
from lmi.model.problem import ConicProblem, Solvable, declaration_of
from lmi.solution import Source
from lmi.solvers.catalogue import Solver
from lmi.solvers.memory import require_memory


def source_of(problem: Solvable, solver: str | None) -> Source:
    """The problem as it is now, since a sweep goes on to change its parameters."""
    if isinstance(problem, ConicProblem):
        return Source(problem, solver)
    declared = declaration_of(problem)
    return Source(declared, solver, {p: copy.copy(p.value) for p in declared.parameters.values()})


def compile_problem(problem: Solvable, named: Solver | None = None, reformulate: bool = True) -> Compiled:
    if isinstance(problem, ConicProblem):
        require_memory(problem.size, named, reformulate)
        return problem.compiled()
    declared = declaration_of(problem)
    key = sweeps.fingerprint(declared) if declared.parameters else None
    sweep = sweeps.recall(key)
    if sweep and (sweep.symmetric or require_symmetry(declared).keys() == sweep.compilation.equated):
        return sweep.compilation.compiled(declared)
    size = estimated_size(declared)
    require_memory(size, named, reformulate, compiling=True)
    compilation = Compilation(declared, size.nonzeros, require_symmetry(declared))
    if compilation.reusable:
        sweeps.keep(key, sweeps.Sweep(compilation, always_symmetric(declared)))
    return compilation.compiled(declared)
