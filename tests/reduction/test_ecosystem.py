import control
import networkx as nx
import numpy as np
import pytest

import reduction
from tests import oracle


def test_networkx_keeps_order_labels_and_directions():
    graph = nx.MultiDiGraph([("z", "a", {"weight": 2}), ("z", "a"), ("a", "m"), ("m", "m")])
    network = reduction.from_networkx(graph)
    assert network.labels == ("z", "a", "m")
    assert network.L.toarray().tolist() == [[0, 0, 0], [-3, 3, 0], [0, -1, 1]]
    assert list(reduction.to_networkx(network).edges(data="weight")) == [("z", "a", 3), ("a", "m", 1)]
    club = nx.karate_club_graph()
    assert (nx.laplacian_matrix(club) != reduction.from_networkx(club).L).nnz == 0


@pytest.mark.parametrize("library", ["control", "scipy", "pymor"])
def test_systems_round_trip(library):
    network = oracle.random_network(4)
    back = reduction.from_system(reduction.to_system(network, library))
    assert not back.directed
    for ours, theirs in zip(network.state_space(), back.state_space(), strict=True):
        assert ours == pytest.approx(theirs)


def test_norms_agree_with_theirs_on_a_stable_network():
    agent = reduction.from_system(control.ss([[-0.2, 1], [-1, -0.1]], [[0], [1]], [[0, 1]], 0), agent=True)
    network = oracle.random_network(4).replace(agent=agent)
    system = reduction.to_system(network)
    assert reduction.h2_norm(network) == pytest.approx(control.norm(system, 2))
    assert reduction.h2_norm(network) == pytest.approx(reduction.to_system(network, "pymor").h2_norm())
    assert reduction.hinf_norm(network) == pytest.approx(control.norm(system, "inf", tol=1e-9), rel=1e-5)


def test_feedthrough_and_discrete_time_are_refused():
    for system, message in (
        (control.ss(0, 1, 1, 1), "feedthrough"),
        (control.ss(0, 1, 1, 0, 0.1), "discrete"),
    ):
        with pytest.raises(ValueError, match=message):
            reduction.from_system(system)
    assert np.array_equal(reduction.from_system(control.ss(0, 1, 1, 0)).masses, [1])
