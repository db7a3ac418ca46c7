"""Kron reduction, which keeps the consensus value and the effective resistances among the kept nodes."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from problems.numerics.shifted import positive_definite_solver
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.clustering.constraints import Labels, positions
from reduction.clustering.kmeans import kmeans
from reduction.clustering.ward import centres_of
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network

_MOST_OUTPUT_ENTRIES = 5 * 10**7


def run(job: Job, nodes: int | None, *, keep: Labels | None = None) -> Outcome:
    """Without `keep`, the node nearest the centre of each k-means cell is kept."""
    network, L = job.undirected, job.undirected.L
    kept = None if keep is None else np.unique(positions(network, keep))
    size = nodes if kept is None else len(kept)
    if not size or nodes not in (None, size):
        raise InputError("kron needs --nodes or --keep; given both, they must agree")
    if size * network.H.shape[0] > _MOST_OUTPUT_ENTRIES:
        raise NotApplicable(
            f"kron's output matrix is dense and would take {size * network.H.shape[0] * 12 / 1e9:.1f} GB; "
            "name the --outputs, or use auto"
        )
    kept = _representatives(job, size) if kept is None else kept
    if len(np.unique(network.components[kept])) < network.component_count:
        raise InputError(
            "kron must keep a node in every component; keep more nodes, or use --largest-component"
        )
    rest = np.setdiff1d(np.arange(network.nodes), kept)
    solve, coupling = (
        positive_definite_solver(L[rest][:, rest]) if rest.size else None,
        L[rest][:, kept].tocsc(),
    )
    rows, parts = sp.vstack([L[kept], network.masses[None], network.F.T, network.H], format="csr"), []
    for first in range(0, size, 8):
        job.progress(f"eliminating, column {first + 1} of {size}")
        T = np.zeros((network.nodes, len(kept[first : first + 8])))
        T[kept[first : first + 8], np.arange(T.shape[1])] = 1
        if solve:
            T[rest] = np.maximum(-solve(coupling[:, first : first + 8].toarray()), 0)
        parts.append(sp.csc_array(rows @ T))
    joined, outputs = sp.hstack(parts, format="csr"), size + 1 + network.F.shape[1]
    weights, masses = -(joined[:size] + joined[:size].T) / 2, joined[[size]].toarray().ravel()
    labels = [network.labels[node] for node in kept]
    reduced = Network(
        laplacian(weights), joined[size + 1 : outputs].T, joined[outputs:], masses, network.agent, labels
    )
    return Outcome(reduced, details={"kept": labels})


def _representatives(job: Job, count: int) -> np.ndarray:
    network = job.undirected
    points = job.linear.points(count)
    cells = kmeans(points, network.masses, network.components, count, job.seed)
    order = np.argsort(np.sum((points - centres_of(points, network.masses, cells)[cells]) ** 2, axis=1))
    return np.sort(order[np.unique(cells[order], return_index=True)[1]])


METHOD = Method(
    run,
    "eliminates nodes by a Schur complement",
    needs_nodes=False,
    clusters=False,
    analysis=ModalAnalysis.of,
)
