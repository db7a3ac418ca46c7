"""The floor over all partitions, against enumeration. `NETRED_TRIALS=25` makes it 500 networks."""

import numpy as np
import pytest
import scipy.sparse as sp

import lmi
from problems import ClusteringCuts
from reduction import Network, load, reduce
from reduction.analysis import partition_floor
from reduction.analysis.context import Context
from tests.class_oracle import SEEDS, laplacian, linear_model, weights


def least_cost(points, masses, cells):
    labels = np.eye(cells)[np.indices([cells] * (len(points) - 1)).reshape(len(points) - 1, -1).T]
    members = (
        np.concatenate([np.eye(cells)[None, :1].repeat(len(labels), 0), labels], axis=1) * masses[:, None]
    )
    sums, sizes = np.einsum("pnc,nd->pcd", members, points), np.maximum(members.sum(axis=1), 1e-300)
    return masses @ np.sum(points**2, axis=1) - np.max(np.sum(np.sum(sums**2, axis=2) / sizes, axis=1))


def cloud(seed, n):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, 1 + seed % 5)), 10 ** (seed % 3 * rng.uniform(-1, 1, n))


@pytest.mark.parametrize("seed", range(6))
def test_the_route_meets_its_declaration_and_nears_its_optimum(seed):
    points, masses = cloud(seed, 7)
    problem = ClusteringCuts(points, masses, 3, np.arange(7) % 3)
    found, optimum = lmi.solve(problem), lmi.solve(problem, solver="clarabel").objective
    values = {name: x.toarray() if sp.issparse(x) else x for name, x in found.candidate.items()}
    assert min(lmi.check(problem, values).values()) > -1e-12
    assert (
        0.97 * optimum
        <= found.objective
        <= optimum * (1 + 1e-6)
        <= least_cost(points, masses, 3) * (1 + 2e-6)
    )


@pytest.mark.parametrize("seed", range(6))
def test_merged_points_keep_the_floor_true(seed, monkeypatch):
    monkeypatch.setattr(partition_floor, "_GROUPS_PER_CELL", 1)
    monkeypatch.setattr(partition_floor, "_LEAST_GROUPS", 7)
    points, masses = cloud(seed, 11)
    least = least_cost(points, masses, 3) ** 0.5
    rough, reached = partition_floor.partition_floor(points, masses, 3, Context())
    finer = partition_floor.partition_floor(points, masses, 3, Context(time_limit=60))[0]
    assert rough <= finer <= least <= reached * (1 + 1e-9) and finer > 0.95 * least


@pytest.mark.parametrize("seed", range(20 * len(SEEDS)))
def test_no_partition_beats_the_floor(seed):
    rng = np.random.default_rng(seed)
    n, cells = int(rng.integers(5, 9)), int(rng.integers(2, 5))
    W = np.triu(weights(rng, n) * 10 ** (seed % 4 * rng.uniform(-1, 1, (n, n))))
    F = [np.eye(n), np.eye(n)[:, :1], rng.standard_normal((n, 2))][seed % 3]
    H = [np.eye(n), np.diag(rng.uniform(0.1, 3, n)), np.eye(n)[1:]][seed // 3 % 3]
    network = Network(laplacian(W + W.T), F, H, 10 ** (seed % 2 * rng.uniform(-1, 1, n)))
    if seed % 10 == 9:
        network = linear_model(["directed", "power"][seed // 10 % 2], seed, n=6).with_ports(outputs="all")
    best = reduce(network, cells, "exhaustive", weights="gradient", certify=True)
    tuned = reduce(network, cells)
    assert best.h2.best_possible <= min(
        best.h2.floor + 2 * best.h2.accuracy + 1e-7 * best.h2.error, tuned.h2.error
    )
    assert "ClusteringCuts" in [solve.problem for solve in best.solves] or cells >= network.H.shape[0]


def test_a_grid_past_the_size_of_the_semidefinite_floor(monkeypatch):
    monkeypatch.setattr(partition_floor, "_OPERATIONS", 3e9)
    h2 = reduce(load("case1354pegase", [1355, 6231]), 30, "kmeans", certify=True).h2
    assert 0.135 * h2.norm <= h2.best_possible <= h2.floor
