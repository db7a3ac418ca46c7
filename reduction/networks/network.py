"""The survey's network model."""

import copy
from collections.abc import Iterable, Sequence
from html import escape
from typing import TypedDict, Unpack

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.blocks import INTEGRATOR
from problems.numerics.dense import Matrix
from problems.numerics.graph import Edges, indicator, laplacian
from reduction.errors import InputError
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike, identity, read_only, real_sparse
from reduction.networks.grid import Grid
from reduction.networks.labels import checked_labels
from reduction.networks.laplacian import Laplacian
from reduction.networks.model import LinearModel, Ports, SparseMatrices


class Arguments(TypedDict, total=False):
    """Those of a Network, beside L."""

    inputs: MatrixLike | None
    outputs: MatrixLike | None
    masses: MatrixLike | None
    agent: Agent | None
    labels: Iterable[object] | None


class _Changes(Arguments, total=False):
    L: MatrixLike | Laplacian


class Network(LinearModel):
    """(M⊗I)ẋ = (M⊗A − L⊗BC)x + (F⊗B)u, y = (H⊗C)x.

    `L` is a Laplacian, `inputs` is F, `outputs` is H and `masses` is the diagonal of M. They may be dense or
    sparse; `L`, `F` and `H` are kept as sparse copies. The defaults are single integrators, unit masses,
    every node an input and an output, and labels "1" to "n".
    """

    kind = "network"

    def __init__(
        self,
        L: MatrixLike | Laplacian,
        inputs: MatrixLike | None = None,
        outputs: MatrixLike | None = None,
        masses: MatrixLike | None = None,
        agent: Agent | None = None,
        labels: Iterable[object] | None = None,
    ) -> None:
        L, directed = L if isinstance(L, Laplacian) else Laplacian.checked(L)
        n = L.shape[0]
        F = identity(n) if inputs is None else real_sparse("F", inputs)
        H = identity(n) if outputs is None else real_sparse("H", outputs, vector_as=(1, -1))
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
        vars(self).update(
            L=L,
            F=F,
            H=H,
            masses=_checked_masses(masses, n),
            agent=agent or Agent(*INTEGRATOR),
            directed=directed,
            _labels=None if labels is None else checked_labels(labels, n),
        )

    def __repr__(self) -> str:
        return (
            f"Network({self.nodes} nodes, {self.edge_count} {'arcs' if self.directed else 'edges'}, "
            f"{self.F.shape[1]} inputs, {self.H.shape[0]} outputs, agents of order {self.agent.order})"
        )

    def _repr_html_(self) -> str:
        more = ", …" if self.nodes > 10 else ""
        return f"<p><b>{escape(repr(self))}</b><br>Nodes: {escape(', '.join(self.labels[:10]))}{more}</p>"

    @property
    def description(self) -> str:
        """The class, as messages name it."""
        return "directed network" if self.directed else "network"

    def replace(self, **changes: Unpack[_Changes]) -> "Network":
        """A copy with some of the constructor's arguments changed."""
        current = _Changes(
            L=Laplacian(self.L, self.directed),
            inputs=self.F,
            outputs=self.H,
            masses=self.masses,
            agent=self.agent,
            labels=self._labels,
        )
        origin = self._origin._replace(places=None) if "labels" in changes else self._origin
        origin = origin._replace(steps=None, loops=None) if "L" in changes else origin
        changed = Network(**(current | changes))._from(origin)
        return changed.on_grid(None if {"L", "labels"} & set(changes) else self.grid)

    def on_grid(self, grid: Grid | None) -> "Network":
        """A copy whose nodes are buses or machines of this grid."""
        vars(changed := copy.copy(self)).update(grid=grid)
        return changed

    def with_ports(self, inputs: Ports = None, outputs: Ports = None) -> "Network":
        """A copy driven and measured at the labelled nodes, or at "all". Outputs may also be "edges"."""
        changes = _Changes()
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
        part = Network(L, F, H, self.masses[keep], self.agent, [self.labels[i] for i in keep])
        return part.on_grid(self.grid)._from(self._origin.of_part(keep))

    def node_system(self) -> SparseMatrices:
        """Sparse (A, B, C) with an input and an output at every port of every node, in place of F and H."""
        if self.agent.is_integrator:
            B = sp.diags_array(1 / self.masses, format="csr")
            return -B @ self.L, B, sp.eye_array(self.nodes, format="csr")
        return coupled_agents(self, [self.agent], np.zeros(self.nodes, int))

    def variables(self) -> dict[str, Matrix]:
        """The agent's matrices, unless it is the single integrator."""
        return {} if self.agent.is_integrator else dict(zip("ABC", self.agent.matrices, strict=True))

    def project(self, cells: np.ndarray) -> "Network":
        """The clustering projection, given each node's cell numbered from 0."""
        Pi = indicator(cells)
        members = np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
        names = [self.labels[cell[0]] + (f" (+{len(cell) - 1})" if len(cell) > 1 else "") for cell in members]
        L = laplacian(-(Pi.T @ self.L @ Pi))
        labels = names if len(set(names)) == len(names) else None
        return Network(L, Pi.T @ self.F, self.H @ Pi, Pi.T @ self.masses, self.agent, labels)

    def _selection(self, labels: str | Iterable[object]) -> sp.csr_array:
        every = identity(self.nodes)
        if isinstance(labels, str):
            return every if labels == "all" else every[self.indices([labels])]
        return every[self.indices(labels)]


def coupled_agents(graph: Network, agents: Sequence[Agent], types: np.ndarray) -> SparseMatrices:
    """`node_system` with agents[types[i]] at node i."""
    ports = sp.eye_array(agents[0].ports)
    A, B, C = (node_blocks([getattr(agent, name) for agent in agents], types) for name in "ABC")
    B = B @ sp.kron(sp.diags_array(1 / graph.masses), ports)
    return A - B @ sp.kron(graph.L, ports) @ C, B, C


def node_blocks(blocks: Sequence[np.ndarray], types: np.ndarray) -> sp.csr_array:
    """The block-diagonal matrix with blocks[types[i]] for node i."""
    shapes = np.array([block.shape for block in blocks])[types]
    corners, parts = np.cumsum(shapes, axis=0) - shapes, []
    members = np.split(np.argsort(types, kind="stable"), np.cumsum(np.bincount(types))[:-1])
    for block, nodes in zip(blocks, members, strict=True):
        i, j = np.nonzero(block)
        rows, columns = (corners[nodes, :1] + i).ravel(), (corners[nodes, 1:] + j).ravel()
        parts.append((np.tile(block[i, j], len(nodes)), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=tuple(shapes.sum(axis=0)))


def _checked_masses(value: MatrixLike | None, n: int) -> np.ndarray:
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
