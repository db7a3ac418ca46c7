"""The survey's network model."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.blocks import INTEGRATOR, Matrices
from problems.numerics.graph import Edges, components, indicator, laplacian
from reduction.errors import InputError
from reduction.networks.agent import Agent
from reduction.networks.arrays import read_only, real_sparse


class Network:
    """(M⊗I)ẋ = (M⊗A − L⊗BC)x + (F⊗B)u, y = (H⊗C)x.

    `L` is a Laplacian, `inputs` is F, `outputs` is H and `masses` is the diagonal of M. They may be dense or
    sparse; `L`, `F` and `H` are kept as sparse copies. The defaults are single integrators, unit masses,
    every node an input and an output, and labels "1" to "n".
    """

    L: sp.csr_array
    F: sp.csr_array
    H: sp.csr_array
    masses: np.ndarray
    agent: Agent
    directed: bool
    _labels: tuple[str, ...] | None

    def __init__(
        self,
        L: Any,
        inputs: Any = None,
        outputs: Any = None,
        masses: Any = None,
        agent: Agent | None = None,
        labels: Iterable[Any] | None = None,
    ) -> None:
        L, directed = _checked_laplacian(L)
        n = L.shape[0]
        F = real_sparse("F", sp.eye_array(n) if inputs is None else inputs)
        H = real_sparse("H", sp.eye_array(n) if outputs is None else outputs, vector_as=(1, -1))
        if F.shape[0] != n or not F.shape[1]:
            raise InputError(
                f"F has shape {F.shape}; it needs {n} rows, one per node, and a column per input"
            )
        if H.shape[1] != n or not H.shape[0]:
            raise InputError(
                f"H has shape {H.shape}; it needs {n} columns, one per node, and a row per output"
            )
        if agent is not None and not isinstance(agent, Agent):
            raise InputError("agent must be an Agent(A, B, C)")
        names = None if labels is None else tuple(map(str, labels))
        if names is not None and not len(names) == len(set(names)) == n:
            raise InputError(f"there are {len(set(names))} distinct labels for {n} nodes; give each node one")
        vars(self).update(
            L=L,
            F=F,
            H=H,
            masses=_checked_masses(masses, n),
            agent=agent or Agent(*INTEGRATOR),
            directed=directed,
            _labels=names,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Network is immutable; use replace()")

    def __repr__(self) -> str:
        return (
            f"Network({self.nodes} nodes, {self.edge_count} {'arcs' if self.directed else 'edges'}, "
            f"{self.F.shape[1]} inputs, {self.H.shape[0]} outputs, agents of order {self.agent.order})"
        )

    def _repr_html_(self) -> str:
        more = ", …" if self.nodes > 10 else ""
        return f"<p><b>{escape(repr(self))}</b><br>Nodes: {escape(', '.join(self.labels[:10]))}{more}</p>"

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.L.shape[0]

    @property
    def edge_count(self) -> int:
        """The number of edges, or of arcs in a directed network."""
        return int(np.sum(self.L.data < 0)) // (1 if self.directed else 2)

    @property
    def M(self) -> sp.csr_array:
        """The diagonal matrix of masses."""
        return sp.diags_array(self.masses, format="csr")

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each node's name."""
        return self._labels or tuple(map(str, range(1, self.nodes + 1)))

    @cached_property
    def components(self) -> np.ndarray:
        """Each node's weak component, numbered from 0."""
        return read_only(components(self.L))

    @property
    def component_count(self) -> int:
        """The number of weak components."""
        return int(self.components.max()) + 1

    def indices(self, labels: Iterable[Any]) -> np.ndarray:
        """The positions of the nodes with these labels."""
        position = {label: index for index, label in enumerate(self.labels)}
        try:
            return np.array([position[str(label)] for label in labels], dtype=int)
        except KeyError as error:
            known = ", ".join(map(repr, self.labels[:5]))
            raise InputError(f"no node is labelled {error.args[0]!r}; the labels begin {known}") from None

    def replace(self, **changes: Any) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        current = {"L": self.L, "inputs": self.F, "outputs": self.H, "masses": self.masses}
        return Network(**{**current, "agent": self.agent, "labels": self._labels, **changes})

    def with_ports(
        self, inputs: str | Sequence[Any] | None = None, outputs: str | Sequence[Any] | None = None
    ) -> "Network":
        """A copy driven and measured at the labelled nodes, or at "all". Outputs may also be "edges"."""
        changes = {}
        if inputs is not None:
            changes["inputs"] = self._selection(inputs).T
        if isinstance(outputs, str) and outputs == "edges":
            if self.directed:
                raise InputError("edge outputs need an undirected network; name the measured nodes instead")
            changes["outputs"] = Edges.of(self.L).gradient()
        elif outputs is not None:
            changes["outputs"] = self._selection(outputs)
        return self.replace(**changes) if changes else self

    def largest_component(self) -> "Network":
        """The largest connected part, strongly connected if directed, with the ports that touch it."""
        groups = connected_components(self.L, directed=self.directed, connection="strong")[1]
        keep = np.flatnonzero(groups == np.argmax(np.bincount(groups)))
        F, H = self.F[keep], self.H[:, keep]
        F, H = F[:, np.unique(F.indices)], H[np.flatnonzero(np.diff(H.indptr))]
        if not F.nnz or not H.nnz:
            raise InputError("no input or no output lies in the largest component; name some that do")
        L = laplacian(-self.L[keep][:, keep])
        return Network(L, F, H, self.masses[keep], self.agent, [self.labels[i] for i in keep])

    def state_space(self) -> Matrices:
        """Dense (A, B, C) of the whole network, for small networks."""
        A, B, C = self.agent.matrices
        coupling, inputs = (matrix.toarray() / self.masses[:, None] for matrix in (self.L, self.F))
        dynamics = np.kron(np.eye(self.nodes), A) - np.kron(coupling, B @ C)
        return dynamics, np.kron(inputs, B), np.kron(self.H.toarray(), C)

    def project(self, cells: np.ndarray) -> "Network":
        """The clustering projection, given each node's cell numbered from 0."""
        Pi = indicator(cells)
        members = np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
        names = [self.labels[cell[0]] + (f" (+{len(cell) - 1})" if len(cell) > 1 else "") for cell in members]
        L = laplacian(-(Pi.T @ self.L @ Pi))
        labels = names if len(set(names)) == len(names) else None
        return Network(L, Pi.T @ self.F, self.H @ Pi, Pi.T @ self.masses, self.agent, labels)

    def _selection(self, labels: str | Sequence[Any]) -> sp.csr_array:
        identity = sp.eye_array(self.nodes, format="csr")
        if isinstance(labels, str):
            return identity if labels == "all" else identity[self.indices([labels])]
        return identity[self.indices(labels)]


def _checked_laplacian(value: Any) -> tuple[sp.csr_array, bool]:
    L = real_sparse("L", value)
    if L.shape[0] != L.shape[1] or not L.shape[0]:
        raise InputError(f"L has shape {L.shape}; it must be square and not empty")
    entries = L.tocoo()
    if (wrong := np.flatnonzero((entries.row != entries.col) & (entries.data > 0))).size:
        raise InputError(
            f"L has a positive entry in row {entries.row[wrong[0]] + 1}, column {entries.col[wrong[0]] + 1}, "
            "which is a negative weight. For an adjacency matrix W, pass diag(W·1) − W"
        )
    sums = L.sum(axis=1)
    if (wrong := np.flatnonzero(np.abs(sums) > 1e-8 * abs(L).sum(axis=1))).size:
        raise InputError(f"row {wrong[0] + 1} of L sums to {sums[wrong[0]]:.6g}; a Laplacian's rows sum to 0")
    directed = bool((abs(L - L.T) - 1e-10 * abs(L)).max() > 0)
    return real_sparse("L", laplacian(-L if directed else -(L + L.T) / 2)), directed


def _checked_masses(value: Any, n: int) -> np.ndarray:
    if value is None:
        return read_only(np.ones(n))
    matrix = real_sparse("M", value)
    if matrix.shape == (n, n) and matrix.nnz == np.count_nonzero(matrix.diagonal()):
        masses = matrix.diagonal()
    elif matrix.shape in ((n, 1), (1, n)):
        masses = matrix.toarray().ravel()
    else:
        raise InputError(f"the masses must be a vector of length {n} or a diagonal {n} × {n} matrix")
    if masses.min() <= 0:
        raise InputError(
            f"the mass of node {np.argmin(masses) + 1} is {masses.min():g}; masses must be positive"
        )
    return read_only(masses)
