"""The exact conic form of a declaration. CVXPY's compiler rounds, so the expressions are evaluated here."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from flint import fmpq

from lmi.compile.symmetry import marked_symmetric, require_symmetry
from lmi.conic.compiled import IMPLIED, MatrixVariable
from lmi.model.declaration import Declaration
from lmi.model.expressions import dense
from lmi.proofs.affine import LINEAR, Affine, Row, Unprovable, each, left_product
from lmi.proofs.exact_form import Block, ExactForm

# The functions that CVXPY restates in cones without computing with the data.
_RESTATED = """abs max min maximum minimum cummax sum_largest dotsort norm1 norm_inf Pnorm PnormApprox PowerApprox
GeoMeanApprox huber quad_over_lin lambda_max lambda_sum_largest sigma_max normNuc MatrixFrac tr_inv"""
_ONE, _HALF = Affine.of(1), Affine.of(0.5)


def form_of_declaration(declared: Declaration) -> ExactForm:
    found = _Evaluation(declared.variable_names)
    for matrix in require_symmetry(declared).values():
        found.constrain(IMPLIED, cp.upper_tri(matrix) == cp.upper_tri(matrix.T))
    objective = found.value(marked_symmetric(declared.objective)).item().real
    for name, constraint in declared.constraints.items():
        if constraint.size and constraint.matrix is not None:
            found.semidefinite(name, constraint.matrix, constraint.strict)
        elif constraint.size:
            found.constrain(name, marked_symmetric(constraint.other))
    if not (found.unknowns and found.blocks):  # the solvers need one of each
        found.constrain(IMPLIED, cp.Variable() >= -1)
    return ExactForm(
        declared.sense, objective, found.blocks, found.unknowns, found.variables, tuple(found.matrices)
    )


class _Evaluation:
    """Gives each expression as an array of Affine. A convex or concave function gets new unknowns, as in CVXPY."""

    def __init__(self, names: dict[int, str]) -> None:
        self.names = names
        self.unknowns: list[str] = []
        self.variables: list[int] = []
        self.matrices: list[MatrixVariable] = []
        self.blocks: list[Block] = []
        self._known: dict[
            object, tuple[Any, np.ndarray]
        ] = {}  # holds each node, so that its id stays its own

    def value(self, node: Any) -> np.ndarray:
        is_variable = isinstance(node, cp.Variable)
        key = ("variable", node.id) if is_variable else id(node)
        if key not in self._known:
            array = self._unknowns_of(node) if is_variable else self._computed(node)
            self._known[key] = node, np.asarray(array, dtype=object).reshape(node.shape, order="F")
            for constraint in node.domain if is_variable else ():
                self.constrain(IMPLIED, constraint)
        return self._known[key][1]

    def constrain(self, name: str, constraint: Any) -> None:
        kind = type(constraint).__name__
        if kind == "PSD":
            self.semidefinite(name, constraint.args[0], strict=False)
        elif kind in ("Equality", "Zero"):
            self._scalars(name, "zero", _parts(self.value(constraint.expr)))
        elif kind in ("Inequality", "NonPos", "NonNeg"):
            slack = constraint.expr if kind == "NonNeg" else -constraint.expr
            self._scalars(name, "nonnegative", [entry.real for entry in self.value(slack).flat])
        elif kind == "SOC" and constraint.args[1].ndim <= 2:
            limits, X = map(self.value, constraint.args)
            vectors = [X] if X.ndim < 2 else X if constraint.axis else X.T
            for limit, vector in zip(limits.flat, vectors, strict=True):
                rows = [limit.real, *_parts(vector)]
                self.blocks.append(Block(name, "second-order", len(rows), rows))
        else:
            raise Unprovable(f"{kind} is not a linear, second-order or semidefinite constraint")

    def semidefinite(self, name: str, matrix: Any, strict: bool) -> None:
        """Of the symmetric part, since data that are meant to be symmetric may miss that by rounding."""
        if matrix.ndim != 2:
            raise Unprovable("a batch of matrices is not served; give each a constraint of its own")
        M = self.value(_embedded(matrix) if matrix.is_complex() else matrix)
        M = (M + M.T) * _HALF
        if not strict:  # a zero on the diagonal leaves no interior, until its row is stated as equalities
            kept = np.array([bool(entry.real) for entry in M.diagonal()])
            self._scalars(name, "zero", _parts(M[np.triu(~np.outer(kept, kept))]))
            M = M[np.ix_(kept, kept)]
        if rows := [entry.real for entry in M[np.triu_indices(len(M))]]:
            self.blocks.append(Block(name, "definite" if strict else "semidefinite", len(M), rows))

    def _scalars(self, name: str, cone: str, rows: list[Row]) -> None:
        if rows := [row for row in rows if row]:
            self.blocks.append(Block(name, cone, len(rows), rows))

    def _unknowns_of(self, variable: Any) -> np.ndarray:
        has, first = variable.attributes, len(self.unknowns)
        number = self.variables[-1] + 1 if first else 0
        name = self.names.get(variable.id, f"auxiliary {number}")
        hermitian = has["hermitian"] or has["PSD"] or has["NSD"]
        mirrored = variable.ndim >= 2 and (hermitian or has["symmetric"])
        free = np.eye(variable.shape[0], dtype=bool) if has["diag"] else np.ones(variable.shape, bool)
        if variable.sparse_idx is not None:
            free[...] = False
            free[tuple(variable.sparse_idx)] = True

        def unknown(label: str) -> Row:
            self.unknowns.append(label)
            self.variables.append(number)
            return {len(self.unknowns): fmpq(1)}

        array = np.full(variable.shape, Affine())
        for place in map(tuple, np.argwhere(np.triu(free) if mirrored else free).tolist()):
            label, mirror = f"{name}{list(place) or ''}", (*place[:-2], *place[-2:][::-1])
            has_imag = variable.is_complex() and not (hermitian and place == mirror)
            entry = Affine({} if has["imag"] else unknown(label), unknown(f"Im {label}") if has_imag else {})
            if mirrored:
                array[mirror] = entry.conjugate() if hermitian else entry
            array[place] = entry
        if mirrored and variable.ndim == 2 and variable.size > 1 and not variable.is_complex():
            self.matrices.append(MatrixVariable(name, len(array), np.arange(first, len(self.unknowns))))
        return array

    def _computed(self, node: Any) -> Any:
        kind = type(node).__name__
        if not node.args:
            return each(Affine.of, dense(node.value))
        if kind == "MulExpression" and all(arg.ndim in (1, 2) and arg.size for arg in node.args):
            left, right = node.args
            if isinstance(left, cp.Constant):
                return left_product(sp.coo_array(left.value.reshape(-1, left.shape[-1])), self.value(right))
            if isinstance(right, cp.Constant):
                data = sp.coo_array(right.value.reshape(right.shape[0], -1).T)
                return left_product(data, self.value(left).T).T
        if kind in LINEAR:
            return LINEAR[kind](node, *map(self.value, node.args))
        if not node.variables():
            return self._of_data(node)
        if any(arg.is_complex() for arg in node.args):
            return self.value(_in_real_terms(node))
        if kind == "QuadForm":
            return self._quadratic(*node.args)
        if kind not in _RESTATED.split() or getattr(node, "approx_error", False):
            raise Unprovable(f"{kind} has no exact form in linear, second-order and semidefinite cones")
        stand_in, constraints = CANON_METHODS[type(node)](node, node.args)
        for constraint in constraints:
            self.constrain(IMPLIED, constraint)
        return self.value(stand_in)

    def _of_data(self, node: Any) -> np.ndarray:
        kind, array = type(node).__name__, self.value(node.args[0])
        if kind.startswith("Power") and (power := float(node.p.value)).is_integer():
            product = each(lambda entry: math.prod([entry] * abs(int(power)), start=_ONE), array)
            return product if power >= 0 else each(_ONE.__truediv__, product)
        if kind == "abs" and not node.args[0].is_complex():
            return each(lambda entry: -entry if entry.real.get(0, 0) < 0 else entry, array)
        raise Unprovable(
            f"{kind} of data alone is not evaluated exactly; compute it first, and give the numbers"
        )

    def _quadratic(self, x: Any, weights: Any) -> Affine:
        """xᵀPx = Σ dᵢ(lᵢᵀx)², by exact elimination."""
        P, entries = self.value(weights), self.value(x).ravel()
        P, total, signs = (P + P.T) * _HALF, Affine(), set()
        for i in range(len(P)):
            if _parts(P[i]):
                signs.add(pivot > 0 if (pivot := P[i, i].real.get(0)) else None)
                if signs not in ({True}, {False}):
                    raise Unprovable("the matrix of a quad_form is not exactly semidefinite; use sum_squares")
                line, square = P[i] / P[i, i], self.value(cp.Variable()).item()
                cone = [square + _ONE, square + -_ONE, line @ entries / _HALF]
                self.blocks.append(Block(IMPLIED, "second-order", 3, [entry.real for entry in cone]))
                P, total = P + -np.outer(P[i], line), total + P[i, i] * square
        return total


def _parts(array: np.ndarray) -> list[Row]:
    """The real and imaginary parts that are not zero."""
    return [part for entry in array.flat for part in (entry.real, entry.imag) if part]


def _embedded(M: Any) -> Any:
    """[X −Y; Y X] has the eigenvalues and the singular values of X + iY, each twice."""
    return cp.bmat([[cp.real(M), -cp.imag(M)], [cp.imag(M), cp.real(M)]])


def _in_real_terms(node: Any) -> Any:
    kind, z = type(node).__name__, node.args[0]
    if kind == "abs":
        parts = cp.vstack([cp.vec(part(z), order="F") for part in (cp.real, cp.imag)])
        return cp.norm(parts, 2, axis=0)
    if kind in ("norm1", "norm_inf", "Pnorm", "PnormApprox", "quad_over_lin"):
        return node.copy([cp.abs(z), *map(cp.real, node.args[1:])])
    if kind in ("sigma_max", "normNuc"):
        return node.copy([_embedded(z)]) / (2 if kind == "normNuc" else 1)
    if kind in ("lambda_max", "lambda_sum_largest"):
        M = cp.symmetric_wrap(_embedded(z))
        return cp.lambda_max(M) if kind == "lambda_max" else cp.lambda_sum_largest(M, 2 * node.k) / 2
    if kind in ("MatrixFrac", "QuadForm"):
        return type(node)(
            cp.concatenate([cp.real(z), cp.imag(z)]), cp.symmetric_wrap(_embedded(node.args[1]))
        )
    raise Unprovable(
        f"{kind} of a complex argument has no exact form here; write it in real and imaginary parts"
    )
