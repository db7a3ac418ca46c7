"""The sparse route for a large grounded Laplacian with few inputs: a rational Krylov model in its place."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import StableSplit, norm_bound, square_root
from problems.numerics.shifted import positive_definite_solver
from reduction.analysis.certificate import Certificate
from reduction.classes.dynamics import MOST_STATES, Dynamics, measure
from reduction.classes.models import PositiveNetwork
from reduction.errors import CheckFailed, NotApplicable

_MOST_INPUTS, _MOST_NODES, _SHIFTS, _MOST_ROUNDS, _TARGET = 10, 300_000, 8, 12, 1e-6
_DENSE_UP_TO = 1000


class LowRankDynamics(Dynamics):
    """A Galerkin model of a stable symmetric network, whose states are within `state_accuracy` in H2."""

    def __init__(self, model: PositiveNetwork, least_rate: float) -> None:
        self.model, self.A, self.B, self.C = model, model.A, model.F.toarray(), model.H
        K, n = -model.A, model.nodes
        shifts = np.geomspace(least_rate, 2 * K.diagonal().max(), _SHIFTS)
        solvers = [positive_definite_solver(K + shift * sp.eye_array(n)) for shift in shifts]
        U = block = _new_directions(np.zeros((n, 0)), self.B)
        for _ in range(_MOST_ROUNDS):
            for solve in solvers:
                if block.size:
                    block = _new_directions(U, solve(block))
                    U = np.hstack([U, block])
            rates, rotation = np.linalg.eigh(U.T @ (K @ U))
            V = U @ rotation
            self.f = V.T @ self.B
            factor = square_root(self.f @ self.f.T / (rates + rates[:, None]))
            # The missed part of the state is the residual passed through (sI + K)⁻¹, of gain 1/λ₁ at most.
            self.state_accuracy = float(np.linalg.norm((K @ V - V * rates) @ factor)) / least_rate
            if self.state_accuracy <= _TARGET * np.linalg.norm(factor):
                break
        if self.state_accuracy > 1e-2 * np.linalg.norm(factor):
            raise CheckFailed("the Krylov model did not converge; the network is too ill-conditioned")
        self.T, self.h, none = np.diag(-rates), model.H @ V, np.zeros((n, 0))
        self.split = StableSplit(self.T, V, V, np.zeros((0, 0)), none, none)

    def points(self, scale: np.ndarray, velocities: bool) -> np.ndarray:
        return self.split.V @ self.factor / scale[:, None]


def dynamics_of(model: Any) -> Dynamics:
    """By the sparse route where that applies and pays, and else densely."""
    if not isinstance(model, PositiveNetwork) or model.nodes <= _DENSE_UP_TO:
        return Dynamics(model)
    A, largest = model.A, abs(model.A).max()
    fits = model.F.shape[1] <= _MOST_INPUTS and model.nodes <= _MOST_NODES and model.F.nnz
    if fits and abs(A - A.T).max() <= 1e-14 * largest and A.diagonal().max() < 0:
        x = positive_definite_solver(1e-14 * largest * sp.eye_array(model.nodes) - A)(np.ones(model.nodes))
        # For any x > 0, the least ratio (Kx)ᵢ/xᵢ lies below the least eigenvalue (Collatz and Wielandt).
        if x.min() > 0 and (least_rate := float(np.min(-(A @ x) / x))) > 1e-12 * largest:
            return LowRankDynamics(model, least_rate)
    if model.nodes > MOST_STATES:
        raise NotApplicable(
            f"past {MOST_STATES} nodes, and up to {_MOST_NODES:,}, a positive network must be symmetric and "
            f"stable, with at most {_MOST_INPUTS} inputs; name them with --inputs"
        )
    return Dynamics(model)


def certificate_of(full: Dynamics, small: Dynamics) -> Certificate:
    """`measure`, widened by what a Krylov model misses."""
    found = measure(full, small)
    h2 = found.h2
    if not full.state_accuracy or h2.accuracy is None or h2.floor is None:
        return found
    missed = full.state_accuracy * norm_bound(full.model.H)
    h2 = replace(h2, accuracy=h2.accuracy + missed, floor=max(0.0, h2.floor - missed))
    note = "The H∞ error is an estimate from a Krylov model, which gives no H∞ floor."
    return Certificate(h2, replace(found.hinf, floor=None, estimate=True), found.synchronizes, (note,))


def _new_directions(U: np.ndarray, block: np.ndarray) -> np.ndarray:
    block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
    for _ in range(2):
        directions, sizes, _ = np.linalg.svd(block - U @ (U.T @ block), full_matrices=False)
        block = directions[:, sizes > 1e-13]
    return block
