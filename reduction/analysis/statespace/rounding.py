"""What rounding can do to the figures of a dense system in Schur form.

The computed (T, f, basis) is exact for A + E, where E holds the rounding of A itself and the measured residual. With
TᵀX + XT + I = 0, the resolvent R = (sI − T)⁻¹ has ‖R‖∞ ≤ 2‖X‖, and with the Gramians ‖hR‖∞² ≤ 4‖Q‖‖X‖ and
‖Rf‖∞² ≤ 4‖P‖‖X‖. The response changes by hR·E·Rf to first order, and by a geometric series in 2‖X‖‖E‖ in all.
"""

from typing import NamedTuple

import numpy as np

from problems.numerics.dense import EPS, norm_bound


class Perturbation(NamedTuple):
    """Limits on norms: of E in the states z, and of how E mixes the decaying modes with the lasting ones."""

    within: float
    into_lasting: float  # as the outputs see it
    from_lasting: float  # as the inputs drive it


class Rounding(NamedTuple):
    """Limits on the change of the response, in H2 and in H∞. They are infinite if E may destabilise T."""

    h2: float
    hinf: float
    sensitivity: float  # ‖hR‖∞‖Rf‖∞


def rounding(E: Perturbation, h: float, f: float, X: np.ndarray, P: np.ndarray, Q: np.ndarray) -> Rounding:
    """`h` and `f` limit the rounding of the output and the input matrix."""
    x, p, q = map(largest, (X, P, Q))
    if not (share := 2 * x * E.within) < 0.5:
        return Rounding(np.inf, np.inf, np.inf)
    seen, driven = 2 * np.sqrt(q * x), 2 * np.sqrt(p * x)
    by_states, by_inputs = h + seen * E.within + 2 * x * E.into_lasting, f + 2 * x * E.from_lasting
    h2 = by_states * np.sqrt(abs(np.trace(P))) + by_inputs * np.sqrt(abs(np.trace(Q)))
    return Rounding(h2 / (1 - share), (by_states * driven + by_inputs * seen) / (1 - share), seen * driven)


def largest(gram: np.ndarray) -> float:
    """A cheap upper limit on the largest eigenvalue."""
    return min(float(np.linalg.norm(gram)), norm_bound(gram))


def doubt_of_squares(size: float, gramians: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """Of a squared H2 distance as a sum over Sylvester solves, each with a residual of ε·size·‖P‖, which Q weighs."""
    return (
        4 * EPS * size * sum(float(np.sqrt(np.linalg.norm(P) * np.linalg.norm(Q))) for P, Q in gramians) ** 2
    )
