"""The survey's own algorithms, each beside the default's way to the same end."""

import networkx as nx
import numpy as np

from reduction import Agent, Network, load, reduce


def show(name: str, network: Network, nodes: int, method: str, weights: str = "projection") -> None:
    result = reduce(network, nodes, method, weights=weights)
    failed = sum(not solution.solved for solution in result.solves)
    print(
        f"{name}, {nodes} cells, {method}, {weights}: error {result.h2.relative_error:.4f} in "
        f"{result.seconds:.1f} s; {failed} of {len(result.solves)} solves failed their recheck",
        flush=True,
    )


grid = load("case118", [17, 80])
small = Network(nx.laplacian_matrix(nx.connected_watts_strogatz_graph(16, 4, 0.3, seed=0)), np.eye(16)[:, :2])
for name, network, nodes in (("16 nodes", small, 4), ("case118", grid, 10), ("case118", grid, 20)):
    for weights in ("gradient", "convex-concave", "cross-iteration"):
        show(name, network, nodes, "kmeans", weights)
for method in ("kmeans", "mixed-binary"):
    show("case118", grid, 10, method)
for size in (500, 1000):
    tree = Network(nx.laplacian_matrix(nx.random_labeled_tree(size, seed=0)), np.eye(size)[:, :2])
    for method in ("kmeans", "tree"):
        show(f"a tree of {size}", tree, 20, method)
L = nx.laplacian_matrix(nx.powerlaw_cluster_graph(1000, 2, 0.5, seed=0))
oscillators = Network(L, np.eye(1000)[:, :3], agent=Agent([[0, 1], [-1, 0]], [[0], [1]], [[1, 1]]))
for method in ("kmeans", "irka-qr"):
    show("1,000 oscillators", oscillators, 10, method)
