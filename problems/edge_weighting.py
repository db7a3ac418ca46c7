"""The edge weights of a quotient graph that minimize the H2 error (survey, §3.4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

import lmi
from problems.numerics.blocks import INTEGRATOR
from problems.numerics.dense import fewer_rows, square_root
from problems.numerics.graph import spectrum
from problems.numerics.weighted_error import WeightedError

_LOG_RANGE = 12.0  # a weight moves by at most e¹² either way, so that the graph stays connected in effect
_GRADIENT_STEPS = 100
_MOST_STATES = 16  # of the full model inside a convex step; the true error still decides on each step
_MOST_CELLS = 40


@dataclass(frozen=True, eq=False)
class EdgeWeighting(lmi.Problem):
    """Tune the weights `w`, from those of `error.edges`. The objective is the true squared H2 error.

    The problem is not convex: `declare` gives its convex step at the start, and each route iterates.
    `rounds` limits the iteration; `solver` and `time_limit` apply to its convex steps. The theorem's δ̂ is the
    constant `delta`: were it free, the inequality would hold trivially.
    """

    error: WeightedError
    input_modes: np.ndarray  # ffᵀ
    output_modes: np.ndarray  # hᵀh
    rounds: int = 20
    delta: float = 0.1
    solver: str | None = None
    time_limit: float | None = None
    progress: Callable[[int, float], None] | None = None

    def declare(self) -> lmi.Program:
        return self.convex_step(np.ones(len(self.error.edges.weights)), self.delta)

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"gradient": self._by_gradient, "convex-concave": self._by_convex_concave}

    def convex_step(self, ratio: np.ndarray, delta: float) -> lmi.Program:
        """Algorithm 2's problem, linearised where the weights are `ratio` times their start."""
        import cvxpy as cp

        A, B, C, edge_vectors = self._normalized
        states, modes = len(A), len(edge_vectors)
        E = np.eye(states)[:, states - modes :]
        Q = cp.Variable(A.shape, symmetric=True, name="Q")
        Z = cp.Variable((len(C), len(C)), symmetric=True, name="Z")
        w = cp.Variable(len(ratio), name="ratio")
        A_r = -edge_vectors @ cp.diag(w) @ (E @ edge_vectors).T
        A_k = -edge_vectors @ np.diag(ratio) @ (E @ edge_vectors).T
        concave = A_k.T @ A_k - A_k.T @ A_r - A_r.T @ A_k
        zero = np.zeros((B.shape[1], modes))
        gramian = cp.bmat(
            [
                [Q @ A + A.T @ Q + concave, Q @ B, Q @ E + A_r.T],
                [B.T @ Q, -delta * np.eye(B.shape[1]), zero],
                [E.T @ Q + A_r, zero.T, -np.eye(modes)],
            ]
        )
        return lmi.minimize(
            cp.trace(Z) / delta,
            gramian=lmi.nsd(gramian),
            output=lmi.psd(cp.bmat([[Q, delta * C.T], [delta * C, Z]])),
            positive=w >= ratio / 10,
        )

    @cached_property
    def _normalized(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Ā, Bₑ and Cₑ of the error system, and vectors eₖ with Âᵣ = −Σ ratioₖeₖeₖᵀ, all of size near 1."""
        error = self.error
        if error.agent is not INTEGRATOR:
            raise lmi.RouteNotApplicable("the convex step is for single integrators; use the gradient route")
        if error.edges.nodes > _MOST_CELLS:
            raise lmi.RouteNotApplicable(
                f"a convex step for {error.edges.nodes} cells would take minutes (the limit is {_MOST_CELLS}); "
                "use the gradient route"
            )
        mu, V = spectrum(error.edges.laplacian(), error.masses)
        rates, U = self._dominant_modes()

        def joint_factor(full: np.ndarray, cross: np.ndarray, reduced: np.ndarray) -> np.ndarray:
            mixed = U.T @ cross @ V
            return square_root(np.block([[U.T @ full @ U, mixed], [mixed.T, V.T @ reduced @ V]]), cut=1e-12)

        B = joint_factor(self.input_modes, error.cross_inputs, error.input_gram)
        C = joint_factor(self.output_modes, -error.cross_outputs, error.output_gram).T
        unit = np.exp(np.mean(np.log(mu)))
        A = scipy.linalg.block_diag(-np.diag(rates) / unit, np.zeros((len(mu), len(mu))))
        edge_vectors = (error.edges.gradient() @ V).T / np.sqrt(unit)
        return A, B * np.sqrt(len(B)) / np.linalg.norm(B), fewer_rows(C) / np.linalg.norm(C, 2), edge_vectors

    def _dominant_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """A Galerkin projection of the full model on the leading vectors of both of its Gramians."""
        rates = self.error.eigenvalues
        if len(rates) <= _MOST_STATES:
            return rates, np.eye(len(rates))
        P, Q = (gram / (rates[:, None] + rates) for gram in (self.input_modes, self.output_modes))
        mixed = P @ Q @ P / np.trace(P @ Q @ P) + Q @ P @ Q / np.trace(Q @ P @ Q)
        basis = np.linalg.eigh(mixed)[1][:, -_MOST_STATES:]
        rates, rotation = np.linalg.eigh(basis.T * rates @ basis)
        return rates, basis @ rotation

    def _by_convex_concave(self) -> lmi.Answer:
        return self._iterate(lambda point: self.convex_step(point["ratio"], self.delta))

    def _by_gradient(self) -> lmi.Answer:
        return self._iterate(self._descend)

    def _descend(self, point: Mapping[str, Any]) -> Mapping[str, Any]:
        """A run of L-BFGS on the logarithms of the weights, which keeps them positive."""
        start = self.error.edges.weights
        scale = self._cost(point)

        def objective(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
            weights = start * np.exp(logarithms)
            value, gradient = self.error.value_and_gradient(weights)
            # A finite wall, where synchronization is lost, sends the line search back.
            return (value / scale, gradient * weights / scale) if value < np.inf else (10.0, gradient)

        found = scipy.optimize.minimize(
            objective,
            np.log(point["ratio"]),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(-_LOG_RANGE, _LOG_RANGE),
            options={"maxiter": _GRADIENT_STEPS, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-7},
        )
        return {"ratio": np.exp(found.x)}

    def _cost(self, point: Mapping[str, Any]) -> float:
        ratio = point["ratio"]
        return self.error.value(self.error.edges.weights * ratio) if np.all(ratio > 0) else np.inf

    def _iterate(self, step: Callable[[Mapping[str, Any]], Any]) -> lmi.Answer:
        start = {"ratio": np.ones(len(self.error.edges.weights))}
        first = self._cost(start)
        # Below this the squared error is rounding noise, and there is nothing to descend on.
        tunable = start["ratio"].size and 1e-12 * self.error.norm_squared < first < np.inf
        run = lmi.iterate(
            start,
            step,
            self._cost,
            max_steps=self.rounds if tunable else 0,
            tolerance=1e-3,
            solver=self.solver,
            time_limit=self.time_limit,
            progress=self.progress,
        )
        weights = self.error.edges.weights * run.point["ratio"]
        margins = {"positive": float(run.point["ratio"].min(initial=1.0))}
        return lmi.Answer({"w": weights}, run.history[-1], margins, run.history, run.solves)
