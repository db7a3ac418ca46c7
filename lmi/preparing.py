"""From whatever `solve` takes to a conic form, unless that could be neither built nor solved in memory."""

import copy

from lmi import sweeps
from lmi.compiling import Compilation
from lmi.conic.compiled import Compiled
from lmi.problem import Solvable, declaration_of
from lmi.sdpa import SdpaProblem
from lmi.sizes import Size
from lmi.solution import Source
from lmi.solvers.catalogue import Solver
from lmi.solvers.memory import require_memory
from lmi.symmetry import always_symmetric, require_symmetry


def source_of(problem: Solvable, solver: str | None) -> Source:
    """The problem as it is now, since a sweep goes on to change its parameters."""
    if isinstance(problem, SdpaProblem):
        return Source(problem, solver)
    declared = declaration_of(problem)
    return Source(declared, solver, {p: copy.copy(p.value) for p in declared.parameters.values()})


def compile_problem(problem: Solvable, named: Solver | None = None, reformulate: bool = True) -> Compiled:
    if isinstance(problem, SdpaProblem):
        require_memory(problem.size, named, reformulate)
        return problem.compiled()
    declared = declaration_of(problem)
    key = sweeps.fingerprint(declared) if declared.parameters else None
    sweep = sweeps.recall(key)
    if sweep and (sweep.symmetric or require_symmetry(declared).keys() == sweep.compilation.equated):
        return sweep.compilation.compiled(declared)
    size = Size.of_declaration(declared)
    require_memory(size, named, reformulate, compiling=True)
    compilation = Compilation(declared, size.nonzeros, require_symmetry(declared))
    if compilation.reusable:
        sweeps.keep(key, sweeps.Sweep(compilation, always_symmetric(declared)))
    return compilation.compiled(declared)
