"""From CVXPY expressions to the conic form, and from its vectors back to the declaration's names.

This is the one module that reads the stages of CVXPY's compiler.
"""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.symmetry import marked_symmetric
from lmi.conic.compiled import IMPLIED, Compiled, MatrixVariable
from lmi.conic.cones import Cones, unpacked
from lmi.conic.form import Conic
from lmi.model.declaration import Constraint, Declaration
from lmi.model.expressions import dense

_LARGE, _LARGE_BLOCK = 3e5, 2e4  # nonzeros in all, and in each constraint


class Compilation:
    """One run of CVXPY's compiler. If it is `reusable`, it serves every value of the parameters."""

    def __init__(self, declared: Declaration, nonzeros: float, equated: dict[int, Any]) -> None:
        import cvxpy as cp

        self._declared, self.equated = declared, set(equated)
        symmetries = [cp.upper_tri(matrix) == cp.upper_tri(matrix.T) for matrix in equated.values()]
        parts = {name: _real_parts(c) for name, c in declared.constraints.items() if c.size}
        # CVXPY compiles nothing without a variable and a constraint.
        filler = [] if declared.variables and parts else [cp.Variable() >= -1]
        self._problem = cp.Problem(
            cp.Minimize(marked_symmetric(declared.objective if declared.sense > 0 else -declared.objective)),
            [*(part for own in parts.values() for part in own), *symmetries, *filler],
        )
        self.reusable = bool(declared.parameters) and self._problem.is_dpp()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                data, chain, inverses = self._problem.get_problem_data(
                    cp.SCS,
                    ignore_dpp=not self.reusable,
                    solver_opts={"use_quad_obj": False},
                    canon_backend=_backend(declared, nonzeros),
                )
            except (cp.SolverError, cp.error.DCPError, NotImplementedError) as error:
                raise ValueError(f"the declaration has no conic form: {error}") from error
        dims, self._program = data["dims"], data["param_prob"]
        self._steps = list(zip(chain.reductions, inverses, strict=True))[:-1]
        cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d))
        A = sp.csc_array(data["A"])
        A.eliminate_zeros()
        conic = Conic(A, np.asarray(data["b"], dtype=float), np.asarray(data["c"], dtype=float), cones)
        self._first = self._with_names(conic, float(inverses[-1][cp.settings.OFFSET]), parts)

    def compiled(self, declared: Declaration) -> Compiled:
        """The conic form at the parameters' present values. `declared` may be a twin of the compiled one."""
        conic, offset = self._present_data() if self.reusable else (self._first.conic, self._first.offset)
        return replace(
            self._first,
            conic=conic,
            offset=offset,
            values=lambda x: declared.named_values(
                dict(zip(declared.variables, self._values(x), strict=True))
            ),
            duals=lambda y: declared.named_duals(
                {
                    name: _dual(c, y[self._first.rows[name]])
                    for name, c in declared.constraints.items()
                    if name in self._first.rows
                }
            ),
        )

    def _with_names(self, conic: Conic, offset: float, parts: dict[str, list[Any]]) -> Compiled:
        program, constraints = self._program, self._declared.constraints
        position = {constraint.id: number for number, constraint in enumerate(program.constraints)}
        owners = np.repeat(np.arange(len(position)), [constraint.size for constraint in program.constraints])
        ends = np.searchsorted(owners, np.arange(len(position) + 1))
        rows = {}
        for name, own in parts.items():
            places = [position.get(self._final_id(part.id), -1) for part in own]
            if min(places) >= 0:
                rows[name] = np.concatenate([np.arange(ends[at], ends[at + 1]) for at in places])
        # CVXPY rewrites its rarer cones in others, which then count as implied.
        lost = [name for name in parts if name not in rows and constraints[name].kind != "cone"]
        if lost or len(owners) != len(conic.b):
            raise ValueError(
                f"the constraints {lost or [*parts]} cannot be traced through CVXPY; restate them"
            )
        named, strict = np.zeros((2, len(owners)), dtype=bool)
        for name, own_rows in rows.items():
            named[own_rows], strict[own_rows] = True, constraints[name].strict
        kinds = {name: constraints[name].kind for name in rows}
        if not named.all():
            rows[IMPLIED], kinds[IMPLIED] = np.flatnonzero(~named), "attributes and epigraphs"
        starts = sorted(program.var_id_to_col.values())
        variables = np.searchsorted(starts, np.arange(len(conic.c)), side="right") - 1
        return Compiled(
            conic,
            offset,
            self._declared.sense,
            rows,
            kinds,
            strict,
            owners,
            variables,
            values=lambda x: {},
            duals=lambda y: {},
            matrices=self._matrix_variables(),
        )

    def _final_id(self, identity: int) -> int:
        for _, inverse in self._steps:
            renamed = (
                inverse[-1]
                if isinstance(inverse, tuple) and inverse
                else getattr(inverse, "cons_id_map", None)
            )
            identity = renamed.get(identity, identity) if isinstance(renamed, dict) else identity
        return identity

    def _matrix_variables(self) -> tuple[MatrixVariable, ...]:
        """Where each real symmetric variable lies in x, found by handing back the columns' own numbers."""
        candidates = {
            name: variable.shape[0]
            for name, variable in self._declared.variables.items()
            if variable.ndim == 2
            and variable.size > 1
            and variable.is_symmetric()
            and not (variable.is_complex() or variable.attributes["diag"])
        }
        if not candidates:
            return ()
        numbers = dict(
            zip(self._declared.variables, self._values(np.arange(float(self._program.x.size))), strict=True)
        )
        return tuple(
            MatrixVariable(name, side, numbers[name][np.triu_indices(side)].astype(int))
            for name, side in candidates.items()
        )

    def _values(self, x: np.ndarray) -> list[np.ndarray]:
        from cvxpy.reductions.solution import Solution

        point = Solution("optimal", 0.0, {self._program.x.id: x}, {}, {})
        for reduction, inverse in reversed(self._steps):
            point = reduction.invert(point, inverse)
        return [
            dense(point.primal_vars.get(variable.id, np.zeros(variable.shape))).reshape(variable.shape)
            for variable in self._declared.variables.values()
        ]

    def _present_data(self) -> tuple[Conic, float]:
        for reduction, _ in self._steps:
            reduction.update_parameters(self._problem)
        program, first = self._program, self._first.conic
        values = np.ones(program.A.shape[1])
        for parameter in program.parameters:
            start = program.param_id_to_col[parameter.id]
            values[start : start + parameter.size] = dense(parameter.value).ravel(order="F")
        tensor, rows, ends = self._tensor
        entries, cost = tensor @ values, program.q @ values
        A = sp.csc_array((-entries[: ends[-1]], rows[: ends[-1]].copy(), ends.copy()), shape=first.A.shape)
        A.eliminate_zeros()
        b = np.zeros(len(first.b))
        b[rows[ends[-1] :]] = entries[ends[-1] :]
        return Conic(A, b, cost[:-1], first.cones), float(cost[-1])

    @cached_property
    def _tensor(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The map from the parameters to the entries of [−A, b], with their rows and the ends of A's columns."""
        tensor, (height, width) = sp.coo_array(self._program.A), self._first.conic.A.shape
        places, entry = np.unique(tensor.row, return_inverse=True)
        compact = sp.csr_array((tensor.data, (entry, tensor.col)), shape=(len(places), tensor.shape[1]))
        ends = np.searchsorted(places // height, np.arange(width + 1))
        return compact, (places % height).astype(np.int32), ends.astype(np.int32)


def _backend(declared: Declaration, nonzeros: float) -> str | None:
    """CVXPY's default is one call into C++, which no time limit can interrupt. On large blocks the others are as fast."""
    if nonzeros < max(_LARGE, _LARGE_BLOCK * len(declared.constraints)):
        return None
    return "COO" if declared.parameters else "SCIPY"


def _real_parts(constraint: Constraint) -> list[Any]:
    """New CVXPY constraints with real rows. X + iY ⪰ 0 exactly when [X −Y; Y X] ⪰ 0, which CVXPY forms itself."""
    import cvxpy as cp

    if constraint.matrix is not None:
        return [cp.constraints.PSD(constraint.matrix)]
    if constraint.kind == "equality" and (residual := constraint.other.expr).is_complex():
        return [cp.real(residual) == 0, cp.imag(residual) == 0]
    other = marked_symmetric(constraint.other)
    # One constraint may have been given twice, and each needs an id of its own.
    return [other if constraint.kind == "cone" else type(other)(*other.args)]


def _dual(constraint: Constraint, y: np.ndarray) -> Any:
    """The multiplier of one constraint from its rows of y, in the shape and with the sign that CVXPY gives it."""
    if constraint.matrix is not None:
        side = constraint.matrix.shape[0]
        if len(y) == side * (side + 1) // 2:
            return unpacked(y, side)
        (first, upper), (lower, last) = (np.hsplit(half, 2) for half in np.vsplit(unpacked(y, 2 * side), 2))
        return first + last + 1j * (lower - upper)
    if constraint.kind == "cone":
        if type(constraint.other).__name__ not in ("SOC", "ExpCone", "PowCone3D"):
            return None  # CVXPY has rewritten it in other cones
        twin = constraint.other.copy()
        twin.save_dual_value(y)
        return twin.dual_value
    if len(y) > constraint.size:
        y = y[: constraint.size] + 1j * y[constraint.size :]
    return y.reshape(constraint.other.shape, order="F") if constraint.other.shape else y.item()
