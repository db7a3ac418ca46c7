"""The benchmark's families on whole grids."""

import json

import pytest
from scipy.sparse.csgraph import connected_components

from reduction.benchmark.grids import FAMILIES, grid_laplacian, problem


@pytest.mark.parametrize("buses", [2, 3, 4, 500])
def test_a_seeded_grid_is_connected_and_serves_every_family(buses):
    L = grid_laplacian(buses)
    assert connected_components(L)[0] == 1 and abs(L.sum(axis=1)).max() < 1e-12 and L.nnz < 3.7 * buses
    assert all("subject to" in str(problem(family, buses)) for family in FAMILIES)


def test_a_solver_is_compared_with_and_without_the_splitting(netred, tmp_path):
    solvers = "clarabel,clarabel:split=true,auto:split=false"
    code, out, _ = netred(
        f"bench --families grid-gramian --sizes 40 --solvers {solvers} --out {tmp_path}/r.jsonl --json"
    )
    rows = json.loads(out)["rows"]
    assert code == 0 and [row["reformulation"] for row in rows] == [None, "edges", None]
    assert [row[key] for row in rows for key in ("objective", "expected")] == pytest.approx(
        [20.4] * 6, rel=1e-6
    )
