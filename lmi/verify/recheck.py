"""Hold a point against a declaration, without a solver."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.reading import Reading, read
from lmi.compile.sparsifying import Restated
from lmi.conic.compiled import Judgement
from lmi.model.atoms import hermitian_part
from lmi.model.declaration import Constraint, Declaration, Parameters
from lmi.model.expressions import dense
from lmi.model.problem import Solvable, declaration_of
from lmi.solution import TooLarge
from lmi.verify.evaluation import Evaluation, frobenius, least_eigenvalue, relative

_EPSILON = float(np.finfo(float).eps)
_HOLDS = 1e-12  # of the magnitudes: what two evaluations of one constraint may differ by
_TAKEN_APART = 1e-11  # of the sparse terms: what taking a dense matrix apart may have changed it by
_INSIDE = 1e-14  # and the margin that no rounding of a function could have given
_SYMMETRIC = 1e-9  # of the terms: a larger difference between a matrix and its transpose is looked into
_MOST_OVER_CONSTANT = 1e4  # terms that outgrow a constraint's constant by more do not excuse a violation


def semidefinite_margin(matrix: np.ndarray, scale: float) -> float:
    """The least eigenvalue of a symmetric or Hermitian matrix over `scale`, the size of the terms that make it."""
    return float(least_eigenvalue(matrix) / (scale or 1.0)) if matrix.size else 0.0


def check(problem: Solvable, values: Mapping[Any, Any]) -> dict[str, float]:
    """The relative margin of every constraint at a point. A negative margin is a violation.

    Parameters
    ----------
    problem
        Whatever `solve` takes.
    values
        The value of every variable, in its shape, by its name or by the variable itself.

    Returns
    -------
    dict
        Each constraint's margin by its name. A variable that misses its attributes is listed as `(name)`, a function
        that is outside its domain as `(domain)`, and a matrix that is not symmetric as `(symmetry)`.
    """
    declared = declaration_of(problem)
    return margins_at(declared, declared.parameter_values(), values)[0]


def margins_at(
    declared: Declaration, parameters: Parameters, values: Mapping[Any, Any]
) -> tuple[dict[str, float], Evaluation]:
    point = declared.point(values)
    at, origin = (Evaluation(parameters, own) for own in (point, {k: 0 * v for k, v in point.items()}))
    with np.errstate(all="ignore"):
        at.value(declared.objective)
        margins = {
            name: _margin(c, at, origin) if c.size else 0.0 for name, c in declared.constraints.items()
        }
        others = {f"({name})": _attribute_margin(v, at) for name, v in declared.variables.items()}
        others |= {"(domain)": at.outside, "(symmetry)": _symmetry_margin(declared, parameters, at)}
    return margins | {name: margin for name, margin in others.items() if not margin >= 0}, at


def judged(reading: Reading, restated: Iterable[Restated], x: np.ndarray, small: np.ndarray) -> Judgement:
    """The declared objective, constraints and attributes at a solver's x, whose entries count as `small` below those."""
    declared, point = reading.declared, np.append(1.0, x)
    variables = {declared.variables[name].id: X for name, X in reading.variables.items()}
    at = Evaluation(
        reading.parameters,
        {number: X.compactly_at(point) for number, X in variables.items()},
        lambda number: abs(variables[number].compactly_at(np.append(0.0, small))),
    )
    margins, worst = {}, 0.0
    with np.errstate(all="ignore"):
        for name, constraint in declared.constraints.items():
            if name in reading.nonlinear:
                margins[name] = at.margin(constraint.other)
            elif constraint.size and constraint.matrix is None:
                worst = min(
                    worst, 0.0 if np.all(at.slack(constraint.other) >= 0) else at.margin(constraint.other)
                )
            elif constraint.size and not (least := least_eigenvalue(at.matrix(constraint.matrix))) >= 0:
                worst = min(worst, relative(least, frobenius(at.matrix_magnitude(constraint.matrix))))
        worst = min([worst, *(_attribute_margin(variable, at) for variable in declared.variables.values())])
        for own in (own for own in restated if own.doubts):
            doubt = sum(abs(at.value(scalar).item()) for scalar in own.doubts)
            worst = worst if doubt <= _TAKEN_APART * at.matrix_magnitude(own.rest).max() else -np.inf
        stated = reading.objective
        worth, rounding = at.value(declared.objective).real.item(), 0.0
        if None in reading.nonlinear:
            rounding = _EPSILON * at.magnitude(declared.objective).item()
        elif (linear := stated.at(point).item()) != worth:
            # The reading has made terms cancel exactly that floating point loses.
            worst = min(worst, relative(-np.abs(linear - worth), at.magnitude(declared.objective)))
            worth = linear
    least_margin = min(margins.values(), default=1.0)
    return Judgement(
        objective=worth,
        rounding=rounding,
        holds=bool(min(worst, least_margin, at.outside) >= -_HOLDS and np.isfinite(worth + rounding)),
        inside=least_margin > _INSIDE and at.outside >= 0,
        margins=margins,
    )


def _margin(constraint: Constraint, at: Evaluation, origin: Evaluation) -> float:
    if constraint.matrix is not None:
        slack, sides = float(least_eigenvalue(at.matrix(constraint.matrix))), [constraint.matrix]
    else:
        slack, sides = relative(at.slack(constraint.other), 1.0), constraint.other.args
    scale = max(map(at.term_size, sides))
    if slack < 0 and constraint.matrix is not None:
        scale = min(scale, _MOST_OVER_CONSTANT * frobenius(origin.matrix(sides[0])) or scale)
    return relative(np.array(slack if constraint.matrix is not None else min(slack, 0.0)), scale)


def _attribute_margin(variable: Any, at: Evaluation) -> float:
    """The distance from what the attributes allow, over the size of the value."""
    has, X = variable.attributes, at.matrix(variable)
    if sp.issparse(X) and (has["diag"] or variable.sparse_idx is not None) and not has["bounds"]:
        return _sparse_attribute_margin(variable, X.tocoo())
    X, misses = dense(X), []
    if has["nonneg"] or has["pos"]:
        misses.append(np.minimum(X, 0))
    if has["nonpos"] or has["neg"]:
        misses.append(np.maximum(X, 0))
    for sign, bound in zip((1, -1), has["bounds"] or (), strict=False):
        misses.append(
            np.minimum(sign * (X - (at.value(bound) if hasattr(bound, "args") else dense(bound))), 0)
        )
    if has["imag"]:
        misses.append(X.real)
    if has["symmetric"]:
        misses.append((X - X.swapaxes(-2, -1)) / 2)
    if has["hermitian"] or has["PSD"] or has["NSD"]:
        misses.append(X - hermitian_part(X))
    if has["PSD"] or has["NSD"]:
        misses.append(np.minimum(least_eigenvalue(X if has["PSD"] else -X), 0))
    if has["diag"]:
        misses.append(X[..., ~np.eye(X.shape[-1], dtype=bool)])
    if variable.sparse_idx is not None:
        misses.append(X.copy())
        misses[-1][tuple(variable.sparse_idx)] = 0
    if not (distance := sum(np.linalg.norm(miss) for miss in misses)):
        return 0.0
    return relative(-np.array(distance), np.linalg.norm(at.magnitude(variable)))


def _sparse_attribute_margin(variable: Any, X: sp.coo_array) -> float:
    has = variable.attributes
    if has["diag"]:
        allowed = X.row == X.col
    else:
        allowed = np.isin(
            *(np.ravel_multi_index(tuple(own), X.shape) for own in (X.coords, variable.sparse_idx))
        )
    sign = (has["nonneg"] or has["pos"]) - (has["nonpos"] or has["neg"])
    return -frobenius(X.data[~allowed | (sign * X.data.real < 0)]) / (frobenius(X) or 1.0)


def _symmetry_margin(declared: Declaration, parameters: Parameters, at: Evaluation) -> float:
    """Raises a ValueError if it is the declaration that is not symmetric, and not only the point."""
    matrices = [c.matrix for c in declared.constraints.values() if c.size and c.matrix is not None]
    skews = [_skewness(at.matrix(M)) / (at.term_size(M) or 1.0) for M in matrices + at.matrices]
    if not max(skews, default=0.0) > _SYMMETRIC:
        return 0.0
    with suppress(TooLarge):
        read(declared, parameters)
    return -max(skews)


def _skewness(M: Any) -> float:
    return frobenius(M - M.T.conj() if sp.issparse(M) else 2 * (M - hermitian_part(M)))
