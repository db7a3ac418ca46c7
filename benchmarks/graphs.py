"""Large test networks, each driven at two nodes."""

import networkx as nx
import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import Edges, laplacian
from reduction import Network, load
from reduction.networks.examples import lattice

GRID_INPUTS = {
    "case118": "17,80",
    "case300": "49,222",
    "case1354pegase": "1355,6231",
    "case2869pegase": "1295,6224",
    "case9241pegase": "1321,6162",
    "case_ACTIVSg70k": "10001,46668",
}


def build(name):
    """A MATPOWER case, or KIND-SIZE with KIND one of lattice, stiff, chain, cube, hubs and expander."""
    if name in GRID_INPUTS:
        return load(name, GRID_INPUTS[name].split(","))
    kind, size = name.split("-")[0], int(name.split("-")[1])
    rng = np.random.default_rng(0)
    if kind == "lattice":
        return lattice(size)
    if kind == "stiff":
        edges = Edges.of(lattice(size).L)
        return lattice(size).replace(
            L=edges._replace(weights=10 ** rng.uniform(-4, 4, len(edges.weights))).laplacian()
        )
    path = sp.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1])
    if kind == "chain":
        adjacency = path
    elif kind == "cube":
        adjacency = sp.kronsum(sp.kronsum(path, path), path)
    elif kind == "hubs":
        adjacency = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(size, 2, seed=0))
    else:
        chords = sp.coo_array((np.ones(2 * size), rng.integers(size, size=(2, 2 * size))), shape=(size, size))
        adjacency = path + chords + chords.T
    n = adjacency.shape[0]
    return Network(
        laplacian(adjacency), inputs=sp.csr_array((np.ones(2), ([n // 7, 2 * n // 3], [0, 1])), (n, 2))
    )
