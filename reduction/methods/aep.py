"""Almost equitable partitions (survey, §3.1)."""

from dataclasses import replace

import numpy as np

from reduction.analysis.choice import linear
from reduction.clustering.equitable import Refiner
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.model import Model
from reduction.networks.network import Network


def run(job: Job, nodes: int | None, *, leaders_apart: bool = False) -> Outcome:
    """The coarsest one with more than a cell per component; with `leaders_apart`, each driven node is alone."""
    network, every = job.network, np.arange(job.network.nodes)
    job.linear.require_affordable("aep", 50_000, power=2)
    refiner, groups = Refiner(network), job.linear.groups
    driven = np.diff(network.F.indptr) > 0
    seeds = [np.where(driven, -1 - every, groups)]
    listed = None if leaders_apart else refiner.listed(groups)
    if not leaders_apart and listed is None:
        degrees = np.unique((network.L.diagonal() / network.masses).round(9), return_inverse=True)[1]
        seeds += [kind * network.nodes + groups for kind in (driven, degrees)]
        seeds += [np.where(every == node, -1, groups) for node in every[: 20_000 // network.nodes]]
        job.notes.append(
            "The network is too large to list every partition, so the search started from single nodes, leaders and degrees."
        )
    found = listed or [refiner.refine(seed) for seed in seeds]
    sizes = sorted({int(cells.max()) + 1 for cells in found})
    size = nodes or next((s for s in sizes if job.linear.least_size < s < network.nodes), None)
    if size not in sizes:
        wanted = f"of {nodes} cells" if nodes else "but the trivial ones"
        raise NotApplicable(
            f"no almost equitable partition {wanted} was found; the sizes found are {sizes}. Use auto"
        )
    cells = next(cells for cells in found if cells.max() + 1 == size)
    return replace(job.clustered(cells), details={"sizes": sizes, **_closed_forms(network, cells)})


def _closed_forms(network: Model, cells: np.ndarray) -> dict[str, float]:
    """The survey's two errors, for unit masses, single integrators and one leader per input."""
    F = network.F.tocsc()
    leaders = np.all(F.data == 1) and np.all(np.diff(F.indptr) == 1) and len(set(F.indices)) == F.nnz
    if (
        not (
            isinstance(network, Network)
            and not network.directed
            and leaders
            and network.agent.is_integrator
            and np.all(network.masses == 1)
        )
        or network.component_count > 1
        or network.nodes == 1
    ):
        return {}
    shares, apart = 1 - 1 / np.bincount(cells)[cells[F.indices]], len(set(cells[F.indices])) == F.nnz
    return {
        "relative_h2_error_with_edge_outputs": np.sqrt(shares.mean() / (1 - 1 / network.nodes)),
        "hinf_error_with_laplacian_outputs": np.sqrt(shares.max()) if apart else 1.0,
    }


METHOD = Method(
    run, "an almost equitable partition, with closed-form errors", needs_nodes=False, analysis=linear
)
