"""Norms of a network, which are right in spite of its lasting motion, and of any other linear system."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import lmi
from problems.gramians import Gramian
from problems.numerics.cancellation import norm_without_squaring
from problems.numerics.dense import CANCELLING, PROBING_POINTS, norm2, scaled_split
from problems.numerics.peak_gain import peak_gain
from reduction.analysis.certificate import NormName
from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.analysis.linear import visible_consensus
from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.agent import ON_THE_AXIS
from reduction.networks.foreign import SystemLike, dense_system, require_linear
from reduction.networks.model import Model

_HIDDEN = 1e-9  # of the ports' sizes: what rounding leaves of a motion that they do not drive or do not see
_LEAST_TERMS = 1e-4  # of the same: the terms' least size, where inputs or outputs all but miss the motion
_THREE_DIGITS = 1e-3


def h2_norm(network: SystemLike, consensus: bool = True) -> float:
    """The H2 norm of a linear network, an Agent, (A, B, C), or a system of python-control, SciPy or pyMOR.

    With `consensus=False` it is the norm of the non-consensus part, which relative errors divide by.
    """
    return _norm(network, "h2", consensus)


def hinf_norm(network: SystemLike, consensus: bool = True) -> float:
    """The H∞ norm of anything that `h2_norm` takes. With `consensus=False`, that of the non-consensus part."""
    return _norm(network, "hinf", consensus)


def _norm(system: SystemLike, name: NormName, consensus: bool) -> float:
    if not isinstance(system, Model):
        return _plain_norm(system, name, consensus)
    with threadpool_limits(1, "blas"):
        value, doubt, accuracy = linear(require_linear(system, "a norm"), Context()).system_norm(
            name, consensus
        )
    if accuracy > _THREE_DIGITS * value > 0 and not doubt:
        doubt = f"it is computed only to within {accuracy:.2g}"
    if doubt:
        warnings.warn(f"the {'H2' if name == 'h2' else 'H∞'} norm is an estimate: {doubt}", stacklevel=3)
    return float(value)


def _plain_norm(system: SystemLike, name: NormName, consensus: bool) -> float:
    """Without a network's structure, the poles on the imaginary axis stand for the consensus."""
    A, B, C, D = dense_system(system)
    if name == "h2" and D.any():
        raise NotApplicable("the H2 norm is infinite: the system has a feedthrough D. hinf_norm takes one")
    stable, V, W, rest, V0, W0 = scaled_split(A)
    size = max(np.abs(part).max(initial=0.0) for part in (stable, rest))
    if (growth := rest.diagonal().max(initial=0.0)) > ON_THE_AXIS * size:
        raise NotApplicable(
            f"the norm is infinite: the system has an unstable pole, with real part {growth:.3g}"
        )
    for s in (np.abs(rest).max(initial=0.0) + ON_THE_AXIS * size or 1.0) * PROBING_POINTS:
        modes = np.linalg.inv(s * np.eye(len(rest)) - rest)
        terms = norm2(abs(C) @ abs(V0) @ abs(modes) @ abs(W0).T @ abs(B))
        terms += _LEAST_TERMS * norm2(C) * norm2(V0) * norm2(modes) * norm2(W0) * norm2(B)
        if consensus and norm2(C @ V0 @ modes @ W0.T @ B) > _HIDDEN * terms:
            raise visible_consensus()
    B, C = W.T @ B, C @ V
    if name == "hinf":
        return peak_gain(stable, B, C, D)
    if not len(stable):
        return 0.0
    solution = lmi.solve(Gramian(stable, B), route="lyapunov")
    if not solution.solved:
        raise CheckFailed("the system is too ill-conditioned for its Gramian to pass the recheck")
    square, terms = np.sum(C @ solution["P"] * C), np.sum(abs(C) @ abs(solution["P"]) * abs(C))
    return float(np.sqrt(square)) if square > CANCELLING * terms else norm_without_squaring(stable, B, C)
