"""Galerkin projection of (M, L, F) on a rational Krylov space, grown until an error bound is met.

With R = LV − MVΛ and the projected state x, the state error is (zM + L)⁻¹Rx, where z = 1/g(iω) lies in the
right half plane for a passive agent g. There ‖(zM + L)⁻¹r‖ ≤ ‖L⁺r‖ in the M-norm, so L⁺Rx bounds the error at
every frequency. R has about as low a rank as F, so that bound takes only a few more solves.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import psutil
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from lmi.deadlines import check_deadline
from lmi.solvers.threads import one_blas_thread
from problems.numerics.basis import Basis
from problems.numerics.blocks import Blocks, Matrices
from problems.numerics.dense import EPS, Matrix, dense, fewer_rows, norm_bound
from problems.numerics.graph import Edges, components, consensus_basis, gram_of_product, resolve_slow_modes
from problems.numerics.lanczos import LanczosBasis
from problems.numerics.shifted import ShiftedSolvers

_MOST_COLUMNS = 2400
_MEMORY_SHARE = 0.4  # that the basis may take
_ENTRIES_AT_ONCE = 1_200_000
# Shares of the steps that ADI's rate calls for: at the top of the spectrum, at inner shifts, and at shift 0.
_TOP, _INNER, _BOTTOM = 1.6, 1.15, 0.65
_ABOVE_DRIVEN = 2.0  # the top shift, over the fastest rate that the inputs are seen to excite
_SPARSE_SPECTRUM = 0.5  # of a step's new part, over what it is where the eigenvalues lie close together
_NARROW = 1e6  # a wider spread of rates makes the error bound so much more cautious
_GALERKIN = 0.8  # the power of that number: the more steps, the more a projection gains on ADI
_SQUARED_LEAK = 1e-18  # what rounding leaks from the consensus is no signal to converge on
_LEAST_SEEN = 1e-3  # outputs that see a smaller share of the state tighten the aim no further
_NEAR_ROUNDING = 1e-7  # of the state: a bound this small that stops falling is held up by rounding
_BEST_ACCURACY = 1e-10  # of the state: the solves give no more


class RitzModel(NamedTuple):
    eigenvalues: np.ndarray
    basis: np.ndarray
    residual: np.ndarray  # maps the modal state to a signal as large as L⁺Rx
    state_error: float  # the H2 bound on the state's error, relative to the state
    shortfall: float  # that bound over what was asked


class _Assessment(NamedTuple):
    """Ritz pairs, as combinations of the space's vectors."""

    eigenvalues: np.ndarray
    rotation: np.ndarray
    f: np.ndarray
    residual: np.ndarray
    state_error: float = 0.0
    shortfall: float = 0.0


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
    with one_blas_thread():
        space = _Space(sp.csr_array(L), masses, dense(F), H)
        found = _grown(space, agent, accuracy, progress)
        basis, root = space.basis, space.root
        del space  # and with it the factors
        V = basis.as_columns(found.rotation)
    if np.any(root != 1):
        V /= root[:, None]
    return RitzModel(found.eigenvalues, V, found.residual, found.state_error, found.shortfall)


def _grown(space: "_Space", agent: Matrices, accuracy: float, progress: Callable[[str], None]) -> _Assessment:
    space.follow(space.schedule(accuracy), progress, at_most=True)
    history: list[float] = []
    while True:
        found = space.assess(agent, accuracy)
        progress(f"Krylov space of {space.basis.size} vectors, accuracy {found.state_error:.1e}")
        history.append(found.shortfall)
        rounds = 3 if found.state_error < _NEAR_ROUNDING else 6
        stalled = len(history) > rounds and history[-1] > 0.7 * history[-rounds]
        if found.shortfall <= 1 or stalled or not space.basis.can_grow:
            return found
        more = int(np.clip(2 * np.log10(found.shortfall) + 2, 3, 12))
        space.follow(dict.fromkeys(space.weakest_shifts(found), more), progress)


class _Space:
    """Nearly orthonormal rows in the coordinates M^½x, orthogonal to the consensus modes."""

    def __init__(self, L: sp.csr_array, masses: np.ndarray, F: np.ndarray, H: sp.csr_array | None) -> None:
        n, groups = len(masses), components(L)
        self.solvers = ShiftedSolvers(L, masses, groups)
        if self.solvers.kind == "ldl":
            self.solvers.expect([0.0])  # for `_slowest`
        self.L, self.root = L, np.sqrt(masses)
        self._symmetric = symmetric = _scaled(L, 1 / self.root)
        inputs = F.T / self.root
        self.outputs = outputs = sp.csr_array((0, n) if H is None else H / self.root)
        null = sp.csr_array(consensus_basis(groups, masses) * self.root[:, None])
        self.fastest = 2 * float((L.diagonal() / masses).max())
        # With few outputs, the space serves the observability Gramian too.
        both = H is not None and H.shape[0] <= 12 and n * (H.shape[0] + F.shape[1]) <= 2_000_000
        start = np.vstack([inputs, dense(outputs)]) if both else inputs
        fits = int(psutil.virtual_memory().total * _MEMORY_SHARE / (8 * n))
        if fits < 12 * len(start):
            needed = 12 * len(start) * 8 * n / _MEMORY_SHARE
            raise MemoryError(f"the Krylov space needs over {needed / 1e9:.0f} GB; use fewer inputs")
        # The last block of a space that fills up needs room, though only a part of it is new.
        self.basis = LanczosBasis(null, min(fits, _MOST_COLUMNS, n + len(start), 400 * len(start)))
        self._strain = _Projection(self.basis, lambda columns: symmetric @ columns)
        self._seen = _Projection(self.basis, lambda columns: outputs.T @ (outputs @ columns))
        self.basis.extend(start.copy())
        if not self.basis.size:  # nothing but the consensus is driven; any space gives the scale of the modes
            self.basis.extend(np.random.default_rng(0).standard_normal((1, n)))
        self.width = len(self.basis.last)
        # The first block is orthonormal and spans all of the inputs that is not consensus.
        self._inputs, self._squared_inputs = self.basis.products(inputs), np.sum(inputs**2)

    @cached_property
    def gradient(self) -> sp.csr_array:
        return Edges.of(self.L).gradient()

    def _times_laplacian(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self._symmetric @ row for row in rows])

    def schedule(self, accuracy: float) -> dict[float, float]:
        """Shifts that are log-spaced over the rates that the inputs excite, and the steps to take at each."""
        if not self.fastest or not self.basis.can_grow:
            return {}
        # The stiffest edges of a grid are seldom near an input, and then only follow their neighbours.
        driven, slowest = self._driven(), self._slowest
        # Products with L serve the top of the spectrum. They reach less far down than solves, as if from higher up.
        polynomial = max(4 * driven[0], 2 * slowest) >= self.fastest
        top = self.fastest if polynomial else min(self.fastest, max(_ABOVE_DRIVEN * driven[-1], 2 * slowest))
        count = int(np.clip(np.ceil(np.log(top / slowest) / np.log(self.solvers.spacing)), 1, 16))
        edges = np.geomspace(3 * top if polynomial else top, slowest, count + 1)
        # The modes halfway between two shifts are the last to be resolved.
        halfway = np.sqrt(edges[count // 2] * edges[count // 2 + 1])
        kept = np.prod(np.abs(edges - halfway) / (edges + halfway))
        aim = accuracy / np.clip(top / slowest / _NARROW, 1, 100)
        steps = float(np.clip((np.log(aim) / np.log(max(kept, EPS))) ** _GALERKIN, 1, 40))
        shares = (
            {np.inf if polynomial else top: _TOP}
            | dict.fromkeys(edges[1:-1].tolist(), _INNER)
            | {0.0: _BOTTOM}
        )
        if polynomial and self.solvers.bulky:  # these steps can wait until only one factor is left
            shares[np.inf] = shares.pop(np.inf)
        return {shift: share * steps for shift, share in shares.items()}

    def _driven(self) -> list[float]:
        """‖Lᵏx‖^(1/k) of the inputs for k = 1 to 4, which rises towards the fastest rate that they excite."""
        rows, rates = self.basis.last, []
        for power in range(1, 5):
            rows = self._times_laplacian(rows) / self.fastest
            rates.append(self.fastest * float(np.vecdot(rows, rows).max()) ** (0.5 / power))
        return rates

    @cached_property
    def _slowest(self) -> float:
        """A Rayleigh quotient that estimates λ₂: of a distance function, or by inverse iteration where that is cheap."""
        if self.solvers.kind == "supernodal":
            far = dijkstra(abs(self.L).power(-1), indices=int(np.argmax(self.L.diagonal())))
            x = self.basis.deflate((np.nan_to_num(far, posinf=0) * self.root)[None])
        else:
            x = self.basis.deflate(np.random.default_rng(0).standard_normal((1, len(self.root))))
            for _ in range(2):
                x = self.basis.deflate(self._solved(0.0, x / np.linalg.norm(x)))
        return max(float(np.vdot(x, self._times_laplacian(x)) / np.vdot(x, x)), EPS * self.fastest)

    def _solved(self, shift: float, rows: np.ndarray) -> np.ndarray:
        solved = self.solvers.solve(shift, (rows * self.root).T).T
        solved *= self.root
        return solved

    def follow(
        self, steps: dict[float, float], progress: Callable[[str], None], at_most: bool = False
    ) -> None:
        """Take these steps at each shift, while the next one is factorised. The assessment will need shift 0."""
        for done, shift in enumerate(shifts := list(steps)):
            progress(f"Krylov space, shift {done + 1} of {len(shifts)}")
            self.solvers.expect([later for later in (*shifts[done:], 0.0) if later < np.inf])
            if self.basis.can_grow:  # work that can be done while waiting for a factor
                self.basis.foresee(self._image(shift))
            self._grow(shift, steps[shift], at_most)

    def _image(self, shift: float) -> np.ndarray:
        """The coefficients of what a step at this shift makes of the last block, as far as the space tells."""
        strain, identity = self._strain(), np.eye(self.basis.size)
        last = identity[:, -len(self.basis.last) :]
        if shift == np.inf:
            return strain @ last
        return np.linalg.solve(strain + max(shift, EPS * self.fastest) * identity, last)

    def _grow(self, shift: float, steps: float, at_most: bool) -> None:
        step = self._times_laplacian if shift == np.inf else partial(self._solved, shift)
        # At shift 0, λ₂ takes the shift's place. That is bolder, and pays only where a further round is cheap.
        rate = self._slowest if not shift and self.solvers.kind == "ldl" else shift
        while steps > 0 and self.basis.can_grow:
            check_deadline()
            new = self.basis.extend(step(self.basis.last))
            steps -= 1
            # Where eigenvalues lie close together, a step's new part has length 1/(4·shift). Where it is much
            # shorter they are few, and the step has done the work of several.
            if at_most and 0 < 4 * rate * new < _SPARSE_SPECTRUM:
                steps -= np.log(_SPARSE_SPECTRUM / (4 * rate * new))

    def _states(self, coefficients: np.ndarray) -> np.ndarray:
        """A column of the nodes' states for each column of coefficients."""
        states = self.basis.combined(coefficients.T, "F")
        states /= self.root
        return states.T

    def assess(self, agent: Matrices, accuracy: float) -> _Assessment:
        """The Ritz vectors are not formed: they would double the memory, and the space may have to grow again."""
        gram = self.basis.gram()
        values, rotation = resolve_slow_modes(
            lambda slow: gram_of_product(self.gradient, self._states(slow)),
            *scipy.linalg.eigh(self._strain(), gram),
        )
        f = (self._inputs @ gram[: self.width] @ rotation).T
        blocks = Blocks.coupled(agent, values)
        if not len(values) or not blocks.decaying.all():  # the caller reports the latter
            return _Assessment(values, rotation, f, np.zeros((0, len(values))))
        kernel = blocks.inner_products(blocks)
        P = (f @ f.T) * kernel
        state = np.sqrt(np.trace(P) + _SQUARED_LEAK * self._squared_inputs * kernel.diagonal().max())
        wanted = accuracy * state
        if (seen := self._seen_share(rotation @ P @ rotation.T)) is not None:
            wanted = max(accuracy * seen, _LEAST_SEEN * wanted, _BEST_ACCURACY * state)
        residual = self._residual(values, rotation, P, wanted)
        error = np.sqrt(max(np.sum(residual @ P * residual), 0.0) + EPS * np.sum(residual**2 * P.diagonal()))
        shares = float(error / (state or 1.0)), float(error / (wanted or 1.0))
        return _Assessment(values, rotation, f, residual, *shares)

    def _seen_share(self, gramian: np.ndarray) -> float | None:
        """The outputs' H2 norm over their gain from the state. None if there is no output to go by."""
        if not (scale := norm_bound(H := self.outputs)):
            return None
        if H.nnz == H.shape[0] == H.shape[1] and np.all(np.abs(H.diagonal()) == scale):
            return float(np.sqrt(abs(np.trace(gramian))))
        return float(np.sqrt(max(np.sum(self._seen() * gramian), 0.0)) / scale)

    def _residual(self, values: np.ndarray, rotation: np.ndarray, P: np.ndarray, wanted: float) -> np.ndarray:
        rng, size = np.random.default_rng(0), len(values)

        def smoothed(W: np.ndarray) -> np.ndarray:
            """M^½L⁺RW."""
            R = self.basis.combined((rotation @ (values[:, None] * W)).T)
            for row, state in zip(R, self._states(rotation @ W).T, strict=True):
                row[:] = self.gradient.T @ (self.gradient @ state) / self.root - row
            return self.basis.deflate(self._solved(0.0, self.basis.deflate(R))).T

        probes = rng.standard_normal((self.width + 1, len(self.root)))
        plain, strained = np.vsplit(
            self.basis.products(np.vstack([probes, self._times_laplacian(probes)])) @ rotation, 2
        )
        W = np.linalg.qr((strained - values * plain).T)[0]
        # Rounding and inexact solves raise the rank of R. Typical states show whether that matters.
        sizes, directions = np.linalg.eigh(P)
        states = directions * np.sqrt(np.abs(sizes)) @ rng.standard_normal((size, 2))
        within, beyond = np.hsplit(smoothed(np.hstack([W, states - W @ (W.T @ states)])), [W.shape[1]])
        residual, missed = fewer_rows(within) @ W.T, np.linalg.norm(beyond)
        found = np.sqrt(abs(np.sum(residual @ P * residual)))
        if found > 3 * wanted or missed <= 0.01 * wanted:
            # The missed part is sampled, not bounded, so it is counted thirty times over.
            return residual * (1 + 30 * missed / (found or 1.0))
        return fewer_rows(smoothed(np.eye(size)))

    def weakest_shifts(self, found: _Assessment) -> list[float]:
        """Up to three shifts, where most of the error lies; one that is already factorised serves if near."""
        slowest = found.eigenvalues[0]
        grid = np.geomspace(slowest, self.fastest, 40)
        errors = np.array(
            [
                z * np.linalg.norm(found.residual @ (found.f / (1j * z + found.eigenvalues[:, None]))) ** 2
                for z in grid
            ]
        )
        shifts: list[float] = []
        enough = 0.3 * errors.max() / found.shortfall**2
        while len(shifts) < 3 and errors.max() > enough:
            z = float(grid[np.argmax(errors)])
            near = [shift for shift in self.solvers.ready if z / 8 < shift < 8 * z]
            shifts.append(
                0.0 if z < 8 * slowest else np.inf if z > self.fastest / 8 else near[0] if near else z
            )
            errors[(grid > z / 30) & (grid < 30 * z)] = 0
        return sorted(set(shifts or [0.0]), reverse=True)


def _scaled(L: sp.csr_array, scale: np.ndarray) -> sp.csr_array:
    """With rows and columns times `scale`. It shares what it can, as memory is shortest while the space grows."""
    if np.all(scale == 1):
        return L
    data = L.data * scale[L.indices] * scale.repeat(np.diff(L.indptr))
    return sp.csr_array((data, L.indices, L.indptr), shape=L.shape)


class _Projection:
    """A symmetric operator in a basis. It takes columns, and each call adds the entries of the vectors that are new."""

    def __init__(self, basis: Basis, times: Callable[[np.ndarray], np.ndarray]) -> None:
        self._basis, self._times, self._matrix = basis, times, np.zeros((0, 0))

    def __call__(self) -> np.ndarray:
        basis, known = self._basis, len(self._matrix)
        lower, height = np.zeros((basis.size, basis.size)), max(_ENTRIES_AT_ONCE // basis.length, 4)
        lower[:known, :known] = self._matrix
        for first in range(known, basis.size, height):
            last = min(first + height, basis.size)
            lower[first:last, :last] = basis.products(self._times(basis.columns(first, last)).T, 0, last)
        self._matrix = np.where(np.tri(basis.size, dtype=bool), lower, lower.T)
        return self._matrix
