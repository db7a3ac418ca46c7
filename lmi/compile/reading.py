"""The one reading of a declaration: a walk over the user's expressions that changes nothing of them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile import sweeps
from lmi.compile.affine import Affine, concatenate
from lmi.compile.builder import Block, ConeBuilder, Unknowns
from lmi.compile.convex_atoms import CONVEX, TRANSCENDENTAL, matrices_in
from lmi.compile.delegated import state_by_cvxpy
from lmi.compile.linear_atoms import LINEAR
from lmi.compile.numbers import Unprovable, rounded
from lmi.compile.quadratic import curvature
from lmi.compile.symmetry import point_on
from lmi.conic.compiled import IMPLIED
from lmi.conic.form import largest
from lmi.model.atoms import SPECTRAL, arguments, domain, kind_of, value_of
from lmi.model.declaration import NOT_AFFINE, NOT_CONVEX, NOT_CONVEX_OBJECTIVE, Declaration, Parameters
from lmi.model.expressions import LARGE, nodes
from lmi.solution import TooLarge

_CANCELLED = 1e4  # terms this much larger than an unknown's coefficients have cost those too many digits
_MOST_EXACT = 200_000  # terms; beyond this, reading in exact numbers would take seconds
_MOST_KEPT = 100_000  # terms; the arguments of a larger expression are dropped once nothing needs them
_IMAGINARY = 1e-13  # of the terms: a smaller imaginary part of a real expression is rounding
_BROADCASTS = ("Promote", "broadcast_to")


@dataclass(frozen=True, eq=False)
class Reading:
    """A declaration, at these values of its `parameters`, as an affine `objective` and `blocks` of cones.

    `variables` has each declared variable as a function of the unknowns. A `delegated` reading has parts that CVXPY
    stated, and whose values are not known here. `nonlinear` names the constraints with a nonlinear function, and has
    None if the objective has one.
    """

    declared: Declaration
    parameters: Parameters
    objective: Affine
    blocks: list[Block]
    unknowns: list[Unknowns]
    variables: Mapping[str, Affine]
    delegated: bool
    nonlinear: Collection[str | None]

    @property
    def count(self) -> int:
        return sum(len(own.entries) for own in self.unknowns)


def read(declared: Declaration, parameters: Parameters, exact: bool = False) -> Reading:
    """Raises a ValueError that names the constraint at fault, and if `exact` perhaps Unprovable.

    Where terms of the expressions cancel, floats would lose what is left, so those are read exactly and then rounded.
    """
    with np.errstate(all="ignore"):
        reader = _Reader(declared, parameters, exact)
        reading = reader.reading()
        parts = [reading.objective, *(block.rows for block in reading.blocks)]
        if not exact and reader.terms <= _MOST_EXACT and any(map(_has_cancelled, parts)):
            with suppress(Unprovable):
                return _Reader(declared, parameters, exact=True).reading()
    return reading


def read_expression(declared: Declaration, parameters: Parameters, expression: Any) -> Affine:
    """An affine expression in the variables of a declaration."""
    return _Reader(declared, parameters, exact=False).affine(expression).merged()


def _has_cancelled(X: Affine) -> bool:
    sizes = np.abs(X.coefficient)
    if not (X.magnitude > _CANCELLED * sizes).any():
        return False
    return bool((X.magnitude > _CANCELLED * largest(X.unknown, sizes, X.unknown.max() + 1)[X.unknown]).any())


class _Reader:
    def __init__(self, declared: Declaration, parameters: Parameters, exact: bool) -> None:
        self.declared, self.parameters, self.cones = declared, parameters, ConeBuilder(exact)
        self.where, self.delegated, self.terms = "", False, 0
        self._curved: set[int] = set()  # the nodes that hold a nonlinear function
        self._known: dict[int, tuple[Any, Affine]] = {}  # holds each node, so that its id stays its own
        self._fixed = sweeps.kept_for(declared) if declared.parameters and not exact else None
        self._variables = {v.id: self._unknowns_of(name, v) for name, v in declared.variables.items()}

    def reading(self) -> Reading:
        declared, cones = self.declared, self.cones
        with self._within("the objective", IMPLIED):
            objective = self._real(declared.objective).reshape(()).merged()
        for name, constraint in declared.constraints.items():
            with self._within(f"constraint {name!r}", name):
                if constraint.size and constraint.matrix is not None:
                    cones.semidefinite(self.affine(constraint.matrix), constraint.strict, self.where)
                elif constraint.size:
                    self.constrain(constraint.other)
        for name, variable in declared.variables.items():
            with self._within(f"the variable {name!r}", IMPLIED):
                self._hold_to_attributes(variable)
        self._settle_symmetry()
        self._require_curvature()
        if not (cones.count and cones.blocks):  # the solvers need one of each
            cones.nonnegative(cones.new() + 1.0)
        if not all(np.isfinite(X.magnitude).all() for X in (objective, *(b.rows for b in cones.blocks))):
            raise ValueError("the data overflow, or a function of them is undefined; rescale the problem")
        variables = dict(zip(declared.variables, self._variables.values(), strict=True))
        nonlinear: list[str | None] = [None] * (id(declared.objective) in self._curved)
        for name, constraint in declared.constraints.items():
            parts = (constraint.other.expr, *constraint.other.args) if constraint.kind == "entrywise" else ()
            if any(id(own) in self._curved for own in parts):
                nonlinear.append(name)
        return Reading(
            declared,
            self.parameters,
            objective,
            cones.blocks,
            cones.unknowns,
            variables,
            self.delegated,
            {*nonlinear},
        )

    @contextmanager
    def _within(self, where: str, name: str) -> Iterator[None]:
        self.where, self.cones.name = where, name
        try:
            yield
        except TooLarge:
            raise
        except ValueError as fault:
            raise ValueError(f"{where} cannot be stated: {fault}") from fault

    @contextmanager
    def _lifting(self) -> Iterator[None]:
        """The cones that state a function belong to no constraint."""
        cones, before = self.cones, (self.cones.name, self.cones.lifted)
        cones.name, cones.lifted = IMPLIED, True
        yield
        cones.name, cones.lifted = before

    # Expressions.

    def affine(self, node: Any) -> Affine:
        if id(node) not in self._known:
            X = self._fixed.get(node) if self._fixed else None
            if X is None:
                X = self._computed(node).reshape(node.shape)
                X = self._fixed.offer(node, X) if self._fixed else X
            if self._curved and any(id(inner) in self._curved for inner in node.args):
                self._curved.add(id(node))
            self._known[id(node)], self.terms = (node, X), self.terms + len(X.entry)
            if len(X.entry) > _MOST_KEPT:
                for inner in (own for own in node.args if self._uses[id(own)] == 1):
                    self._known.pop(id(inner), None)
        return self._known[id(node)][1]

    @cached_property
    def _uses(self) -> Counter[int]:
        """How many expressions take each node as an argument."""
        parents = {id(node): node for _, body in self.declared.bodies() for node in nodes(body)}
        return Counter(id(inner) for node in parents.values() for inner in node.args)

    def _real(self, node: Any) -> Affine:
        if not (X := self.affine(node)).is_complex:
            return X
        imaginary = X.merged().imag
        if np.any(np.abs(rounded(imaginary.coefficient)) > _IMAGINARY * imaginary.magnitude):
            raise ValueError("it is complex where it must be real; take cp.real of it")
        return X.real

    def _computed(self, node: Any) -> Affine:
        kind, cones = kind_of(node), self.cones
        if not node.args and kind != "indicator":
            if not node.is_constant():
                return self._variables[node.id]
            return cones.constant(self.parameters[node.id] if node.parameters() else node.value)
        if not node.size:
            return cones.constant(np.zeros(node.shape))
        if kind in ("multiply", "DivExpression"):  # these broadcast for themselves, and so stay sparse
            factors = [own.args[0] if kind_of(own) in _BROADCASTS else own for own in node.args]
            parts = [*map(self.affine, factors)]
            if any(id(own) in self._curved for own in factors):
                self._curved.add(id(node))
            return LINEAR[kind](node, *parts)
        if kind in LINEAR:
            return LINEAR[kind](node, *map(self.affine, node.args))
        with self._lifting():
            return self._function(kind, node)

    def _function(self, kind: str, node: Any) -> Affine:
        cones = self.cones
        self._curved.add(id(node))
        if kind == "indicator":
            for constraint in node.args:
                self.constrain(constraint)
            return cones.constant(0.0)
        if kind == "perspective":
            return self._perspective(*arguments(node))
        parts = [*map(self.affine, arguments(node))]
        if kind in SPECTRAL:
            for M in matrices_in(parts[-1]):
                cones.require_hermitian(M, f"in {self.where}, the matrix given to {kind}")
        if all(part.is_constant for part in parts):
            self._curved.remove(id(node))
            return self._of_data(kind, node, parts)
        if kind in CONVEX:
            return CONVEX[kind](cones, node, *parts)
        cones.require_floats(f"{kind} has no exact form in linear, second-order and semidefinite cones")
        if kind in TRANSCENDENTAL:
            return TRANSCENDENTAL[kind](cones, node, *parts)
        if kind == "quantum_rel_entr":
            raise ValueError(
                "CVXPY replaces quantum_rel_entr by a quadrature of unknown error. "
                "For a constant Y, write -cp.von_neumann_entr(X) - cp.trace(scipy.linalg.logm(Y) @ X), which is exact"
            )
        import cvxpy as cp

        bound, t = cp.Variable(node.shape), cones.new(node.shape)
        self._delegate(node <= bound if node.is_convex() else node >= bound, {bound.id: t})
        return t

    def _of_data(self, kind: str, node: Any, parts: list[Affine]) -> Affine:
        X = parts[0]
        if X.exact and kind == "Power" and (power := rounded(parts[1].data()).item()).is_integer():
            base = X if power >= 0 else LINEAR["DivExpression"](X, self.cones.constant(1.0), X)
            product = self.cones.constant(1.0).broadcast(X.shape)
            for _ in range(abs(int(power))):
                product = (product * base).merged()
            return product
        if X.exact and kind == "abs" and not X.is_complex:
            return self.cones.constant(np.abs(X.data()))
        self.cones.require_floats(
            f"{kind} of data alone is not evaluated exactly; compute it first, and give the numbers"
        )
        values = [part.data() for part in parts]
        for place, least in domain(node, values).items():
            own = np.linalg.eigvalsh(values[place]) if least is None else values[place] - least
            if own.min() < -_IMAGINARY * np.abs(own).max():
                raise ValueError(f"the data given to {kind} lie outside its domain")
        return self.cones.constant(value_of(node, values))

    def _perspective(self, scale: Any, function: Any) -> Affine:
        """s·f(x/s) is stated as f is, with s in place of the constant 1."""
        s, outer, first = self.affine(scale).reshape(()), self._known, len(self.cones.blocks)

        def homogeneous(X: Affine) -> Affine:
            return (X.terms(X.unknown > 0) + X.terms(X.unknown == 0) * s).merged()

        self._known = {}
        value, self._known = self.affine(function), outer
        blocks = self.cones.blocks
        blocks[first:] = [replace(block, rows=homogeneous(block.rows)) for block in blocks[first:]]
        return homogeneous(value)

    def _delegate(self, constraint: Any, own: Mapping[int, Affine]) -> None:
        import cvxpy as cp

        self.delegated = True
        fixed = {id(p): cp.Constant(self.parameters[p.id]) for p in constraint.parameters()}
        known = self._variables | dict(own)
        with self._lifting():
            state_by_cvxpy(
                self.cones,
                [constraint.tree_copy(fixed) if fixed else constraint],
                [(variable, known[variable.id]) for variable in constraint.variables()],
            )

    # Constraints.

    def constrain(self, constraint: Any) -> None:
        kind, cones = kind_of(constraint), self.cones
        if (
            kind == "Inequality"
            and constraint.size > LARGE
            and 1 in (sizes := [own.size for own in constraint.args])
        ):
            sides = -self._real(constraint.args[0]), self._real(constraint.args[1])
            cones.entrywise("nonnegative", sides[sizes[0] == 1], sides[sizes[0] != 1].reshape(()))
        elif kind in ("Equality", "Zero"):
            cones.zero(self.affine(constraint.expr))
        elif kind in ("Inequality", "NonPos"):
            cones.nonnegative(-self._real(constraint.expr))
        elif kind == "NonNeg":
            cones.nonnegative(self._real(constraint.expr))
        elif kind == "PSD" and constraint.args[0].ndim == 2:
            cones.semidefinite(self.affine(constraint.args[0]), what=self.where)
        elif kind == "SOC":
            X = self.affine(constraint.args[1])
            lines = X.column.T if len(X.shape) < 2 else X if constraint.axis else X.T
            cones.second_order(self._real(constraint.args[0]), lines)
        elif kind == "FiniteSet":
            raise ValueError("a FiniteSet is not continuous")
        else:
            cones.require_floats(f"{kind} is not a linear, second-order or semidefinite constraint")
            self._rarer_cone(kind, constraint)

    def _rarer_cone(self, kind: str, constraint: Any) -> None:
        cones = self.cones
        if kind == "ExpCone":
            cones.exponential(*map(self._real, constraint.args))
        elif kind == "PowCone3D":
            x, y, z, exponents = map(self._real, arguments(constraint))
            cones.power(x, y, z, exponents.data())
        elif kind == "PowConeND":
            W, z, exponents = map(self._real, arguments(constraint))
            W, exponents = (
                X.column if len(X.shape) < 2 else X.T if constraint.axis else X for X in (W, exponents)
            )
            with self._lifting():
                cones.lifted, means = False, cones.new((z.size,))
                cones.nonnegative(concatenate([means - z.flat, means + z.flat]))
                for number, weights in enumerate(exponents.data().T):
                    factors = [W[row, number] for row in range(len(weights))]
                    cones.geometric_mean(means[number], factors, [*map(Fraction, weights)])
        else:
            self._delegate(constraint, {})

    # Variables.

    def _unknowns_of(self, name: str, variable: Any) -> Affine:
        has, shape = variable.attributes, variable.shape
        hermitian = has["hermitian"] or has["PSD"] or has["NSD"]
        mirrored = -1 if hermitian else int(has["symmetric"])
        if variable.sparse_idx is not None:
            entries = np.sort(np.ravel_multi_index(tuple(variable.sparse_idx), shape))
        elif has["diag"]:
            batch, place = np.divmod(np.arange(variable.size // shape[-1]), shape[-1])
            entries = batch * shape[-1] ** 2 + place * (shape[-1] + 1)
        elif mirrored:
            entries = np.flatnonzero(np.broadcast_to(np.tri(shape[-1], dtype=bool).T, shape))
        else:
            entries = np.arange(variable.size)
        imaginary = np.zeros(len(entries), bool)
        if variable.is_complex():
            entries, imaginary = entries.repeat(2), np.tile([False, True], len(entries))
            diagonal = entries // shape[-1] % shape[-1] == entries % shape[-1] if hermitian else False
            free = np.where(imaginary, np.logical_not(diagonal), not has["imag"])
            entries, imaginary = entries[free], imaginary[free]
        return self.cones.variable(name, shape, entries, imaginary, mirrored)

    def _hold_to_attributes(self, variable: Any) -> None:
        has, cones, X = variable.attributes, self.cones, self._variables[variable.id]
        for sign, names in ((1, ("nonneg", "pos", "PSD")), (-1, ("nonpos", "neg", "NSD"))):
            if has[names[0]] or has[names[1]]:
                cones.nonnegative(X.take(self._free_entries(variable)) * sign)
            if has[names[2]]:
                for place in np.ndindex(X.shape[:-2]):
                    cones.semidefinite((X[place] if place else X) * sign)
        for sign, bound in zip((1, -1), has["bounds"] or (), strict=False):
            if hasattr(bound, "args"):
                cones.nonnegative((X - self._real(bound)) * sign)
                continue
            entries = (
                self._free_entries(variable)
                if sp.issparse(bound) or not np.ndim(bound)
                else np.arange(X.size)
            )
            limits = np.broadcast_to(bound.toarray() if sp.issparse(bound) else bound, X.shape).flat[entries]
            finite = np.isfinite(limits)
            cones.nonnegative((X.take(entries[finite]) - cones.constant(limits[finite])) * sign)

    def _free_entries(self, variable: Any) -> np.ndarray:
        return self.cones.unknowns[list(self._variables).index(variable.id)].entries

    # What can be judged only once all has been read.

    def _settle_symmetry(self) -> None:
        """A matrix may be symmetric by the equalities. Under a function, a plain square variable is held symmetric."""
        cones, open_cases = self.cones, self.cones.asymmetries
        if open_cases and (equalities := [block.rows for block in cones.blocks if block.cone == "zero"]):
            point = point_on(equalities, cones.count)
            open_cases = [case for case in open_cases if not case.vanishes_at(point)]
        for case in open_cases:
            squares = [X for X in self._variables.values() if X.shape == X.shape[:1] * 2 and not X.is_complex]
            if not (case.of_function and squares and not case.is_complex):
                raise case.refusal()
            if not case.vanishes_at(point_on([(X - X.T).flat for X in squares], cones.count)):
                raise case.refusal()
            cones.name = IMPLIED
            cones.zero(case.skew.take(np.unique(case.skew.entry)))

    def _require_curvature(self) -> None:
        declared, known = self.declared, dict[int, tuple[Any, bool, bool]]()
        if not declared.has_quadratic_forms:
            return

        def has(node: Any, convex: bool, concave: bool) -> bool:
            found = curvature(node, self.cones.form_signs, known)
            return (found[0] or not convex) and (found[1] or not concave)

        if not has(declared.objective, declared.sense > 0, declared.sense < 0):
            raise ValueError(NOT_CONVEX_OBJECTIVE)
        for name, constraint in declared.constraints.items():
            kind = kind_of(constraint.other)
            if constraint.matrix is not None and not has(constraint.matrix, True, True):
                raise ValueError(f"constraint {name!r} {NOT_AFFINE}")
            if kind in ("Inequality", "NonPos", "NonNeg"):
                holds = has(constraint.other.expr, kind != "NonNeg", kind == "NonNeg")
            else:
                holds = constraint.other is None or all(
                    has(side, True, True) for side in constraint.other.args
                )
            if not holds:
                raise ValueError(f"constraint {name!r} {NOT_CONVEX}")
