"""From CVXPY expressions to the conic form."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.compiled import IMPLIED, Compiled
from lmi.conic.cones import Cones
from lmi.conic.form import Conic
from lmi.declaration import Declaration


def compile_declaration(declared: Declaration) -> Compiled:
    import cvxpy as cp
    from cvxpy.reductions.solution import Solution

    constraints = {name: c.for_cvxpy() for name, c in declared.constraints.items() if c.size}
    objective = declared.objective
    # CVXPY compiles nothing without a variable and a constraint.
    filler = [] if declared.variables and constraints else [cp.Variable() >= -1]
    problem = cp.Problem(
        cp.Minimize(objective if declared.sense > 0 else -objective), [*constraints.values(), *filler]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data, chain, inverses = problem.get_problem_data(
                cp.SCS, ignore_dpp=True, solver_opts={"use_quad_obj": False}
            )
        except (cp.SolverError, cp.error.DCPError) as error:
            raise ValueError(f"the declaration has no conic form: {error}") from error
    dims, program = data["dims"], data["param_prob"]
    cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d))
    A = sp.csc_array(data["A"])
    A.eliminate_zeros()
    conic = Conic(A, np.asarray(data["b"], dtype=float), np.asarray(data["c"], dtype=float), cones)

    steps = list(zip(chain.reductions, inverses, strict=True))[:-1]
    position = {constraint.id: number for number, constraint in enumerate(program.constraints)}
    owners = np.repeat(np.arange(len(position)), [constraint.size for constraint in program.constraints])
    rows = {}
    for name, constraint in constraints.items():
        identity = constraint.id
        for _, inverse in steps:
            renamed = (
                inverse[-1]
                if isinstance(inverse, tuple) and inverse
                else getattr(inverse, "cons_id_map", None)
            )
            identity = renamed.get(identity, identity) if isinstance(renamed, dict) else identity
        if identity not in position or len(owners) != len(conic.b):
            raise ValueError(
                f"constraint {name!r} cannot be traced through CVXPY; state it with real matrices"
            )
        rows[name] = np.flatnonzero(owners == position[identity])
    named, strict = np.zeros((2, len(owners)), dtype=bool)
    for name, own in rows.items():
        named[own], strict[own] = True, declared.constraints[name].strict
    kinds = {name: declared.constraints[name].kind for name in rows}
    if not named.all():
        rows[IMPLIED], kinds[IMPLIED] = np.flatnonzero(~named), "attributes and epigraphs"

    def values(x: np.ndarray) -> dict[str, Any]:
        point = Solution(cp.OPTIMAL, 0.0, {program.x.id: x}, {}, {})
        for reduction, inverse in reversed(steps):
            point = reduction.invert(point, inverse)
        return declared.named_values(point.primal_vars)

    starts = sorted(program.var_id_to_col.values())
    variables = np.searchsorted(starts, np.arange(len(conic.c)), side="right") - 1
    offset = float(inverses[-1][cp.settings.OFFSET])
    return Compiled(conic, offset, declared.sense, rows, kinds, strict, owners, variables, values)
