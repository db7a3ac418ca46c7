"""The errors and floors between two linear models of any class, and the bound of a projection."""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, svds

from problems.norms import BoundedReal
from problems.numerics.blocks import Matrices
from problems.numerics.cancellation import norm_without_squaring
from problems.numerics.dense import (
    CANCELLING,
    EPS,
    TINY,
    dense,
    fewer_rows,
    norm2,
    norm_bound,
    split_stable,
    square_root,
)
from problems.numerics.peak_gain import level_set_doubt, peak_gain, search_peak
from problems.numerics.sylvester import dual_schur_sylvester, schur_sylvester
from reduction.analysis.certificate import (
    PEAK_NOTE,
    RANK_ROUNDING,
    Certificate,
    H2Figures,
    HinfFigures,
    Norm,
    NormName,
    h2_figures,
    infinite,
)
from reduction.analysis.context import Solve
from reduction.analysis.lasting import DIFFERENT_MOTIONS, nodes_agree
from reduction.analysis.linear import SKETCHED, TOO_LARGE_FOR_LEVEL_SETS, visible_consensus
from reduction.analysis.sketch import sketched
from reduction.analysis.statespace.dynamics import MOST_DENSE_STATES, DenseDynamics, Dynamics, LowRankDynamics
from reduction.analysis.statespace.first_order import Positive
from reduction.analysis.statespace.floors import dense_order_floor, free_states
from reduction.analysis.statespace.rounding import doubt_of_trace
from reduction.analysis.statespace.streamed_error import StreamedError
from reduction.errors import CheckFailed
from reduction.networks.positive import PositiveNetwork

_MOST_LEVEL_SET_STATES, _FEW_PORTS, _MOST_SOLVED_ENTRIES = 350, 24, 50_000
_GAIN_TOLERANCE = 1e-2  # of the singular vector; the value is then right to about its square
_NEARLY_CONSTANT = 1e-4  # of the slowest pole: stands in for frequency 0, where the equations may be singular
_HANKEL_ROUNDING = 1e-10  # of the largest squared value, from the two Lyapunov solves
_PRODUCT_ROUNDING = 1e-14  # of ‖P‖‖Q‖, from their product
_FOUR_DIGITS = 1e-4  # of the squared norms: the most by which the two Gramians may disagree on an estimate
_UNSQUARED = (
    1e-6  # of the squared error: with more doubt it is computed without squaring, if that is affordable
)
_MOST_UNSQUARED_OPERATIONS = 2e9
_ILL_CONDITIONED = (
    "the model is too ill-conditioned for floating point, and too large for high precision: its slowest mode "
    "decays some 1e12 times more slowly than its fastest. Merge the nodes of its stiffest edges, or drop its weakest"
)


def measure(full: DenseDynamics | LowRankDynamics, small: DenseDynamics) -> Certificate:
    """The errors and floors."""
    agree = nodes_agree(small.system.model, small.system.C @ small.undamped.V)
    if not full.undamped_part_equals(small):
        in_doubt = small.in_doubt or (isinstance(full, DenseDynamics) and full.in_doubt)
        norm = H2Figures(full.norm, estimate=isinstance(full, LowRankDynamics))
        return infinite(DIFFERENT_MOTIONS, replace(norm, accuracy=np.inf) if in_doubt else norm, agree)
    return replace(_between_decaying_parts(full, small), synchronizes=agree)


def norm_of(full: DenseDynamics | LowRankDynamics, name: NormName, consensus: bool) -> Norm:
    """A norm is the error of a model that does nothing, and so is checked as errors are."""
    system = full.system
    shapes = (1, system.F.shape[1]), (system.H.shape[0], 1)
    nothing = DenseDynamics(
        Positive(PositiveNetwork([[-(abs(system.A).max() or 1.0)]], *map(sp.csr_array, shapes)))
    )
    if consensus and not full.undamped_part_equals(nothing):
        raise visible_consensus()
    if name == "h2":
        h2 = _between_decaying_parts(full, nothing, with_peak=False).h2
        doubt = (
            SKETCHED if h2.spread is not None else "no storage function bounds what the iteration leaves out"
        )
        return Norm(h2.error or 0.0, doubt if h2.estimate else None, h2.accuracy or 0.0)
    few_ports = min(system.F.shape[1], system.H.shape[0]) <= _FEW_PORTS
    if isinstance(full, DenseDynamics) and few_ports and len(full.T) <= 2 * _MOST_LEVEL_SET_STATES:
        _dense_h2(full, nothing)  # refuses a model that is too ill-conditioned
        peak = level_set_peak(full, nothing)
        return Norm(peak, accuracy=_peak_accuracy(full, nothing, peak))
    hinf = _between_decaying_parts(full, nothing).hinf
    if hinf.error is None:
        return Norm(_estimated_peak(full, nothing), TOO_LARGE_FOR_LEVEL_SETS)
    return Norm(hinf.error, TOO_LARGE_FOR_LEVEL_SETS if hinf.estimate else None, hinf.accuracy or 0.0)


def largest_gain(response: LinearOperator, states: int) -> float:
    """The largest singular value of a transfer matrix."""
    response = response.H if response.shape[0] < response.shape[1] else response
    if response.shape[1] <= _FEW_PORTS or response.shape[1] * states <= _MOST_SOLVED_ENTRIES:
        return norm2(response @ np.eye(response.shape[1]))
    start = np.random.default_rng(0).standard_normal(response.shape[1])
    if not np.any(response @ start):
        return 0.0
    return float(svds(response, 1, ncv=10, tol=_GAIN_TOLERANCE, v0=start, return_singular_vectors=False)[0])


def _between_decaying_parts(
    full: DenseDynamics | LowRankDynamics, small: DenseDynamics, with_peak: bool = True
) -> Certificate:
    """Where the sparse route proves too little, the dense one takes over if it can."""
    if isinstance(full, LowRankDynamics):
        found = StreamedError(full, small, free_states(full, small) if with_peak else None)
        if found.certified or (found.settled and (full.probes is not None or not full.fits_densely)):
            return _low_rank_certificate(full, small, found, with_peak)
        if not full.fits_densely:
            raise CheckFailed(
                "the Gramian has no low rank: the network has too many lightly damped modes, or too wide a range of "
                f"rates, for the sparse route, and the dense one ends at {MOST_DENSE_STATES:,} states"
            )
        full = full.densely
    h2 = _dense_h2(full, small)
    if not with_peak:
        return Certificate(h2, HinfFigures(), None)
    h2 = replace(h2, order_floor=max(0.0, dense_order_floor(full, small) - full.rounding.h2))
    exact = len(full.T) + len(small.T) <= _MOST_LEVEL_SET_STATES or not len(full.T)
    squares, hankel = full.squared_hankel_values, 0.0
    if len(small.T) < len(squares):
        slack = (
            _HANKEL_ROUNDING * squares[0]
            + 4 * EPS * full.size * full.rounding.sensitivity * abs(squares[0]) ** 0.5
        )
        slack += _PRODUCT_ROUNDING * np.linalg.norm(full.P) * np.linalg.norm(full.Q)
        hankel = max(0.0, float(np.sqrt(max(squares[len(small.T)] - slack, 0.0))) - full.rounding.hinf)
    if not exact:
        return Certificate(
            h2, HinfFigures(_estimated_peak(full, small), hankel, estimate=True), None, (PEAK_NOTE,)
        )
    peak = level_set_peak(full, small)
    return Certificate(h2, HinfFigures(peak, hankel, accuracy=_peak_accuracy(full, small, peak)), None)


def _peak_accuracy(full: DenseDynamics, small: DenseDynamics, peak: float) -> float:
    parts, (_, B, C) = (full, small), _error_system(full, small)
    if (own := sum(part.rounding.hinf for part in parts)) == np.inf:
        return own
    sensitivity = 2 * sum(part.rounding.sensitivity for part in parts)
    return own + level_set_doubt(peak, max(full.size, small.size), norm2(B) * norm2(C), sensitivity)


def _estimated_peak(full: Dynamics, small: Dynamics) -> float:
    poles = []
    for found in (full.poles, small.poles):
        # The slowest poles make the highest peaks; the fastest one ends the search.
        poles += [found[np.argsort(-found.real)[:30]], found[np.argsort(found.real)[:1]].real]
    least = _NEARLY_CONSTANT * np.abs(np.concatenate(poles)).min()
    return search_peak(lambda frequency: _gain(full, small, max(frequency, least)), np.concatenate(poles))


def _gain(full: Dynamics, small: Dynamics, frequency: float) -> float:
    return largest_gain(full.response(frequency) - small.response(frequency), full.system.states)


def projection_bound(full: Dynamics, V: sp.csr_array, W: sp.csr_array, solve: Solve) -> float | None:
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
    system, parts = full.system, (full, small)
    if full.hastened or small.hastened:
        raise CheckFailed(_ILL_CONDITIONED)
    squared, terms = full.squared_error(small), full.squared_norm + small.squared_norm
    outputs = full.cross_outputs(small.system).T @ (small.system.C @ small.basis)
    P, Q = (
        schur_sylvester(full.T, small.T, full.f @ small.f.T),
        dual_schur_sylvester(full.T, small.T, outputs),
    )
    dual = sum(np.vdot(part.f, part.Q @ part.f) for part in parts) - 2 * np.vdot(full.f, Q @ small.f)
    accuracy = sum(part.rounding.h2 for part in parts)
    if accuracy == np.inf and abs(squared - dual) > _FOUR_DIGITS * terms:
        raise CheckFailed(_ILL_CONDITIONED)
    doubt = 2 * (full.doubt_of_square + small.doubt_of_square + doubt_of_trace(full.T, small.T, P, Q))
    affordable = len(full.T) ** 3 * min(full.f.shape) <= _MOST_UNSQUARED_OPERATIONS
    if squared < CANCELLING * terms or (affordable and doubt > _UNSQUARED * squared):
        # Its triangular solves perturb T once more, by no more than the Schur form did.
        error, accuracy = norm_without_squaring(*_error_system(full, small)), 2 * accuracy
    else:
        error = float(np.sqrt(squared))
        accuracy += min(np.sqrt(doubt), doubt / (error or TINY))
    U, sizes, _ = np.linalg.svd(small.system.H.toarray(), full_matrices=False)
    U, seen = U[:, sizes > RANK_ROUNDING * sizes.max(initial=0.0)], system.H @ system.C @ full.state_factor
    outside = np.sum((seen - U @ (U.T @ seen)) ** 2) - full.doubt_of_square
    return h2_figures(full.norm, error, float(np.sqrt(max(outside, 0.0))), float(accuracy))


def _low_rank_certificate(
    full: LowRankDynamics, small: DenseDynamics, found: StreamedError, with_peak: bool
) -> Certificate:
    h2 = replace(
        h2_figures(found.norm, found.error, float(np.sqrt(found.outside_squares.sum())), found.accuracy),
        estimate=not found.certified,
        order_floor=found.order_floor,
    )
    if full.probes is not None:
        by_probe = (-1, full.system.model.ports)
        squares, outside = (x.reshape(by_probe).sum(axis=1) for x in (found.squares, found.outside_squares))
        return sketched(h2, squares, outside, None)
    if not with_peak:
        return Certificate(h2, HinfFigures(), None)
    notes = [
        "The H∞ error is an estimate, the gain at the highest peak found. The sparse route gives no H∞ floor."
    ]
    if not found.certified:
        notes.append(
            f"The H2 error is an estimate, with no bound: the iteration has settled to about {found.accuracy:.1g}, but "
            "no storage function proves that what it leaves out is so small."
        )
        h2 = replace(h2, accuracy=None)
    gain = max(_gain(full, small, frequency) for frequency in found.peak_frequencies())
    return Certificate(h2, HinfFigures(gain, estimate=True), None, tuple(notes))


def _error_system(full: Dynamics, small: DenseDynamics) -> Matrices:
    T = scipy.linalg.block_diag(full.T, small.T)
    h, reduced = (part.system.H @ part.system.C @ part.basis for part in (full, small))
    return T, fewer_rows(np.vstack([full.f, small.f]).T).T, fewer_rows(np.hstack([h, -reduced]))


def level_set_peak(full: Dynamics, small: DenseDynamics) -> float:
    return peak_gain(*_error_system(full, small))
