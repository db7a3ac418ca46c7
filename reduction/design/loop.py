"""A design joined to the full network, and its figures there.

A stand-in's loop is the true one but for an error e of the states, which enters where the design measures. If the
gain from there back to e is below 1, both loops are stable or neither is, and that gain also limits what e can do to
the cost.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.cancellation import joint_outputs
from problems.numerics.dense import EPS, norm2, norm_bound
from problems.numerics.peak_gain import level_set_doubt, peak_gain
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester
from reduction.analysis.lasting import SAME_MOTION
from reduction.analysis.statespace.rounding import Gains, Perturbation, doubt_of_trace
from reduction.design.plant import Part, Plant
from reduction.errors import NotApplicable

_ENOUGH = 1e-3  # of the norm: with this accuracy no finer stand-in is sought
_MOST_LEVEL_SET_STATES = 1000
_ILL_CONDITIONED = "the loop is so stiff, or so near instability, that its rounding has no bound"
_TOO_ROUGH = "the loop's gain is too high for the stand-in of the network"


@dataclass(frozen=True, eq=False)
class Loop:
    """ξ̇ = Aξ + Bv and q = Cξ + Dv, where v = measured·x plus noise of the variance `noise`.

    With a `weight`, q is added to the inputs, and the outputs are wanted·x and √weight·q. Without one, q estimates
    wanted·x, and the outputs are the difference.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    measured: sp.csr_array
    wanted: sp.csr_array
    noise: float = 0.0
    weight: float | None = None

    def around(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The dynamics of z and ξ, how the disturbances and an error of v enter them, and how they make q."""
        M, driven = (
            self.measured @ part.basis,
            part.B if self.weight else np.zeros((len(part.A), len(self.C))),
        )
        A = np.block([[part.A + driven @ self.D @ M, driven @ self.C], [self.B @ M, self.A]])
        disturbed = np.vstack([part.B, np.zeros((len(self.A), part.B.shape[1]))])
        return A, disturbed, np.vstack([driven @ self.D, self.B]), np.hstack([self.D @ M, self.C])


class Figures(NamedTuple):
    """`growth` is the largest real part of a pole. The norms are infinite unless the loop is `stable`."""

    stable: bool
    growth: float
    h2: float = np.inf
    h2_accuracy: float | None = None
    peak: float | None = None
    peak_accuracy: float | None = None
    doubt: str | None = None


class _Closed(NamedTuple):
    """ẋ = Ax + Bw + E·e and y = Cx + D·e, for an error e of what is measured."""

    A: np.ndarray
    B: np.ndarray
    E: np.ndarray
    C: np.ndarray
    D: np.ndarray


def judged(loop: Loop, plants: Iterable[Plant], with_peak: bool = False) -> tuple[Figures, Plant]:
    """On the first of the plants that is accurate enough, or else on the last."""
    for plant in plants:
        found = _figures(loop, plant, with_peak)
        if not found.doubt and (found.h2_accuracy or 0.0) <= _ENOUGH * found.h2:
            break
    return found, plant


def _closed(loop: Loop, plant: Plant) -> _Closed:
    part = plant.whole
    A, B, E, q = loop.around(part)
    B, count = np.hstack([B, np.sqrt(loop.noise) * E]) if loop.noise else B, len(plant.lasting.A)
    if loop.weight:
        seen = joint_outputs(loop.wanted, part.basis, sp.csr_array((loop.wanted.shape[0], 0)), exact=True)[0]
        C = np.vstack([np.pad(seen, ((0, 0), (0, len(loop.A)))), np.sqrt(loop.weight) * q])
        return _Closed(
            A, B, E, C, np.vstack([np.zeros((len(seen), E.shape[1])), np.sqrt(loop.weight) * loop.D])
        )
    # The network's lasting motion goes on. The filter follows it as ξ = X·z, and the error must not show it.
    C, rest = np.pad(loop.wanted @ part.basis, ((0, 0), (0, len(loop.A)))) - q, slice(count, None)
    X = np.zeros((len(A) - count, count))
    if count:
        X[-len(loop.A) :] = scipy.linalg.solve_sylvester(
            loop.A, -A[:count, :count], -A[-len(loop.A) :, :count]
        )
    if norm2(C[:, :count] + C[:, rest] @ X) > SAME_MOTION * norm2(
        abs(C[:, :count]) + abs(C[:, rest]) @ abs(X)
    ):
        raise NotApplicable(
            "the estimate would drift from the cells' means, as the two models' lasting motions differ; "
            "give the reduced model of this network, with its own agents"
        )
    return _Closed(A[rest, rest], B[rest] - X @ B[:count], E[rest], C[:, rest], -loop.D)


def _figures(loop: Loop, plant: Plant, with_peak: bool) -> Figures:
    closed = _closed(loop, plant)
    T, U = scipy.linalg.schur(closed.A)
    growth, B, E, C = float(T.diagonal().max()), U.T @ closed.B, U.T @ closed.E, closed.C @ U
    missed = gain = None
    if plant.missed is not None:
        before = len(T) - len(loop.A) - plant.missed.shape[1]
        missed = plant.missed @ U[before : before + plant.missed.shape[1]]
        gain = plant.reach(loop.measured) * peak_gain(T, E, missed)
    doubt = plant.doubt or (_TOO_ROUGH if (gain or 0.0) >= 1 else None)
    moved = plant.rounding + norm_bound(closed.A @ U - U @ T) + 2 * EPS * norm_bound(closed.A)
    if growth >= 0:
        return Figures(False, growth, doubt=doubt or (_ILL_CONDITIONED if growth <= moved else None))

    P, Q, unit = schur_sylvester(T, T, B @ B.T), dual_schur_sylvester(T, T, C.T @ C), EPS * np.sqrt(len(T))
    h2 = float(np.sqrt(abs(np.vdot(C @ P, C))))
    rounding = Gains(T).rounding(Perturbation(moved, 0.0, 0.0, unit * norm2(C), unit * norm2(B)), P, Q)
    peak = peak_gain(T, B, C) if with_peak and len(T) <= _MOST_LEVEL_SET_STATES else None
    if doubt := doubt or (_ILL_CONDITIONED if rounding.h2 == np.inf else None):
        return Figures(True, growth, h2, None, peak, None, doubt)
    squares = doubt_of_trace(T, T, P, Q)
    accuracy = rounding.h2 + min(np.sqrt(squares), squares / (h2 or EPS))
    peak_accuracy = peak and rounding.hinf + level_set_doubt(
        peak, norm_bound(T), norm2(B) * norm2(C), rounding.sensitivity
    )
    if missed is not None and gain is not None:
        effect = plant.reach(loop.wanted) + plant.reach(loop.measured) * peak_gain(T, E, C, closed.D)
        energy = abs(np.vdot(missed @ P, missed)) + EPS * np.sum(missed**2 * abs(P.diagonal()))
        accuracy += effect / (1 - gain) * np.sqrt(energy)
        peak_accuracy = peak_accuracy and peak_accuracy + effect / (1 - gain) * peak_gain(T, B, missed)
    return Figures(True, growth, h2, float(accuracy), peak, peak_accuracy and float(peak_accuracy))
