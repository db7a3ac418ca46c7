"""Cells from a pivoted QR factorisation of IRKA's basis (Mlinarić, Grundel and Benner, 2015)."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.dense import fewer_rows
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.realization import require_connected
from reduction.analysis.modal.system import Term
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome

_SETTLED = 1e-6  # poles that move by a smaller share no longer change the cells
_MOST_STATES = 4000


def run(job: Job, nodes: int, *, basis: str = "right") -> Outcome:
    if basis not in ("right", "left"):
        raise InputError(f"unknown basis {basis!r}; choose right or left")
    require_connected(job.undirected, "irka-qr")
    job.linear.require_affordable("irka-qr", 20_000, power=1)
    modes, size = job.modes, nodes - 1
    if size > len(modes.eigenvalues) or not 0 < modes.system.states <= _MOST_STATES:
        raise NotApplicable(
            f"irka-qr needs at most {_MOST_STATES} modal states, and more modes than cells; use auto"
        )
    term = Term(modes.blocks, fewer_rows(modes.f.T).T, modes.compact_outputs)
    directions = np.zeros((len(modes.eigenvalues), 0))
    if size:
        states = _irka(job, term, size * modes.blocks.order)[basis == "left"]
        # With agents, the nodes' share of the basis is the leading part of its unfolding.
        directions = np.linalg.svd(states.reshape(len(modes.eigenvalues), -1), full_matrices=False)[0][
            :, :size
        ]
    columns = np.column_stack([np.ones(job.undirected.nodes), modes.basis @ directions])
    _, R, order = scipy.linalg.qr(np.linalg.qr(columns)[0].T, mode="economic", pivoting=True)
    return job.clustered(np.abs(np.linalg.solve(R[:, :nodes], R)).argmax(axis=0)[np.argsort(order)])


def _irka(job: Job, term: Term, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The right and left bases of tangential IRKA on the non-consensus part."""
    blocks, dual, n = term.blocks, term.dual(), term.states
    A, B, C = (
        sp.block_diag([*map(sp.coo_array, blocks.A)], "csr"),
        np.kron(term.f, blocks.B),
        np.kron(term.h, blocks.C),
    )
    V = W = scipy.linalg.eigh(term.cross_gramian(term), subset_by_index=(n - order, n - 1))[1]
    before = np.zeros(order, complex)
    for _ in range(100):
        projector = np.linalg.lstsq(W.T @ V, W.T)[0]
        poles, X = np.linalg.eig(projector @ (A @ V))
        if np.allclose(np.sort_complex(poles), before, rtol=_SETTLED, atol=0):
            return V, W
        before, shifts = np.sort_complex(poles), np.abs(poles.real) - 1j * poles.imag
        V, W = (
            _krylov(term, shifts, B @ np.linalg.solve(X, projector @ B).T),
            _krylov(dual, shifts, C.T @ (C @ V) @ X),
        )
    job.notes.append("IRKA did not settle in 100 steps; its last basis was used.")
    return V, W


def _krylov(term: Term, shifts: np.ndarray, sides: np.ndarray) -> np.ndarray:
    blocks = term.blocks
    shifted = shifts[:, None, None, None] * np.eye(blocks.order) - blocks.A
    columns = (
        np.linalg.solve(shifted, sides.T.reshape(len(shifts), len(blocks), -1, 1)).reshape(len(shifts), -1).T
    )
    return np.linalg.qr(np.where(shifts.imag < 0, columns.imag, columns.real))[0]


METHOD = Method(run, "pivoted QR on IRKA's right or left basis", analysis=ModalAnalysis.of)
