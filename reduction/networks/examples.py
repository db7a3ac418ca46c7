"""Built-in networks."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import Edges, laplacian
from reduction.networks.network import Network


def mass_damper() -> Network:
    """The survey's Examples 1 and 2, with the inputs that give its printed numbers."""
    L = _laplacian([(1, 2, 3), (1, 4, 2), (1, 5, 1), (2, 3, 1), (3, 4, 2), (3, 5, 3), (4, 5, 1)])
    return Network(L, inputs=[[1, 0], [0, 0], [0, 0], [0, 1], [0, 1]])


def ten_node() -> Network:
    """The leader-follower network of Mlinarić, Grundel and Benner (IEEE CDC 2015)."""
    edges = [(1, 6, 5), (2, 5, 3), (2, 6, 2), (3, 4, 1), (3, 5, 2), (3, 6, 3), (4, 5, 5), (5, 6, 2)]
    edges += [(5, 7, 6), (5, 8, 7), (6, 7, 6), (6, 8, 7), (7, 8, 1), (7, 9, 1), (7, 10, 1)]
    return Network(_laplacian(edges)).with_ports(["6", "7"], "edges")


def lattice(side: int = 12) -> Network:
    """A square mesh with unit weights, driven at two inner nodes."""
    path = sp.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    driven = [side // 4 * (side + 1), 2 * side // 3 * side + side // 2]
    F = sp.csr_array((np.ones(2), (driven, [0, 1])), shape=(side**2, 2))
    return Network(laplacian(sp.kronsum(path, path)), inputs=F)


def _laplacian(edges: list[tuple[int, int, int]]) -> sp.csr_array:
    tails, heads, weights = np.array(edges).T
    return Edges(tails - 1, heads - 1, weights, int(heads.max())).laplacian()


EXAMPLES: dict[str, Callable[[], Network]] = {
    "mass-damper": mass_damper,
    "ten-node": ten_node,
    "lattice": lattice,
}
