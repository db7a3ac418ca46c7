"""A file's stiffness, mass and damping matrices as a network."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.errors import InputError, NotApplicable
from reduction.files.arcs import is_symmetric
from reduction.files.contents import log
from reduction.files.formats.systems import Structure
from reduction.networks.arrays import real_sparse
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.positive import PositiveNetwork
from reduction.networks.second_order import SecondOrderNetwork

_NO_SPRING = 1e-12  # of a node's springs: a smaller sum of its row is rounding
_PRINTED = 1e-5  # a row that falls short of 0 by a smaller share was printed with few digits


def network_of_structure(structure: Structure, model: str | None) -> Model:
    K, M = structure.K.matrix, real_sparse("M", structure.M)
    if M.shape == K.shape and M.nnz > np.count_nonzero(M.diagonal()):
        raise _no_network("M is not diagonal")
    masses, springs = M.diagonal() if M.shape == K.shape else M.toarray().ravel(), K.diagonal()
    sums = np.zeros(len(springs)) if structure.K.rows_sum_to(0) else K.sum(axis=1)
    if (K - sp.diags_array(springs)).max() > 0 or np.any(sums < -_PRINTED * springs):
        raise _no_network("K holds a negative spring, between two nodes or to the ground")
    graph = Network(laplacian(-K), structure.B, structure.C)
    if structure.D is None and model in ("positive", "network"):
        graph = graph.replace(masses=masses)
        return PositiveNetwork._with_masses(graph, K) if sums.any() or model == "positive" else graph
    if structure.D is None and model != "second-order":
        raise InputError(
            "K and M come without a damping D. --model positive reads Mẋ = −Kx + Bu, and --model second-order "
            "reads Mẍ + Dẋ + Kx = Bu with the damping of a --node-table, or 1"
        )
    if not is_symmetric(K):
        raise _no_network("K is not symmetric")
    if structure.D is None:
        log.info("Unless the table of nodes says otherwise, each node has a damping of 1.")
    grounding = np.where(sums > _NO_SPRING * springs, sums, 0.0)
    return SecondOrderNetwork(graph, masses, 1.0 if structure.D is None else structure.D, grounding=grounding)


def _no_network(fault: str) -> NotApplicable:
    return NotApplicable(
        f"{fault}, so the second-order system is not a network of masses and springs. "
        "pyMOR's SecondOrderModel holds it, and its reductors serve it"
    )
