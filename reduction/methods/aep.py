"""Almost equitable partitions (survey, §3.1)."""

from dataclasses import replace
from typing import Any

import numpy as np

from reduction.clustering.constraints import require_size
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import Partition, renumbered

_MOST_LISTED_NODES = 12
_MOST_REFINEMENTS = 20_000


def refine(network: Network, cells: np.ndarray) -> np.ndarray:
    """The coarsest almost equitable partition inside `cells`: split by the rows of M⁻¹LΠ until nothing changes."""
    rng, cells, size = np.random.default_rng(0), renumbered(cells), network.L.diagonal() / network.masses
    while True:
        before = cells.max()
        # Equal rows have equal random combinations. Two draws make a coincidence negligible.
        for rows in (network.L @ rng.random((before + 1, 2))[cells]).T / network.masses:
            order = np.lexsort((rows, cells))
            gaps = np.diff(rows[order]) > 1e-11 * (size[order][1:] + size[order][:-1])
            cells[order] = np.r_[0, np.cumsum(gaps | (np.diff(cells[order]) != 0))]
        if cells.max() == before:
            return renumbered(cells)


def is_almost_equitable(network: Network, partition: Any) -> bool:
    """Whether the range of the partition's characteristic matrix is invariant under M⁻¹L."""
    cells = Partition.of(network, partition).assignment
    return bool(refine(network, cells).max() == cells.max())


def almost_equitable_partitions(network: Network) -> list[Partition]:
    """All of them on a small graph, coarsest first, the trivial ones included."""
    if network.nodes > _MOST_LISTED_NODES or (found := _listed(network)) is None:
        raise NotApplicable(
            f"they are listed for at most {_MOST_LISTED_NODES} nodes, and only if there are few"
        )
    return [Partition(cells, network.labels) for cells in sorted(found, key=np.max)]


def _listed(network: Network) -> list[np.ndarray] | None:
    """Each one is reached from a coarser one by cutting a cell in two and refining."""
    found, work = [refine(network, network.components)], 0
    seen = {found[0].tobytes()}
    for cells in found:
        for members in (np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)):
            for mask in range(1, 2 ** (len(members) - 1)):
                if (work := work + 1) > _MOST_REFINEMENTS:
                    return None
                cut = cells.copy()
                cut[members[mask >> np.arange(len(members)) & 1 == 1]] = -1
                if (finer := refine(network, cut)).tobytes() not in seen:
                    seen.add(finer.tobytes())
                    found.append(finer)
    return found


def run(job: Job, nodes: int | None, *, leaders_apart: bool = False) -> Outcome:
    """The coarsest one with more than a cell per component; with `leaders_apart`, each driven node is alone."""
    network, every = job.network, np.arange(job.network.nodes)
    require_size(network, "aep", 50_000, power=2)
    driven = np.diff(network.F.indptr) > 0
    seeds = [np.where(driven, -1 - every, network.components)]
    listed = None if leaders_apart or network.nodes > _MOST_LISTED_NODES else _listed(network)
    if not leaders_apart and listed is None:
        degrees = np.unique((network.L.diagonal() / network.masses).round(9), return_inverse=True)[1]
        seeds += [kind * network.nodes + network.components for kind in (driven, degrees)]
        seeds += [
            np.where(every == node, -1, network.components) for node in every[: 20_000 // network.nodes]
        ]
        job.notes.append(
            "The partitions were searched from single nodes, leaders and degrees, not all listed."
        )
    found = listed or [refine(network, seed) for seed in seeds]
    sizes = sorted({int(cells.max()) + 1 for cells in found})
    size = nodes or next((s for s in sizes if network.component_count < s < network.nodes), None)
    if size not in sizes:
        wanted = f"of {nodes} cells" if nodes else "but the trivial ones"
        raise NotApplicable(
            f"no almost equitable partition {wanted} was found; the sizes found are {sizes}. Use auto"
        )
    cells = next(cells for cells in found if cells.max() + 1 == size)
    return replace(job.clustered(cells), details={"sizes": sizes, **_closed_forms(network, cells)})


def _closed_forms(network: Network, cells: np.ndarray) -> dict[str, float]:
    """The survey's two errors, for unit masses, single integrators and one leader per input."""
    F = network.F.tocsc()
    leaders = np.all(F.data == 1) and np.all(np.diff(F.indptr) == 1) and len(set(F.indices)) == F.nnz
    if (
        not (leaders and network.agent.is_integrator and np.all(network.masses == 1))
        or network.component_count > 1
        or network.nodes == 1
    ):
        return {}
    shares, apart = 1 - 1 / np.bincount(cells)[cells[F.indices]], len(set(cells[F.indices])) == F.nnz
    return {
        "relative_h2_error_with_edge_outputs": np.sqrt(shares.mean() / (1 - 1 / network.nodes)),
        "hinf_error_with_laplacian_outputs": np.sqrt(shares.max()) if apart else 1.0,
    }


METHOD = Method(run, "an almost equitable partition, with closed-form errors", needs_nodes=False)
