"""The decaying part of any linear model, its Gramians, and the error between two such models."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu, svds

from problems.numerics.dense import fewer_rows, norm2, split_stable, square_root, stability_margin
from problems.numerics.peak_gain import peak_gain, search_peak
from problems.numerics.sylvester import schur_sylvester
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from reduction.classes.models import HeterogeneousNetwork, PositiveNetwork, SecondOrderNetwork
from reduction.classes.projection import leading_components
from reduction.errors import CheckFailed, NotApplicable

MOST_STATES = 4000
_MOST_LEVEL_SET_STATES = 350


def state_count(model: Any) -> int:
    if isinstance(model, SecondOrderNetwork):
        return model.nodes * (2 if model.controller else 1) + int(np.count_nonzero(model.inertia))
    if isinstance(model, HeterogeneousNetwork):
        return sum(agent.order for agent in model.agents)
    return model.nodes * model.agent.order


class Dynamics:
    """(T, f, h) is the decaying part of the model's (A, B, C), with T in real Schur form."""

    state_accuracy = 0.0

    def __init__(self, model: Any) -> None:
        if (states := state_count(model)) > MOST_STATES:
            raise NotApplicable(
                f"this class is analysed densely, up to {MOST_STATES} states, and the model has {states}. "
                "An undirected first-order network has no such limit"
            )
        self.model = model
        self.A, self.B, self.C = model.state_space()
        self.split = split = split_stable(self.A)
        self.T, self.f, self.h = split.stable, split.W.T @ self.B, self.C @ split.V
        self._check_undamped_modes()

    def _check_undamped_modes(self) -> None:
        model, rest = self.model, self.split.rest
        if isinstance(model, HeterogeneousNetwork):
            if not all(agent.is_passive for agent in set(model.agents)):
                raise NotApplicable(
                    "agents that differ from node to node must all be passive, and one is not"
                )
        elif isinstance(model, PositiveNetwork):
            if norm2(rest) > 100 * stability_margin(self.A):
                growth = np.linalg.eigvals(rest).real.max()
                raise NotApplicable(
                    f"the positive network is neither stable nor semistable (growth rate {growth:.3g}). "
                    "If it is meant as a Laplacian, make its rows sum to 0"
                )
        elif len(rest) > (int(leading_components(model.L).max()) + 1) * model.agent.order:
            if model.agent.is_integrator:
                raise CheckFailed(
                    "a mode decays too slowly to tell from the consensus; the weights span too wide a range"
                )
            raise NotApplicable(
                "the network does not synchronize with this agent; change it or scale the weights"
            )

    def cross(self, other: "Dynamics") -> np.ndarray:
        return schur_sylvester(self.T, other.T, self.f @ other.f.T)

    def dual_cross(self, other: "Dynamics") -> np.ndarray:
        # Reversing the order of the states makes Tᵀ upper triangular again.
        S, T, R = (np.ascontiguousarray(x[::-1, ::-1]) for x in (self.T.T, other.T.T, self.h.T @ other.h))
        return np.ascontiguousarray(schur_sylvester(S, T, R)[::-1, ::-1])

    @cached_property
    def P(self) -> np.ndarray:
        return self.cross(self)

    @cached_property
    def Q(self) -> np.ndarray:
        return self.dual_cross(self)

    @cached_property
    def factor(self) -> np.ndarray:
        return square_root((self.P + self.P.T) / 2)

    @cached_property
    def squared_norm(self) -> float:
        return float(np.sum(self.h @ self.P * self.h))

    def points(self, scale: np.ndarray, velocities: bool) -> np.ndarray:
        """A row for each node, strongest column first. Distances are H2 dissimilarities, after `scale`."""
        nodes = sp.csr_array(self.model.with_ports(outputs="all").state_space()[2])
        points = (nodes @ self.split.V) @ (self.T @ self.factor if velocities else self.factor)
        points = points.reshape(self.model.nodes, -1) / scale[:, None]
        return square_root(points @ points.T)

    def squared_error(self, small: "Dynamics") -> float:
        return (
            self.squared_norm - 2 * float(np.sum(self.h @ self.cross(small) * small.h)) + small.squared_norm
        )

    def undamped_part_equals(self, small: "Dynamics") -> bool:
        if not len(self.split.rest) + len(small.split.rest):
            return True
        probe = np.random.default_rng(0).standard_normal((self.B.shape[1], 2))
        speed = max(norm2(self.split.rest), 1e-6 * np.abs(self.A).max()) or 1.0
        for s in speed * np.array([0.37 + 0.11j, 0.83 + 1.9j]):
            responses, size = [], np.float64(0)
            for part in (self, small):
                split = part.split
                modes = np.linalg.inv(s * np.eye(len(split.rest)) - split.rest) @ split.W0.T
                responses.append(part.C @ split.V0 @ (modes @ (part.B @ probe)))
                size += np.linalg.norm(
                    np.abs(part.C) @ np.abs(split.V0) @ (np.abs(modes) @ (np.abs(part.B) @ np.abs(probe)))
                )
                size += 1e-6 * abs(part.C).max() * np.linalg.norm(modes) * np.linalg.norm(part.B @ probe)
            if np.linalg.norm(responses[0] - responses[1]) > 1e-7 * size:
                return False
        return True

    def response(self, frequency: float) -> LinearOperator:
        """The decaying part's transfer matrix, through a sparse factorisation."""
        A, B, C = self._sparse
        factors = splu(sp.csc_array(1j * frequency * sp.eye_array(A.shape[0]) - A))
        V0, W0 = self.split.V0, self.split.W0

        def apply(
            first: Any, last: Any, V: np.ndarray, W: np.ndarray, trans: str, u: np.ndarray
        ) -> np.ndarray:
            x = first @ u
            x = factors.solve((x - V @ (W.T @ x)).astype(complex), trans)
            return last @ (x - V @ (W.T @ x))

        return LinearOperator(
            (C.shape[0], B.shape[1]),
            lambda u: apply(B, C, V0, W0, "N", u),
            lambda y: apply(C.T, B.T, W0, V0, "H", y),
            dtype=complex,
        )

    @cached_property
    def _sparse(self) -> list[sp.csr_array]:
        return [sp.csr_array(matrix) for matrix in (self.A, self.B, self.C)]


def measure(full: Dynamics, small: Dynamics) -> Certificate:
    """The errors and floors. The H2 error is computed from both Gramians, which must agree."""
    norm, agree = np.sqrt(max(full.squared_norm, 0.0)), _synchronizes(small)
    if not full.undamped_part_equals(small):
        note = "Both errors are infinite: the two models' undamped motions differ."
        return Certificate(H2Figures(float(norm)), HinfFigures(), agree, (note,))
    squared, terms = full.squared_error(small), abs(full.squared_norm) + abs(small.squared_norm)
    dual = sum(np.sum(part.f.T @ part.Q * part.f.T) for part in (full, small))
    dual -= 2 * np.sum(full.f.T @ full.dual_cross(small) * small.f.T)
    noise = (1e-13 * abs(full.C).max()) ** 2 * abs(np.trace(full.P))
    # The Schur form is that of a matrix near A, which moves the slowest mode by this share.
    slowest = np.abs(full.T.diagonal()).min(initial=np.inf)
    drift = 1e-15 * np.abs(full.A).max() / slowest
    doubt = 10 * abs(squared - dual) + 1e-13 * terms + noise
    if doubt > 1e-4 * terms + 10 * noise or drift > 1e-3:
        raise CheckFailed("the model is too ill-conditioned for its H2 error to be computed to four digits")
    error = float(np.sqrt(max(squared, 0.0)))
    accuracy = float(min(np.sqrt(doubt), doubt / (error or 1e-300)) + drift * norm)
    U, sizes, _ = np.linalg.svd(small.C, full_matrices=False)
    U, seen = U[:, sizes > 1e-14 * sizes.max(initial=0.0)], full.h @ full.factor
    floor = max(0.0, float(np.linalg.norm(seen - U @ (U.T @ seen))) * (1 - 1e-8) - accuracy)
    h2 = H2Figures(
        float(norm), error, float(error / norm) if norm > accuracy else None, floor, accuracy=accuracy
    )

    exact = len(full.T) + len(small.T) <= _MOST_LEVEL_SET_STATES or not len(full.T)

    peak = _peak(full, small) if exact else _estimated_peak(full, small)
    squares = np.linalg.eigvalsh(full.factor.T @ full.Q @ full.factor)[::-1]
    hankel = 0.0
    if len(small.T) < len(squares):
        slack = (1e-10 + drift) * squares[0] + 1e-14 * np.linalg.norm(full.P) * np.linalg.norm(full.Q)
        hankel = float(np.sqrt(max(squares[len(small.T)] - slack, 0.0)))
    notes = (
        ()
        if exact
        else ("The H∞ error is an estimate, the highest local peak: the model is too large for level sets.",)
    )
    return Certificate(h2, HinfFigures(peak, hankel, estimate=not exact), agree, notes)


def _synchronizes(part: Dynamics) -> bool:
    """Whether every motion that lasts is one in which each component's nodes agree."""
    model = part.model
    outputs = (model.with_ports(outputs="all").state_space()[2] @ part.split.V0).reshape(model.nodes, -1)
    first = np.unique(model.components, return_index=True)[1]
    return bool(
        np.allclose(outputs, outputs[first][model.components], 0, 1e-6 * np.abs(outputs).max(initial=0.0))
    )


def _peak(full: Dynamics, small: Dynamics) -> float:
    A = sp.block_diag([full.T, small.T]).toarray()
    return peak_gain(
        A, fewer_rows(np.vstack([full.f, small.f]).T).T, fewer_rows(np.hstack([full.h, -small.h]))
    )


def _estimated_peak(full: Dynamics, small: Dynamics) -> float:
    poles = []
    for T in (full.T, small.T):
        imaginary = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
        found = T.diagonal() + 1j * np.r_[imaginary, 0.0][: len(T)]
        # The slowest poles make the highest peaks; the fastest one ends the search.
        poles += [found[np.argsort(-found.real)[:30]], found[np.argsort(found.real)[:1]].real]
    least = 1e-4 * np.abs(np.concatenate(poles)).min()

    def gain(frequency: float) -> float:
        error = full.response(max(frequency, least)) - small.response(max(frequency, least))
        error = error.H if error.shape[0] < error.shape[1] else error
        if error.shape[1] <= 12:
            return norm2(error @ np.eye(error.shape[1]))
        start = np.random.default_rng(0).standard_normal(error.shape[1])
        if not np.any(error @ start):
            return 0.0
        return float(svds(error, 1, ncv=10, tol=1e-2, v0=start, return_singular_vectors=False)[0])

    return search_peak(gain, np.concatenate(poles))
