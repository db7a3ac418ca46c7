import control
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse as sp
from pymor.models.iosys import LTIModel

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


A, B, C = np.array([[0, 1], [-4, -0.4]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
E = np.array([[2.0, 1], [0, 3]])
RESONATOR = {
    "tuple": (A, B, C),
    "lists": [A.tolist(), [0, 1], [1, 0], 0],
    "sparse": tuple(map(sp.csr_array, (A, B, C))),
    "agent": reduction.Agent(A, B, C),
    "control": control.ss(A, B, C, 0),
    "control tf": control.tf([1], [1, 0.4, 4]),
    "scipy": scipy.signal.StateSpace(A, B, C, 0),
    "scipy zpk": scipy.signal.ZerosPolesGain([], np.roots([1, 0.4, 4]), 1),
    "pymor": LTIModel.from_matrices(E @ A, E @ B, C, E=E),
    "bad units": (A * [[1, 1e9], [1e-9, 1]], B * 1e-9, C),
}


@pytest.mark.parametrize("form", RESONATOR)
def test_any_system_has_norms_and_balances(form):
    """1/(s² + 2ζωs + ω²), with ω = 2 and ζ = 0.1."""
    system = RESONATOR[form]
    assert reduction.h2_norm(system) == pytest.approx((4 * 0.1 * 2**3) ** -0.5)
    assert reduction.hinf_norm(system) == pytest.approx(1 / (2 * 0.1 * 2**2 * np.sqrt(1 - 0.1**2)))
    P, Q = (scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T) for a, b in ((A, B), (A.T, C.T)))
    assert reduction.balance(system).values ** 2 == pytest.approx(np.sort(np.linalg.eigvals(P @ Q))[::-1])
    assert reduction.is_semistable(system)


def test_systems_without_a_norm_are_told_why():
    assert reduction.hinf_norm(control.tf([1, 3], [1, 2])) == pytest.approx(1.5)
    assert reduction.h2_norm(control.tf([1], [1, 1, 0]), consensus=False) == pytest.approx(0.5**0.5)
    for system, message in (
        (control.tf([1, 3], [1, 2]), "feedthrough"),
        (control.tf([1], [1, -1]), "unstable"),
        (control.tf([1], [1, 0, 0]), "CJB"),
        (control.tf([1], [1, 0, 9]), "CJB"),
        (control.ss(0.5, 1, 1, 0, 0.1), "discrete"),
        (LTIModel.from_matrices(A, B, C, E=np.diag([1.0, 0])), "singular"),
        ((A, B.T, C), "do not fit"),
        ("case118", "not a state-space system"),
    ):
        with pytest.raises(reduction.InputError, match=message):
            reduction.h2_norm(system)


def test_the_norm_of_a_small_difference_does_not_cancel():
    near = control.tf2ss([1], [1, 2]) - control.tf2ss([1], [1, 2 + 1e-9])
    assert reduction.h2_norm(near) == pytest.approx(1e-9 / np.sqrt(32), rel=1e-4, abs=0)


def test_a_grounded_system_comes_back_as_a_positive_network():
    grounded = reduction.PositiveNetwork([[-2, 1], [1, -1]], [1, 0])
    assert (reduction.from_system(reduction.to_system(grounded, "pymor")).A != grounded.A).nnz == 0


def test_the_swing_model_of_case118():
    grid = reduction.load("case118", [17, 80], model="power")
    assert (
        round(reduction.h2_norm(grid, False), 3) == 1.461 and reduction.to_system(grid, "pymor").order == 172
    )


def test_python_control_keeps_labels_and_continuous_time(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    network = (
        reduction.load("mass-damper").replace(labels=["a", "b.1", "c", "d", "e"]).with_ports(["b.1"], ["e"])
    )
    system = reduction.to_system(network)
    assert system.dt == 0 and (system.input_labels, system.output_labels) == (["u_b_1"], ["y_e"])
    assert reduction.from_system(system).labels == network.labels
