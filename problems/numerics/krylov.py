"""Galerkin projection of (M, L, F) on a rational Krylov space, grown until an error bound is met.

With R = LV − MVΛ and the projected state x, the state error is (zM + L)⁻¹Rx, where z = 1/g(iω) lies in the
right half plane for a passive agent g. There ‖(zM + L)⁻¹r‖ ≤ ‖L⁺r‖ in the M-norm, so L⁺Rx bounds the error at
every frequency. R has about as low a rank as F, so that bound takes only a few more solves.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import psutil
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from problems.numerics.blocks import Blocks, Matrices
from problems.numerics.dense import EPS, Matrix, dense, fewer_rows, norm_bound
from problems.numerics.graph import Edges, components, consensus_basis, gram_of_product, resolve_slow_modes
from problems.numerics.shifted import Solver, choose_solver, grounded_solver, positive_definite_solver

_MOST_COLUMNS = 2400
_SEVERAL_FACTORS_FIT = 400_000  # nodes
_WELL_CONDITIONED = 1e-8  # a block's Gram matrix resolves squared lengths down to this share
_NOT_NEW = 1e-13  # of a unit vector: what rounding leaves of a direction that the basis has
_SQUARED_LEAK = 1e-18  # what rounding leaks from the consensus is no signal to converge on
_LEAST_SEEN = 1e-3  # outputs that see a smaller share of the state tighten the aim no further
_BEST_ACCURACY = 1e-10  # of the state: the solves give no more


class RitzModel(NamedTuple):
    eigenvalues: np.ndarray
    basis: np.ndarray
    residual: np.ndarray  # maps the modal state to a signal as large as L⁺Rx
    state_error: float  # the H2 bound on the state's error, relative to the state
    shortfall: float  # that bound over what was asked


def project(
    L: Matrix,
    masses: np.ndarray,
    F: Matrix,
    H: sp.csr_array | None,
    agent: Matrices,
    accuracy: float,
    progress: Callable[[str], None],
) -> RitzModel:
    """Ritz pairs whose output is within `accuracy` of the network's, relatively and in H2, if memory allows."""
    space = _Space(sp.csr_array(L), masses, dense(F), H)
    steps = int(np.ceil(2.9 * np.log10(1 / accuracy)))
    shifts = space.first_shifts()
    space.grow(np.inf, steps * 2 // 3)
    # The next matrix is factorised on another core while this one's solves run.
    helper = ThreadPoolExecutor(1)
    try:
        ahead = len(masses) <= _SEVERAL_FACTORS_FIT and space.kind == "supernodal"
        pending = {shift: helper.submit(space.factorise, shift) for shift in shifts[1::2] if ahead}
        for count, shift in enumerate(shifts, 1):
            progress(f"Krylov space, shift {count} of {len(shifts)}")
            if shift in pending:
                space.solvers[shift] = pending.pop(shift).result()
            space.grow(shift, steps)
    finally:
        helper.shutdown(wait=False, cancel_futures=True)
    history: list[float] = []
    while True:
        found = space.assess(agent, accuracy)
        progress(f"Krylov space of {space.size} vectors, accuracy {found.state_error:.1e}")
        history.append(found.shortfall)
        stalled = len(history) > 6 and history[-1] > 0.7 * history[-6]
        if found.shortfall <= 1 or stalled or not space.can_grow:
            return found
        wanted, more = space.weakest_shifts(found), int(np.clip(2 * np.log10(found.shortfall) + 2, 3, steps))
        del found
        for shift in wanted:
            space.grow(shift, more)


class _Space:
    """Orthonormal rows in the coordinates M^½x, orthogonal to the consensus modes."""

    def __init__(self, L: sp.csr_array, masses: np.ndarray, F: np.ndarray, H: sp.csr_array | None) -> None:
        n = len(masses)
        self.L, self.masses, self.root, self.F, self.H = L, masses, np.sqrt(masses), F, H
        self.groups, self.gradient = components(L), Edges.of(L).gradient()
        self.null = sp.diags_array(self.root) @ consensus_basis(self.groups, masses)
        self.kind = choose_solver(L + sp.eye_array(n))
        self.fastest = 2 * float((L.diagonal() / masses).max())
        self.solvers: dict[float, Solver] = {}
        # With few outputs, the space serves the observability Gramian too.
        both = H is not None and H.shape[0] <= 12 and n * (H.shape[0] + F.shape[1]) <= 2_000_000
        start = np.vstack([F.T, dense(H)]) if both else F.T
        fits = int(psutil.virtual_memory().total * 0.25 / (8 * n))
        if fits < 12 * len(start):
            raise MemoryError(
                f"the Krylov space needs over {12 * len(start) * n * 32 / 1e9:.0f} GB; use fewer inputs"
            )
        self.rows, self.size = np.empty((min(fits, _MOST_COLUMNS, n, 400 * len(start)), n)), 0
        self._append(start / self.root)
        if not self.size:  # nothing but the consensus is driven; any space gives the scale of the modes
            self._append(np.random.default_rng(0).standard_normal((1, n)))
        self.width = len(self.last)

    @property
    def can_grow(self) -> bool:
        return 0 < len(self.last) <= len(self.rows) - self.size

    def first_shifts(self) -> list[float]:
        """Log-spaced down to about λ₂, which the Rayleigh quotient of a distance function estimates."""
        if not self.fastest:
            return []
        lengths = abs(self.L).power(-1)
        far = np.nan_to_num(dijkstra(lengths, indices=int(np.argmax(self.L.diagonal()))), posinf=0)
        far = self._deflate((far * self.root)[None])[0]
        slowest = np.sum((self.gradient @ (far / self.root)) ** 2) / (far @ far)
        count = int(np.clip(np.ceil(np.log(self.fastest / slowest) / np.log(100)), 1, 8))
        return [*np.geomspace(self.fastest, slowest, count + 1)[1:-1].tolist(), 0.0]

    def factorise(self, shift: float) -> Solver:
        if shift == 0:
            return grounded_solver(self.L, self.groups, self.kind)
        return positive_definite_solver(self.L + sp.diags_array(shift * self.masses), self.kind)

    def _solver(self, shift: float) -> Solver:
        if shift not in self.solvers:
            if len(self.masses) > _SEVERAL_FACTORS_FIT:
                self.solvers.clear()
            self.solvers[shift] = self.factorise(shift)
        return self.solvers[shift]

    def grow(self, shift: float, steps: int) -> None:
        for _ in range(steps):
            if not self.can_grow:
                return
            if shift == np.inf:
                self._append((self.L @ (self.last / self.root).T).T / self.root)
            else:
                self._append(self._solver(shift)((self.last * self.root).T).T * self.root)

    def _deflate(self, block: np.ndarray) -> np.ndarray:
        if self.null.shape[1] == 1:
            return block - np.outer(block @ self.null.data, self.null.data)
        return np.ascontiguousarray(block - (self.null @ (self.null.T @ block.T)).T)

    def _append(self, block: np.ndarray) -> None:
        """Orthogonalise until a pass over all rows removes little: one pass is not enough on real grids.

        The recurrence is short while the shift stays, so the first pass takes the latest rows only.
        """
        lengths = np.sqrt(np.einsum("ij,ij->i", block, block))
        block, rows = block[lengths > 0] / lengths[lengths > 0, None], self.rows[: self.size]
        for count, held in enumerate((rows[-2 * len(block) :], rows, rows, rows)):
            block = self._deflate(block)
            if len(block) <= 2:  # BLAS's matrix product is slow on so thin a block
                for row in block:
                    row -= (held @ row) @ held
            else:
                block -= (block @ held.T) @ held
            values, vectors = np.linalg.eigh(block @ block.T)
            if not values.size:
                break
            if values[0] > max(_WELL_CONDITIONED * values[-1], _NOT_NEW**2):
                block = (vectors / np.sqrt(values)).T @ block
            else:  # nearly dependent, which the Gram matrix cannot resolve
                _, sizes, directions = np.linalg.svd(block, full_matrices=False)
                block = directions[sizes > _NOT_NEW]
            if count and values[0] > 0.25:
                break
        self.last = block
        self.rows[self.size : self.size + len(block)] = block
        self.size += len(block)

    def assess(self, agent: Matrices, accuracy: float) -> RitzModel:
        V = np.empty((len(self.root), self.size))
        slices = [slice(first, first + 4096) for first in range(0, len(V), 4096)]
        for part in slices:
            V[part] = self.rows[: self.size, part].T / self.root[part, None]
        values, rotation = np.linalg.eigh(gram_of_product(self.gradient, V))
        for part in slices:
            V[part] = V[part] @ rotation
        values, V = resolve_slow_modes(self.L, values, V)
        if not self.size:
            return RitzModel(values, V, np.zeros((0, 0)), 0.0, 0.0)

        f, blocks = V.T @ self.F, Blocks.coupled(agent, values)
        if not blocks.decaying.all():  # the caller reports this
            return RitzModel(values, V, np.zeros((0, self.size)), 0.0, 0.0)
        kernel = blocks.inner_products(blocks)
        P = (f @ f.T) * kernel
        leak = _SQUARED_LEAK * np.sum(self.F**2 / self.masses[:, None]) * kernel.diagonal().max()
        state = np.sqrt(np.trace(P) + leak)
        wanted = accuracy * state
        if self.H is not None and (scale := norm_bound(self.H @ sp.diags_array(1 / self.root))):
            output = np.sqrt(max(np.sum(gram_of_product(self.H, V) * P), 0.0))
            wanted = max(accuracy * output / scale, _LEAST_SEEN * wanted, _BEST_ACCURACY * state)
        residual = self._residual(values, V, P, wanted)
        error = np.sqrt(max(np.sum(residual @ P * residual), 0.0) + EPS * np.sum(residual**2 * P.diagonal()))
        return RitzModel(values, V, residual, float(error / (state or 1.0)), float(error / (wanted or 1.0)))

    def _residual(self, values: np.ndarray, V: np.ndarray, P: np.ndarray, wanted: float) -> np.ndarray:
        masses, rng = self.masses[:, None], np.random.default_rng(0)

        def smoothed(W: np.ndarray) -> np.ndarray:
            """M^½L⁺RW."""
            R = self.gradient.T @ (self.gradient @ (V @ W)) - masses * (V @ (values[:, None] * W))
            R = self._deflate(R.T / self.root) * self.root
            return self._deflate(self._solver(0.0)(R.T).T * self.root).T

        probes = rng.standard_normal((len(V), self.width + 1))
        W = np.linalg.qr(V.T @ (self.L @ probes) - values[:, None] * (V.T @ (masses * probes)))[0]
        # Rounding and inexact solves raise the rank of R. Typical states show whether that matters.
        sizes, directions = np.linalg.eigh(P)
        states = directions * np.sqrt(np.abs(sizes)) @ rng.standard_normal((self.size, 2))
        columns = smoothed(np.hstack([W, states - W @ (W.T @ states)]))
        residual = fewer_rows(columns[:, :-2]) @ W.T
        found = np.sqrt(abs(np.sum(residual @ P * residual)))
        if found > 3 * wanted or np.linalg.norm(columns[:, -2:]) <= 0.01 * wanted:
            # The missed part is sampled, not bounded, so it is counted thirty times over.
            return residual * (1 + 30 * np.linalg.norm(columns[:, -2:]) / (found or 1.0))
        return fewer_rows(smoothed(np.eye(self.size)))

    def weakest_shifts(self, found: RitzModel) -> list[float]:
        """Up to three shifts, where most of the error lies; one that is already factorised serves if near."""
        slowest, f = found.eigenvalues[0], found.basis.T @ self.F
        grid = np.geomspace(slowest, self.fastest, 40)
        errors = np.array(
            [
                z * np.linalg.norm(found.residual @ (f / (1j * z + found.eigenvalues[:, None]))) ** 2
                for z in grid
            ]
        )
        shifts: list[float] = []
        enough = 0.3 * errors.max() / found.shortfall**2
        while len(shifts) < 3 and errors.max() > enough:
            z = float(grid[np.argmax(errors)])
            near = [shift for shift in self.solvers if z / 8 < shift < 8 * z]
            shifts.append(
                0.0 if z < 8 * slowest else np.inf if z > self.fastest / 8 else near[0] if near else z
            )
            errors[(grid > z / 30) & (grid < 30 * z)] = 0
        return sorted(set(shifts or [0.0]), reverse=True)
