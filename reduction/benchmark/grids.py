"""The grids on which the benchmark's largest families are stated."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

import lmi
from lmi.bank import grids
from problems.numerics.graph import laplacian
from reduction.files.loading import load

FAMILIES = {
    "grid-gramian": grids.gramian,
    "grid-signed": grids.signed,
    "grid-damping": grids.damping,
    "grid-max-cut": grids.max_cut,
    "grid-feedback": grids.feedback,
    "grid-connectivity": grids.connectivity,
}
CASES = {
    118: "case118",
    300: "case300",
    1354: "case1354pegase",
    2869: "case2869pegase",
    9241: "case9241pegase",
    13659: "case13659pegase",
    25000: "case_ACTIVSg25k",
    70000: "case_ACTIVSg70k",
}
_SPARE_LINES = 0.3  # for each bus, beside those of a tree, as in real grids


def problem(family: str, buses: int) -> lmi.Program:
    return FAMILIES[family](grid_laplacian(buses))


def grid_laplacian(buses: int) -> sp.csr_array:
    """Of the MATPOWER case in CASES, or else of a seeded grid, divided by its median diagonal entry."""
    L = _of_case(CASES[buses]) if buses in CASES else _seeded(buses)
    return L / np.median(L.diagonal())


def _of_case(name: str) -> sp.csr_array:
    """With the buses in ascending order."""
    with warnings.catch_warnings(action="ignore"):
        network = load(name)
    order = np.argsort([int(label) for label in network.labels])
    return sp.csr_array(network.L)[order][:, order]


def _seeded(buses: int) -> sp.csr_array:
    """Random places, the shortest tree between them, and a few more lines between neighbours."""
    random = np.random.default_rng(buses)
    places = random.random((buses, 2))
    corners = Delaunay(places).simplices if buses > 3 else np.arange(buses, dtype=np.intc)[None]
    tails, heads = np.unique(np.sort([corners.ravel(), np.roll(corners, 1, axis=1).ravel()], axis=0), axis=1)
    lengths = np.linalg.norm(places[tails] - places[heads], axis=1)
    tree = minimum_spanning_tree(sp.csr_array((lengths, (tails, heads)), (buses, buses))).nonzero()
    built = np.isin(tails * buses + heads, np.minimum(*tree) * np.int64(buses) + np.maximum(*tree))
    built[random.permutation(np.flatnonzero(~built))[: round(_SPARE_LINES * buses)]] = True
    weights = sp.csr_array((random.lognormal(size=built.sum()), (tails[built], heads[built])), (buses, buses))
    return laplacian(weights + weights.T)
