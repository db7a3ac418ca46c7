"""Values from the survey, from Mlinarić, Grundel and Benner, and on real grids."""

import numpy as np
import pytest

from reduction import dissimilarity, load, reduce
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore:.*negative reactance")


def test_example_1():
    reduced = reduce(load("mass-damper"), partition=[[1, 2], [3, 5], [4]], weights="projection").network
    assert reduced.masses.tolist() == [2, 2, 1]
    assert reduced.L.toarray().tolist() == [[4, -2, -2], [-2, 5, -3], [-2, -3, 5]]
    assert reduced.F.toarray().tolist() == [[1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize("route", ["modal", "pseudo-gramian", "disagreement"])
def test_example_2(route):
    printed = [0.2494, 0.3154, 0.3919, 0.4142, 0.2119, 0.3688, 0.3842, 0.2410, 0.2394, 0.0396]
    assert dissimilarity(load("mass-damper"), route)[np.triu_indices(5, 1)].round(4).tolist() == printed
    result = reduce(load("mass-damper"), 3, "hierarchical", route=route)
    assert result.details["dendrogram"][:, 2].round(4).tolist() == [0.0396, 0.2119, 0.2824, 0.3399]
    assert repr(result.partition) == "{1} {2,3} {4,5}"


def test_auto_finds_the_best_partition_of_the_ten_node_graph():
    projected = reduce(load("ten-node"), 5, weights="projection")
    assert repr(projected.partition) == "{1,8} {2,3,4,9,10} {5} {6} {7}"
    assert round(projected.h2.relative_error, 6) == 0.128053
    assert reduce(load("ten-node"), 5).h2.relative_error < 0.12564
    oscillators = reduce(load("ten-node", agent=oracle.OSCILLATOR), 5, weights="projection")
    assert round(oscillators.h2.relative_error, 4) == 0.1395


@pytest.mark.parametrize(
    ("case", "nodes", "inputs", "norm_squared", "target", "algorithm_1"),
    [
        ("case118", 10, [17, 80], 0.0475944, 0.225, 0.400),
        ("case300", 30, [49, 222], 0.0824514, 0.091, 0.163),
        ("case1354pegase", 30, [1355, 6231], 0.00975429, 0.163, 0.462),
        ("case2869pegase", 30, [1295, 6224], 0.021984, 0.109, 0.441),
    ],
)
def test_grids(case, nodes, inputs, norm_squared, target, algorithm_1):
    network = load(case, inputs)
    figures = reduce(network, nodes).h2
    assert figures.norm**2 == pytest.approx(norm_squared, rel=1e-5)
    assert figures.relative_error <= target
    assert round(reduce(network, nodes, "hierarchical").h2.relative_error, 3) == algorithm_1


@pytest.mark.parametrize(
    ("case", "nodes", "inputs", "outputs", "target"),
    [
        ("case118", 10, [17, 80], [24, 60, 106], 0.054),
        ("case300", 20, [49, 222], [73, 172, 9003], 0.025),
        ("case1354pegase", 20, [1355, 6231], [1852, 4513, 8328], 0.018),
    ],
)
def test_grids_with_three_measured_buses(case, nodes, inputs, outputs, target):
    assert reduce(load(case, inputs, outputs), nodes).h2.relative_error <= target
