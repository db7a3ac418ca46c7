"""The errors and floors between two linear models of any class, and the bound of a projection."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

import lmi
from problems.norms import BoundedReal
from problems.numerics.dense import dense, fewer_rows, norm2, norm_bound, split_stable, square_root
from problems.numerics.peak_gain import peak_gain, search_peak
from problems.numerics.sylvester import dual_schur_sylvester
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures, sketch_note
from reduction.analysis.statespace.dynamics import MOST_DENSE_STATES, DenseDynamics, Dynamics, LowRankDynamics
from reduction.analysis.statespace.streamed_error import StreamedError
from reduction.errors import CheckFailed

_MOST_LEVEL_SET_STATES = 350


def measure(full: DenseDynamics | LowRankDynamics, small: DenseDynamics) -> Certificate:
    """The errors and floors. Where the sparse route proves too little, the dense one takes over if it can."""
    agree = _synchronizes(small)
    if not full.undamped_part_equals(small):
        note = "Both errors are infinite: the two models' undamped motions differ."
        norm = H2Figures(full.norm, estimate=isinstance(full, LowRankDynamics))
        return Certificate(norm, HinfFigures(), agree, (note,))
    if isinstance(full, LowRankDynamics):
        found = StreamedError(full, small)
        if found.certified or (found.settled and (full.probes is not None or not full.fits_densely)):
            return _low_rank_certificate(full, small, found, agree)
        if not full.fits_densely:
            raise CheckFailed(
                "the Gramian has no low rank: the network has too many lightly damped modes for the sparse "
                f"route, and the dense one ends at {MOST_DENSE_STATES:,} states"
            )
        full = full.densely
    h2 = _dense_h2(full, small)
    exact = len(full.T) + len(small.T) <= _MOST_LEVEL_SET_STATES or not len(full.T)
    squares, hankel = np.linalg.eigvalsh(full.factor.T @ full.Q @ full.factor)[::-1], 0.0
    if len(small.T) < len(squares):
        slack = (1e-10 + full.drift) * squares[0] + 1e-14 * np.linalg.norm(full.P) * np.linalg.norm(full.Q)
        hankel = float(np.sqrt(max(squares[len(small.T)] - slack, 0.0)))
    hinf = HinfFigures((_peak if exact else _estimated_peak)(full, small), hankel, estimate=not exact)
    note = "The H∞ error is an estimate, the highest local peak: the model is too large for level sets."
    return Certificate(h2, hinf, agree, () if exact else (note,))


def projection_bound(
    full: Dynamics, V: sp.csr_array, W: sp.csr_array, solve: Callable[..., lmi.Solution]
) -> float | None:
    """y − ŷ = He + HV(sI − WᵀAV)⁻¹WᵀAe for e = (I − VWᵀ)x, so the H2 error is at most ‖He‖ + γ‖e‖."""
    system = full.system
    # The cells do not overlap, and a projector and its complement have the same norm.
    missed = full.state_accuracy * float(np.sqrt(np.max((V**2).sum(axis=0) * (W**2).sum(axis=0))))
    coupling = W.T @ system.A
    A = dense(coupling @ V)
    split = split_stable(A)
    if len(split.rest) != len(full.undamped.rates) or not missed < np.inf:
        return None
    e = full.state_factor - V @ (W.T @ full.state_factor)
    direct = float(np.linalg.norm(system.H @ e)) + missed * norm_bound(system.H)
    inputs, outputs = coupling - sp.csr_array(A) @ W.T, system.H @ V
    B = split.W.T @ square_root(dense(inputs @ inputs.T))
    C = square_root(dense(outputs.T @ outputs)).T @ split.V
    if not B.size or not C.size:
        return direct
    solution = solve(BoundedReal(split.stable, B, C))
    return direct + float(solution["gamma"] * (np.linalg.norm(e) + missed)) if solution.solved else None


def _dense_h2(full: DenseDynamics, small: DenseDynamics) -> H2Figures:
    """The error from both Gramians, which must agree."""
    system, norm = full.system, full.norm
    squared = full.squared_error(small)
    own = [float(np.sum(part.f.T @ part.Q * part.f.T)) for part in (full, small)]
    outputs = full.cross_outputs(small.system).T @ (small.system.C @ small.basis)
    dual = sum(own) - 2 * np.sum(full.f.T @ dual_schur_sylvester(full.T, small.T, outputs) * small.f.T)
    terms = abs(own[0]) + abs(own[1])
    # Inputs along the lasting modes leak into the slowest one by rounding alone.
    slowest = min(np.abs(part.T.diagonal()).min(initial=np.inf) for part in (full, small))
    leak = 1e-26 * np.sum((system.B @ system.F).data ** 2) / slowest
    noise = norm_bound(system.H @ system.C) ** 2 * (1e-16 * np.sum(full.state_factor**2) + leak)
    drift = full.drift + small.drift
    doubt = 10 * abs(squared - dual) + 1e-13 * terms + noise
    # Outputs that see next to nothing of the states have no four digits to give.
    if doubt > 1e-4 * terms + 1e3 * noise or drift > 1e-3:
        raise CheckFailed("the model is too ill-conditioned for its H2 error to be computed to four digits")
    error = float(np.sqrt(max(squared, 0.0)))
    accuracy = float(min(np.sqrt(doubt), doubt / (error or 1e-300)) + drift * np.sqrt(full.squared_norm))
    U, sizes, _ = np.linalg.svd(small.system.H.toarray(), full_matrices=False)
    U, seen = U[:, sizes > 1e-14 * sizes.max(initial=0.0)], system.H @ system.C @ full.state_factor
    floor = max(0.0, float(np.linalg.norm(seen - U @ (U.T @ seen))) * (1 - 1e-8) - accuracy)
    return H2Figures(norm, error, error / norm if norm > accuracy else None, floor, accuracy=accuracy)


def _low_rank_certificate(
    full: LowRankDynamics, small: DenseDynamics, found: StreamedError, agree: bool
) -> Certificate:
    error, norm, accuracy = found.error, found.norm, found.accuracy
    floor = max(0.0, found.floor * (1 - 1e-8) - accuracy)
    relative = error / norm if norm > accuracy else None
    h2 = H2Figures(norm, error, relative, floor, accuracy=accuracy, estimate=not found.certified)
    if full.probes is not None:
        note = sketch_note(full.probes.shape[1], found.spread)
        return Certificate(replace(h2, spread=found.spread), HinfFigures(), agree, (note,))
    notes = [
        "The H∞ error is an estimate, the gain at the highest peak found. The sparse route gives no H∞ floor."
    ]
    if not found.certified:
        notes.append(
            f"The H2 error and bound are estimates: the iteration has settled to about {accuracy:.1g}, but no "
            "storage function proves that what it leaves out is so small."
        )
    gain = max(_gain(full, small, frequency) for frequency in found.peak_frequencies())
    return Certificate(h2, HinfFigures(gain, estimate=True), agree, tuple(notes))


def _synchronizes(part: DenseDynamics) -> bool:
    """Whether every motion that lasts is one in which each component's nodes agree."""
    model = part.system.model
    outputs = (part.system.C @ part.undamped.V).reshape(model.nodes, -1)
    first = np.unique(model.components, return_index=True)[1]
    return bool(
        np.allclose(outputs, outputs[first][model.components], 0, 1e-6 * np.abs(outputs).max(initial=0.0))
    )


def _peak(full: DenseDynamics, small: DenseDynamics) -> float:
    A = sp.block_diag([full.T, small.T]).toarray()
    h, reduced = (part.system.H @ part.system.C @ part.basis for part in (full, small))
    return peak_gain(A, fewer_rows(np.vstack([full.f, small.f]).T).T, fewer_rows(np.hstack([h, -reduced])))


def _estimated_peak(full: DenseDynamics, small: DenseDynamics) -> float:
    poles = []
    for T in (full.T, small.T):
        imaginary = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
        found = T.diagonal() + 1j * np.r_[imaginary, 0.0][: len(T)]
        # The slowest poles make the highest peaks; the fastest one ends the search.
        poles += [found[np.argsort(-found.real)[:30]], found[np.argsort(found.real)[:1]].real]
    least = 1e-4 * np.abs(np.concatenate(poles)).min()
    return search_peak(lambda frequency: _gain(full, small, max(frequency, least)), np.concatenate(poles))


def _gain(full: Dynamics, small: Dynamics, frequency: float) -> float:
    error = full.response(frequency) - small.response(frequency)
    error = error.H if error.shape[0] < error.shape[1] else error
    if error.shape[1] <= 24:
        return norm2(error @ np.eye(error.shape[1]))
    start = np.random.default_rng(0).standard_normal(error.shape[1])
    if not np.any(error @ start):
        return 0.0
    return float(svds(error, 1, ncv=10, tol=1e-2, v0=start, return_singular_vectors=False)[0])
