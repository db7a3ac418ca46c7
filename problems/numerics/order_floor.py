"""H2 errors that no linear model of a given order can beat.

If the convolution of two weights v² and w² is 1, a system's H2 norm is the Hilbert–Schmidt norm of the operator
with the kernel w(t)·g(t + τ)·v(τ), where g is the impulse response. A model of order k makes that operator one of
rank k, so its error is at least what the full model's singular values leave past the first k. With an impulse for
w² these are the eigenvalues of the outputs' Gramian, and with one for v² those of the inputs'. Weights between
the two give a floor also when there are fewer inputs and outputs than states.
"""

import numpy as np
import scipy.linalg

from problems.numerics.dense import EPS, TINY, norm2, square_root
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester

MOST_WEIGHTED_STATES = 400
_BALANCES = (0.25, 0.5, 0.75)  # the Laplace transform of v² falls as s to minus this power
_SPACING = 30.0  # between the decay rates of the weights' terms
_ROUNDING = 20 * EPS  # of a Gramian's norm: what rounding may add to each of its eigenvalues
_VISIBLE = 1e-6  # of the ports' sizes: a weaker lasting mode is not counted, which only lowers the floor


def tail(gram: np.ndarray, rank: int) -> float:
    """The root of what the eigenvalues of a Gramian leave past the first `rank`, less their rounding."""
    if rank >= len(gram):
        return 0.0
    values = np.linalg.eigvalsh(gram)[::-1]
    return float(np.sqrt(max(values[rank:].sum() - _ROUNDING * len(gram) * values[0], 0.0)))


def weighted_floor(T: np.ndarray, B: np.ndarray, C: np.ndarray, order: int) -> float:
    """For a stable system with T in real Schur form."""
    if order >= len(T):
        return 0.0
    slow, fast, identity = -T.diagonal().max(), np.abs(T).max(), np.eye(len(T))
    poles, inputs, outputs = (
        slow * _SPACING ** np.arange(np.log(4 * fast / slow) / np.log(_SPACING)),
        B @ B.T,
        C.T @ C,
    )
    reached = [schur_sylvester(T - rate * identity, T, inputs) for rate in poles]
    whole, best = dual_schur_sylvester(T, T, outputs), 0.0
    for balance in _BALANCES:
        # The transforms Π(s + zero)/(s + pole) and Π(s + pole)/(s + zero)/s multiply to 1/s, and have positive residues.
        zeros = poles * _SPACING**balance
        P = inputs + sum(share * part for share, part in zip(_residues(zeros, poles), reached, strict=True))
        shares = _residues(poles, np.r_[0.0, zeros])
        seen = (dual_schur_sylvester(T - rate * identity, T, outputs) for rate in zeros)
        Q = shares[0] * whole + sum(share * part for share, part in zip(shares[1:], seen, strict=True))
        best = max(best, _product_tail(P, Q, order))
    return best


def _residues(zeros: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Of Π(s + zero)/Π(s + pole). Each zero is divided by its neighbouring pole, so that no product overflows."""
    gaps = poles - poles[:, None] + np.eye(len(poles))
    extra = len(poles) - len(zeros)
    return np.prod((zeros - poles[:, None]) / gaps[:, extra:], axis=1) / np.prod(gaps[:, :extra], axis=1)


def _product_tail(P: np.ndarray, Q: np.ndarray, rank: int) -> float:
    sizes = [np.maximum(gram.diagonal(), EPS * gram.diagonal().max() + TINY) for gram in (P, Q)]
    scale = (sizes[0] ** 0.25 / sizes[1] ** 0.25)[:, None]
    P, Q = P / scale / scale.T, Q * scale * scale.T
    values = scipy.linalg.svdvals(square_root(Q).T @ square_root(P))
    rounding = _ROUNDING * (np.linalg.norm(P) * np.trace(Q) + np.linalg.norm(Q) * np.trace(P))
    return float(np.sqrt(max(np.sum(values[rank:] ** 2) - rounding, 0.0)))


def visible_order(rates: np.ndarray, B: np.ndarray, C: np.ndarray, size: float) -> int:
    """The states that every realization of C(sI − rates)⁻¹B needs, or fewer. `size` bounds ‖C‖‖B‖ without cancellation."""
    if not B.size or not C.size:
        return 0
    step = rates / (norm2(rates) or 1.0)
    powers = [np.linalg.matrix_power(step, k) for k in range(min(len(step), 4) if step.any() else 1)]
    hankel = np.vstack([C @ power for power in powers]) @ np.hstack([power @ B for power in powers])
    return int(np.sum(scipy.linalg.svdvals(hankel) > _VISIBLE * size))
