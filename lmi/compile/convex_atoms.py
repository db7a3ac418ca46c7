"""Convex and concave atoms as cones.

Each takes the builder, the atom and its `arguments` as they were read. It returns an affine function of new unknowns
that the cones hold above a convex atom, or below a concave one, and that can reach it.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from lmi.compile.affine import Affine, block_matrix, concatenate, embedded
from lmi.compile.builder import ConeBuilder
from lmi.compile.numbers import rounded
from lmi.compile.quadratic import quadratic_form
from lmi.model.atoms import axes_of, takes_any_sign, weights_of

_SMALL_DENOMINATOR = 1024


def _fraction(number: Fraction | float) -> Fraction:
    """The small fraction that a float stands for, as 1/3 does, or else the float itself."""
    small = Fraction(number).limit_denominator(_SMALL_DENOMINATOR)
    return small if float(small) == float(number) else Fraction(number)


def _lines(node: Any, X: Affine) -> Affine:
    """A row for each entry of the atom, with the entries that it acts on."""
    axes = axes_of(node)
    kept = [axis for axis in range(len(X.shape)) if axis not in axes]
    return (X.transpose(kept + axes) if kept else X).reshape((node.size, X.size // node.size))


# Piecewise linear.


def _absolute(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    if X.is_sparse:
        places = np.unique(X.entry)
        t = _absolute(cones, node, X.take(places))
        return t.moved((X.size,), [places[t.entry]]).reshape(X.shape)
    t = cones.new(X.shape)
    if X.is_complex:
        cones.second_order(t, X.column)
    else:
        cones.nonnegative(t - X)
        cones.nonnegative(t + X)
    return t


def _maximum(cones: ConeBuilder, node: Any, *parts: Affine) -> Affine:
    t = cones.new(node.shape)
    for part in parts:
        cones.nonnegative(t - part)
    return t


def _largest(cones: ConeBuilder, node: Any, *parts: Affine) -> Affine:
    t = cones.new((node.size, 1))
    for part in parts:
        cones.nonnegative(t - _lines(node, part))
    return t


def _largest_modulus(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    return _largest(cones, node, *([_absolute(cones, node, X)] if X.is_complex else [X, -X]))


def _running_maximum(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    t = _maximum(cones, node, X.reshape(node.shape))
    along = t.flat if node.axis is None or not X.shape else t
    before = (slice(None),) * ((node.axis or 0) % len(along.shape))
    cones.nonnegative(along[*before, 1:] - along[*before, :-1])
    return t


def _sum_of_largest(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    X = _lines(node, X)
    if node.k >= X.shape[1]:
        return X.sum([1])
    excess, level = cones.new(X.shape), cones.new((node.size, 1))
    cones.nonnegative(excess + level - X)
    cones.nonnegative(excess)
    return excess.sum([1]) + level.flat * node.k


def _sorted_product(cones: ConeBuilder, node: Any, X: Affine, W: Affine) -> Affine:
    """The dual of assigning each weight to an entry of its own."""
    weights, counts = np.unique(W.data(), return_counts=True)
    excess, levels = cones.new((X.size, 1)), cones.new(weights.shape)
    cones.nonnegative(excess + levels - X.column * cones.constant(weights))
    cones.nonnegative(excess)
    return excess.sum() + (levels * cones.constant(counts)).sum()


# Norms and powers.


def _norm(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    p, t, X = _fraction(node.original_p), cones.new((node.size, 1)), _lines(node, X)
    if p == 2:
        cones.second_order(t, X)
        return t
    shares = cones.new(X.shape)
    cones.zero(shares.sum([1]) - t.flat)
    if p > 1:
        cones.geometric_mean(_absolute(cones, node, X), [shares, t], [Fraction(1), p - 1])
    elif p > 0:
        cones.geometric_mean(shares, [X, t], [p, 1 - p])
    else:
        cones.geometric_mean(t.broadcast(X.shape), [X, shares], [-p, Fraction(1)])
    return t


def _power(cones: ConeBuilder, node: Any, X: Affine, exponent: Affine) -> Affine:
    p, one = _fraction(rounded(exponent.data()).item()), cones.constant(1.0).broadcast(X.shape)
    if p in (0, 1):
        return X if p else one
    t = cones.new(X.shape)
    if p < 0:
        cones.geometric_mean(one, [X, t], [-p, Fraction(1)])
    elif p < 1:
        cones.geometric_mean(t, [X, one], [p, 1 - p])
    else:
        any_sign = takes_any_sign(node, float(p))
        signless = p.denominator == 1 and p.numerator.bit_count() == 1
        base = _absolute(cones, node, X) if any_sign and not signless else X
        cones.geometric_mean(base, [t, one], [Fraction(1), p - 1])
        if not any_sign:
            cones.nonnegative(X)
    return t


def _geometric_mean(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    weights = [*map(_fraction, weights_of(node))]
    X = X.reshape((len(weights), node.size)).merged()
    if len(weights) == 1:
        cones.nonnegative(t := X)
    else:
        rows = np.arange(X.size).reshape(X.shape)
        cones.geometric_mean(t := cones.new((node.size,)), [*map(X.take, rows)], weights)
    return t.reshape(node.shape[::-1]).T


def _square_over(cones: ConeBuilder, node: Any, X: Affine, y: Affine) -> Affine:
    t = cones.new((node.size,))
    cones.squares_below(_lines(node, X), y.real.reshape(()), t)
    return t


def _huber(cones: ConeBuilder, node: Any, X: Affine, width: Affine) -> Affine:
    square, beyond = cones.new(X.shape), cones.new(X.shape)
    cones.squares_below((X - beyond).column, cones.constant(1.0), square)
    return square + _absolute(cones, node, beyond) * width.reshape(()) * 2


# Exponentials and logarithms.


def _exponential(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    cones.exponential(X, cones.constant(1.0), t := cones.new(X.shape))
    return t


def _entropy(cones: ConeBuilder, x: Affine | None, y: Affine | None) -> Affine:
    """x·log(y/x), where None stands for 1."""
    x, y = x or cones.constant(1.0), y or cones.constant(1.0)
    cones.exponential(t := cones.new(np.broadcast_shapes(x.shape, y.shape)), x, y)
    return t


def _log_of_sum(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    """log Σ exp over each row of X."""
    t = cones.new((X.shape[0], 1))
    cones.nonnegative(-_exponential(cones, node, X - t).sum([1]) + 1.0)
    return t


def _logistic(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    return _log_of_sum(cones, node, concatenate([cones.constant(np.zeros((X.size, 1))), X.column], axis=1))


def _times_exponential(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    square, t = cones.new(X.shape), cones.new(X.shape)
    cones.squares_below(X.column, cones.constant(1.0), square)
    cones.exponential(square, X, t)
    return t


# Functions of a matrix. That of a complex one is found from its real form, which has each eigenvalue twice.


def matrices_in(X: Affine) -> list[Affine]:
    batch = X.reshape((X.size // X.shape[-1] ** 2, *X.shape[-2:]))
    return [X] if len(X.shape) == 2 else [batch[number] for number in range(batch.shape[0])]


def _largest_eigenvalues(cones: ConeBuilder, X: Affine, count: float) -> Affine:
    sums = []
    for M in matrices_in(X):
        real, copies = embedded(M), 1 + M.is_complex
        side = real.shape[0]
        if count >= M.shape[0]:
            sums.append(M.diagonal().real.sum())
        elif count <= 1:
            cones.semidefinite(cones.identity(side, level := cones.new()) - real)
            sums.append(level * count)
        else:
            level, excess = cones.new(), cones.new_triangle(side)
            cones.semidefinite(cones.identity(side, level) + excess - real)
            cones.semidefinite(excess)
            sums.append(level * count + excess.diagonal().sum() * (1 / copies))
    return concatenate([own.flat for own in sums])


def _spectral_norm(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    M, t = embedded(X), cones.new()
    first, second = (cones.identity(side, t) for side in M.shape)
    cones.semidefinite(block_matrix([[first, M], [M.T, second]]))
    return t


def _nuclear_norm(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    M = embedded(X)
    first, second = map(cones.new_triangle, M.shape)
    cones.semidefinite(block_matrix([[first, M], [M.T, second]]))
    return (first.diagonal().sum() + second.diagonal().sum()) * (0.5 / (1 + X.is_complex))


def _matrix_fraction(cones: ConeBuilder, node: Any, X: Affine, M: Affine) -> Affine:
    X = X.column if len(X.shape) < 2 else X
    if M.is_complex:
        X, M = concatenate([X.real, X.imag]), embedded(M)
    elif X.is_complex:
        X = concatenate([X.real, X.imag], axis=1)
    T = cones.new_triangle(X.shape[1])
    cones.semidefinite(block_matrix([[M, X], [X.T, T]]))
    return T.diagonal().sum()


def _log_determinant(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    """M ⪰ ZᵀD⁻¹Z for a triangular Z with the diagonal D, and then det M ≥ det D."""
    M = embedded(X)
    Z = cones.new_triangle(M.shape[0], symmetric=False)
    pivots = Z.diagonal()
    cones.semidefinite(block_matrix([[pivots.as_diagonal(), Z], [Z.T, M]]))
    return _entropy(cones, None, pivots).sum() * (1 / (1 + X.is_complex))


def _matrix_entropy(cones: ConeBuilder, node: Any, X: Affine) -> Affine:
    """A vector that majorizes the eigenvalues has no greater entropy."""
    x = cones.new(X.shape[:1])
    for count in range(1, x.size):
        cones.nonnegative(x[:count].sum() - _largest_eigenvalues(cones, X, count))
    cones.zero(x.sum() - X.diagonal().real.sum())
    cones.nonnegative(x[:-1] - x[1:])
    return _entropy(cones, x, None).sum()


# The result may have any shape with the atom's entries in C's order.
CONVEX: dict[str, Callable[..., Affine]] = {
    "abs": _absolute,
    "maximum": _maximum,
    "minimum": lambda cones, node, *parts: -_maximum(cones, node, *(-part for part in parts)),
    "max": _largest,
    "min": lambda cones, node, X: -_largest(cones, node, -X),
    "cummax": _running_maximum,
    "sum_largest": _sum_of_largest,
    "dotsort": _sorted_product,
    "norm1": lambda cones, node, X: _lines(node, _absolute(cones, node, X)).sum([1]),
    "norm_inf": _largest_modulus,
    "Pnorm": _norm,
    "Power": _power,
    "GeoMean": _geometric_mean,
    "quad_over_lin": _square_over,
    "QuadForm": quadratic_form,
    "huber": _huber,
    "lambda_max": lambda cones, node, X: _largest_eigenvalues(cones, X, 1),
    "lambda_sum_largest": lambda cones, node, X: _largest_eigenvalues(cones, X, node.k),
    "sigma_max": _spectral_norm,
    "normNuc": _nuclear_norm,
    "MatrixFrac": _matrix_fraction,
    "tr_inv": lambda cones, node, X: _matrix_fraction(cones, node, cones.identity(X.shape[0]), X),
}
# These need the exponential cone, so no proof takes them.
TRANSCENDENTAL: dict[str, Callable[..., Affine]] = {
    "exp": _exponential,
    "log": lambda cones, node, X: _entropy(cones, None, X),
    "log1p": lambda cones, node, X: _entropy(cones, None, X + 1.0),
    "entr": lambda cones, node, X: _entropy(cones, X, None),
    "rel_entr": lambda cones, node, x, y: -_entropy(cones, x, y),
    "kl_div": lambda cones, node, x, y: y - x - _entropy(cones, x, y),
    "logistic": _logistic,
    "log_sum_exp": lambda cones, node, X: _log_of_sum(cones, node, _lines(node, X)),
    "xexp": _times_exponential,
    "log_det": _log_determinant,
    "von_neumann_entr": _matrix_entropy,
}
