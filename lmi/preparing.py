"""From whatever `solve` takes to a conic form that can be held to its declaration."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

from lmi.compile.estimates import estimated_size
from lmi.compile.lowering import lowered
from lmi.compile.reading import Reading, read
from lmi.compile.sparsifying import MOST_WRITTEN_OUT, Restated, sparsified, without_rounding
from lmi.conic.compiled import Compiled
from lmi.lookup import Lookup
from lmi.model.declaration import Declaration
from lmi.model.problem import ConicProblem, Solvable, declaration_of
from lmi.solution import Source
from lmi.solvers.catalogue import Solver
from lmi.solvers.memory import require_memory
from lmi.strategy.splitting import Alternative, layouts
from lmi.verify.recheck import judged

_SMALL = 2500  # entries of a constraint; a smaller problem is read about as quickly as it is estimated


def source_of(problem: Solvable, solver: str | None = None) -> Source:
    """The problem as it is now, since a sweep goes on to change its parameters."""
    if isinstance(problem, ConicProblem):
        return Source(problem, solver)
    declared = declaration_of(problem)
    return Source(declared, solver, declared.parameter_values())


def alternatives(
    source: Source, named: Solver | None, splittings: Collection[str], reformulate: bool
) -> list[Alternative]:
    """The ways in which solvers may get the problem, the cheapest first."""

    def as_declared() -> list[Alternative]:
        return layouts(compiled_from(source, named, reformulate), named, splittings)

    if not splittings or isinstance(source.problem, ConicProblem):
        return as_declared()
    declared, restated = sparsified(source.problem, source.parameters or {})
    if not restated:
        return as_declared()
    first, *later = layouts(_with_restated(source, declared, restated, named), named, splittings)
    if not first.splits:
        return as_declared()
    return [first, replace(later[0], compiled=lambda: as_declared()[-1].compiled())]


def compiled_from(source: Source, named: Solver | None = None, reformulate: bool = True) -> Compiled:
    """Its sparse cones are still to be laid out. Raises TooLarge if it could be neither built nor solved in memory."""
    if isinstance(problem := source.problem, ConicProblem):
        require_memory(problem.size, named, reformulate)
        return problem.compiled()
    reading = _reading(problem, source, named, reformulate)
    return replace(lowered(reading), judge=None if reading.delegated else partial(judged, reading, ()))


def _reading(declared: Declaration, source: Source, named: Solver | None, reformulate: bool) -> Reading:
    if any(constraint.size > _SMALL for constraint in declared.constraints.values()):
        require_memory(estimated_size(declared), named, reformulate)
    return read(declared, source.parameters or {})


def _with_restated(
    source: Source, declared: Declaration, restated: Mapping[str, Restated], named: Solver | None
) -> Compiled:
    """A point is held to the dense matrices that the user wrote, unless those are too large to write out."""
    written, reading = source.problem, _reading(declared, source, named, True)
    turned = [name for name, own in restated.items() if own.whole]
    blocks = [without_rounding(own) if own.name in turned else own for own in reading.blocks]
    compiled = lowered(replace(reading, blocks=blocks))
    if all(written.constraints[name].matrix.shape[0] <= MOST_WRITTEN_OUT for name in restated):
        reading = replace(reading, declared=written)

    def duals(*multipliers: Any) -> Lookup:
        found = cast(Lookup, compiled.duals(*multipliers)).members
        return written.named_duals(
            {**found, **{name: own.multiplier(found[name]) for name, own in restated.items()}}
        )

    return replace(
        compiled,
        duals=duals,
        judge=None if reading.delegated else partial(judged, reading, restated.values()),
        most_dense_side=math.inf if turned else compiled.most_dense_side,
    )
