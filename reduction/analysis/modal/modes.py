"""A network in modal coordinates, without its consensus modes."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

import lmi
from lmi.solvers.threads import one_blas_thread
from problems.network_gramian import NetworkGramian
from problems.numerics.blocks import Blocks
from problems.numerics.cancellation import joint_outputs
from problems.numerics.dense import EPS, TINY, Matrix, dense, norm_bound, square_root
from problems.numerics.graph import Edges, gram_of_product, spectrum
from problems.numerics.weighted_error import WeightedError
from reduction.analysis.context import Progress, Solve
from reduction.analysis.lasting import synchronizes_on_any_graph
from reduction.analysis.modal.system import ModalSystem, Term
from reduction.errors import CheckFailed, NotApplicable, Unsettled
from reduction.networks.network import Network

DENSE_LIMIT = 3000
_ALWAYS_DENSE_STATES, _ALWAYS_DENSE_NODES = 500, 200
_FEW_PORTS = 12
# Relative H2 accuracies of the Krylov route. A sketch's spread is larger than its aim, and small networks can afford more.
_AIM_OF_SKETCH, _AIM_IF_SMALL, _AIM = 3e-3, 1e-7, 4e-5
_MODAL_ROUNDING = 1e-11  # of the state's norm: what the eigenvectors' residuals leave
_CONSENSUS_LEAK = 1e-13  # inputs along the consensus leak this share into the slowest mode by rounding alone


@dataclass(frozen=True, eq=False)
class Modes:
    """M-orthonormal vectors `basis` with `eigenvalues`, and the modal inputs f = basisᵀF.

    On the dense route these are all the modes. On the Krylov route they are Ritz pairs, and `residual` maps
    the modal state to a signal that is, at every frequency, at least as large as the M-norm of the state's
    error. With `probes`, F stands for F·probes and every figure is an estimate.
    """

    network: Network
    eigenvalues: np.ndarray
    basis: np.ndarray
    f: np.ndarray
    residual: np.ndarray | None = None
    probes: np.ndarray | None = None

    @classmethod
    def exact(cls, network: Network) -> "Modes":
        """All the modes, by a dense eigenvalue decomposition."""
        eigenvalues, V = spectrum(network.L, network.masses)
        return cls(network, eigenvalues, V, (network.F.T @ V).T)

    @cached_property
    def blocks(self) -> Blocks:
        """Modes too slow to resolve get the least rate that is. They serve the search, and `rounding` is infinite."""
        return self._own_blocks.hastened() if self._hastened else self._own_blocks

    @cached_property
    def _own_blocks(self) -> Blocks:
        return Blocks.coupled(self.network.agent.matrices, self.eigenvalues)

    @cached_property
    def _hastened(self) -> bool:
        return not self._own_blocks.decaying.all() and synchronizes_on_any_graph(self.network.agent)

    @cached_property
    def kernel(self) -> np.ndarray:
        """The H2 inner products of the modes: 1/(λᵢ + λⱼ) for single integrators."""
        return self.blocks.inner_products(self.blocks)

    @cached_property
    def input_gram(self) -> np.ndarray:
        return self.f @ self.f.T

    @cached_property
    def output_gram(self) -> np.ndarray:
        h = self.compact_outputs
        return h.T @ h

    @cached_property
    def compact_outputs(self) -> np.ndarray:
        """h = H·basis, rotated to few rows."""
        return self.outputs_beside(sp.csr_array((self.network.H.shape[0], 0)))[0]

    def outputs_beside(self, other: sp.csr_array, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """H·basis and `other`, both rotated alike to few rows."""
        return joint_outputs(self.network.H, self.basis, other, exact, lambda: self._squared_outputs)

    @cached_property
    def _squared_outputs(self) -> np.ndarray:
        return gram_of_product(self.network.H, self.basis)

    @cached_property
    def system(self) -> ModalSystem:
        """The non-consensus part, up to a rotation of its outputs."""
        return self.seen_through(self.compact_outputs)

    @cached_property
    def norm(self) -> float:
        """The H2 norm of the non-consensus part."""
        return self.system.h2_norm()

    @cached_property
    def state_accuracy(self) -> float:
        """A bound on the M-weighted H2 distance between these modes' state and the network's."""
        return self.rounding[0] + (
            0.0 if self.residual is None else self.seen_through(self.residual).h2_norm()
        )

    @cached_property
    def rounding(self) -> tuple[float, float]:
        """What rounding alone may do to the M-weighted state, in H2 and in H∞."""
        if self._hastened:
            return np.inf, np.inf
        F, drive = self.network.F, np.linalg.norm(self.f, axis=1)
        leak = _CONSENSUS_LEAK * np.sqrt((F**2).sum(axis=1) @ (1 / self.network.masses))
        # An eigenvalue is off by a share of the largest among which it was computed.
        off = np.minimum(10 * EPS * self.eigenvalues.max(initial=0.0), _MODAL_ROUNDING * self.eigenvalues)
        h2, hinf = (
            float(
                np.linalg.norm((_MODAL_ROUNDING * norms + moved) * (drive + TINY))
                + leak * norms.max(initial=0.0)
            )
            for norms, moved in zip(self.blocks.norms, self.blocks.rounding(off), strict=True)
        )
        return h2, hinf

    @cached_property
    def output_scale(self) -> float:
        """A bound on ‖HM^−½‖."""
        return norm_bound(self.network.H @ sp.diags_array(self.network.masses**-0.5))

    def seen_through(self, h: np.ndarray) -> ModalSystem:
        return ModalSystem(Term(self.blocks, self.f, h))

    def factor(self, observability: bool = False) -> np.ndarray:
        """X with XXᵀ the modal Gramian. Row i of basis·X is node i's point."""
        gramian = (self.output_gram if observability else self.input_gram) * self.kernel
        # For a Krylov space's few modes, waking BLAS's threads can take fifty times as long as the work.
        with nullcontext() if self.residual is None else one_blas_thread():
            return square_root(gramian, cut=EPS)

    def probed(self, F: Matrix) -> np.ndarray:
        """Another network's inputs, under the same sketch."""
        return dense(F if self.probes is None else F @ self.probes)

    def weighted_error(self, reduced: Network) -> WeightedError:
        """The error of a clustered network, as a function of its weights."""
        F = self.probed(reduced.F)
        return WeightedError(
            self.eigenvalues,
            self.norm**2,
            self.f @ F.T,
            ((reduced.H.T @ self.network.H) @ self.basis).T,
            F @ F.T,
            dense(reduced.H.T @ reduced.H),
            reduced.masses,
            Edges.of(reduced.L),
            reduced.agent.matrices,
        )


def require_synchronization(modes: Modes) -> Modes:
    if not modes.blocks.decaying.all():
        worst = modes.blocks.poles.real.max(axis=1).argmax()
        raise Unsettled(
            f"the network does not synchronize: at the Laplacian eigenvalue λ = {modes.eigenvalues[worst]:.4g}, "
            f"A − λBC has an eigenvalue with real part {modes.blocks.poles[worst].real.max():.3g}. "
            "Change the agent or scale the weights"
        )
    return modes


def is_sketched(network: Network) -> bool:
    """Whether the inputs are too many, so that random probes stand for them."""
    n, p = network.F.shape
    return n > DENSE_LIMIT and p > (40 if n < 100_000 else _FEW_PORTS)


def find_modes(
    network: Network,
    solve: Solve = lmi.solve,
    seed: int = 0,
    progress: Progress | None = None,
    aim: float | None = None,
) -> Modes:
    """The modes of an undirected network, by the route that suits its size. `aim` sharpens the sparse one."""
    n, p = network.F.shape
    few = p <= _FEW_PORTS
    large = n > DENSE_LIMIT or (
        few and n * network.agent.order > _ALWAYS_DENSE_STATES and n > _ALWAYS_DENSE_NODES
    )
    if large and not network.agent.is_passive:
        if n > DENSE_LIMIT:
            raise NotApplicable(
                f"past {DENSE_LIMIT} nodes the agent must be passive, and no storage matrix was found for it"
            )
        large = False
    probes = None
    if is_sketched(network):
        count = int(np.clip(1_500_000 // n, 4, 24))
        probes = np.random.default_rng(seed).standard_normal((p, count)) / np.sqrt(count)
    F = network.F if probes is None else network.F @ probes
    problem = NetworkGramian(
        network.L,
        network.masses,
        F,
        H=network.H,
        agent=network.agent.matrices,
        accuracy=aim
        or (_AIM_OF_SKETCH if probes is not None else _AIM_IF_SMALL if n <= DENSE_LIMIT else _AIM),
        progress=progress,
    )
    solution = solve(problem, route="krylov" if large else "modal")
    if large and not solution.solved and n <= DENSE_LIMIT and probes is None and not aim:
        solution, large = solve(problem, route="modal"), False
    if not solution.solved:
        raise CheckFailed(
            f"the network's {'Krylov space' if large else 'eigenvectors'} failed the recheck: its weights over its "
            "masses span too wide a range. Merge the nodes of its stiffest edges, or drop its weakest"
        )
    V = solution["basis"]
    return Modes(network, solution["eigenvalues"], V, (F.T @ V).T, solution.candidate.get("residual"), probes)
