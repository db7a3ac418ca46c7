"""What rounding can do to the figures of a dense system in Schur form.

The computed (T, f, h) is exact for T + E, where E holds the rounding of A itself and the measured residual. With
R = (sI − T)⁻¹, the response changes by hR·E·Rf to first order, and by a geometric series in ‖R‖∞‖E‖ in all.
"""

from typing import NamedTuple

import numpy as np

from problems.numerics.dense import EPS, norm_bound
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester

_MOST_SHARE = 0.5  # of ‖R‖∞‖E‖: with more, E may move a pole to the axis


class Perturbation(NamedTuple):
    """Limits on norms: of E, of how it mixes the decaying modes with the lasting ones, and of the ports' rounding."""

    within: float
    into_lasting: float  # as the outputs see it
    from_lasting: float  # as the inputs drive it
    outputs: float
    inputs: float


class Rounding(NamedTuple):
    """Limits on the change of the response, in H2 and in H∞."""

    h2: float = np.inf
    hinf: float = np.inf
    sensitivity: float = np.inf  # ‖hR‖∞‖Rf‖∞


class Gains:
    """Upper limits on the H∞ norms of R, hR and Rf, from Lyapunov equations alone.

    With TᵀX + XT + I = 0, ‖R‖∞ ≤ 2‖X‖ and ‖hR‖∞² ≤ 2‖Q‖‖R‖∞. That is loose if T is far from normal. But any G also
    has ‖G‖∞² ≤ 2π‖G‖₂‖dG/ds‖₂, and solving the equation again gives the derivative's norm.
    """

    def __init__(self, T: np.ndarray) -> None:
        self.X, self._Y = dual_schur_sylvester(T, T, np.eye(len(T))), schur_sylvester(T, T, np.eye(len(T)))
        self._XX, self._YY = dual_schur_sylvester(T, T, self.X), schur_sylvester(T, T, self._Y)
        self.resolvent = min(2 * _largest(self.X), _by_derivative(self.X, self._YY))

    def seen(self, Q: np.ndarray) -> float:
        return min((2 * _largest(Q) * self.resolvent) ** 0.5, _by_derivative(Q, self._YY))

    def driven(self, P: np.ndarray) -> float:
        return min((2 * _largest(P) * self.resolvent) ** 0.5, _by_derivative(P, self._XX))

    def rounding(self, E: Perturbation, P: np.ndarray, Q: np.ndarray) -> Rounding:
        if not (share := self.resolvent * E.within) < _MOST_SHARE:
            return Rounding()
        seen, driven = self.seen(Q), self.driven(P)
        by_states = E.outputs + seen * E.within + self.resolvent * E.into_lasting
        by_inputs = E.inputs + self.resolvent * E.from_lasting
        h2 = by_states * abs(np.trace(P)) ** 0.5 + by_inputs * abs(np.trace(Q)) ** 0.5
        return Rounding(
            h2 / (1 - share), (by_states * driven + by_inputs * seen) / (1 - share), seen * driven
        )


def _largest(gram: np.ndarray) -> float:
    """A cheap upper limit on the largest eigenvalue."""
    return min(float(np.linalg.norm(gram)), norm_bound(gram))


def _by_derivative(gram: np.ndarray, twice: np.ndarray) -> float:
    slope = 2 * (abs(np.vdot(gram, twice)) + EPS * np.vdot(abs(gram), abs(twice)))
    return float(2 * np.pi * np.sqrt(abs(np.trace(gram)) * slope)) ** 0.5


def doubt_of_trace(S: np.ndarray, T: np.ndarray, P: np.ndarray, Q: np.ndarray) -> float:
    """Of an H2 inner product from SP + PTᵀ + … = 0. Substitution leaves a residual of ε times each entry's terms,
    and the dual solution Q weighs that.
    """
    return 2 * EPS * float(np.vdot(abs(Q), abs(S) @ abs(P) + abs(P) @ abs(T).T))
