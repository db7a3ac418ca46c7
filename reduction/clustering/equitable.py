"""Almost equitable partitions (survey, §3.1): those in which nodes that agree within each cell go on agreeing."""

import numpy as np
import scipy.sparse as sp

from reduction.errors import NotApplicable
from reduction.networks.model import LinearModel, Model, require_model
from reduction.networks.network import Network
from reduction.networks.partition import Cells, Partition, renumbered

MOST_LISTED_NODES = 12
_MOST_REFINEMENTS = 20_000
_SAME_ROW = 1e-11  # of the rows' entries: sums that differ by less differ by rounding


class Refiner:
    """Works on M⁻¹L, or on the whole state matrix of a linear class that has more to its dynamics."""

    def __init__(self, model: Model) -> None:
        if isinstance(model, LinearModel) and not isinstance(model, Network):
            self._A, self._node = sp.csr_array(model.node_system()[0]), model.node_of_state
        else:
            self._A, self._node = sp.csr_array(model.L / model.masses[:, None]), np.arange(model.nodes)
        order, self._counts = np.argsort(self._node, kind="stable"), np.bincount(self._node)
        self._place = np.argsort(order) - (np.cumsum(self._counts) - self._counts)[self._node]
        self._size = np.bincount(self._node, abs(self._A).sum(axis=1)) / 2

    def refine(self, cells: np.ndarray) -> np.ndarray:
        """The coarsest almost equitable partition inside `cells`: split by the rows of AΠ until nothing changes."""
        rng, width, size = np.random.default_rng(0), self._counts.max(), self._size
        cells = renumbered(renumbered(cells) * (width + 1) + self._counts)
        while True:
            before = cells.max()
            # Equal rows have equal random combinations. Two draws make a coincidence negligible.
            for _ in range(2):
                rates = self._A @ rng.random((cells.max() + 1, width))[cells[self._node], self._place]
                rows = np.bincount(self._node, rates * rng.uniform(0.5, 1, width)[self._place])
                order = np.lexsort((rows, cells))
                gaps = np.diff(rows[order]) > _SAME_ROW * (size[order][1:] + size[order][:-1])
                cells[order] = np.r_[0, np.cumsum(gaps | (np.diff(cells[order]) != 0))]
            if cells.max() == before:
                return renumbered(cells)

    def listed(self, groups: np.ndarray) -> list[np.ndarray] | None:
        """All within the groups, or None if there are too many. Each is reached from a coarser one by cutting a cell in two and refining."""
        if len(groups) > MOST_LISTED_NODES:
            return None
        found, work = [self.refine(groups)], 0
        seen = {found[0].tobytes()}
        for cells in found:
            for members in (np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)):
                for mask in range(1, 2 ** (len(members) - 1)):
                    if (work := work + 1) > _MOST_REFINEMENTS:
                        return None
                    cut = cells.copy()
                    cut[members[mask >> np.arange(len(members)) & 1 == 1]] = -1
                    if (finer := self.refine(cut)).tobytes() not in seen:
                        seen.add(finer.tobytes())
                        found.append(finer)
        return found


def is_almost_equitable(network: Model, partition: Cells) -> bool:
    """Whether the range of the partition's characteristic matrix is invariant under M⁻¹L, or under the class's dynamics."""
    cells = Partition.of(require_model(network), partition).assignment
    return bool(Refiner(network).refine(cells).max() == cells.max())


def almost_equitable_partitions(network: Model) -> list[Partition]:
    """All of them on a small graph, coarsest first, the trivial ones included."""
    if (found := Refiner(require_model(network)).listed(network.components)) is None:
        raise NotApplicable(
            f"they are listed for at most {MOST_LISTED_NODES} nodes, and only if there are few"
        )
    return [Partition(cells, network.labels) for cells in sorted(found, key=np.max)]
