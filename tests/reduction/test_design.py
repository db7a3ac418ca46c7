"""Designs on the reduced network, against dense closed loops of the full one."""

import json
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matplotlib.figure import Figure

import reduction as m
from reduction import InputError, Network, NotApplicable, load, reduce
from reduction.analysis.modal import modes
from reduction.cli import main
from reduction.design import controller, observer, plant
from reduction.views.closed_loop import closed_loop
from tests.class_oracle import KINDS, h2_of, laplacian, linear_model, passive_network, peak_of

SENSORS = ["1", "6", "11"]


def path(n):
    return Network(laplacian(np.eye(n, k=1) + np.eye(n, k=-1)), np.eye(n)[:, 0], np.eye(n)[-1])


@cache
def matrices(model):
    return *model.state_space(), model.node_system()[2].toarray()


def responses(model, s):
    A, B, C, nodes = matrices(model)
    states = np.linalg.solve(s * np.eye(len(A)) - A, B)
    return states, C @ states, nodes @ states


def closed(model, law, weight, noise=0.0):
    """From the disturbances and the sensors' noise to y and √weight·u."""

    def response(s):
        states, outputs, nodes = responses(model, s)
        a, b, c, d = law.system
        K = c @ np.linalg.solve(s * np.eye(len(a)) - a, b) + d
        loop = K @ nodes[model.indices(law.sensors)] if law.sensors else -law.full_gain @ states
        inputs = np.linalg.solve(np.eye(len(loop)) - loop, np.hstack([np.eye(len(loop)), noise**0.5 * K]))
        return np.vstack([outputs @ inputs, weight**0.5 * (inputs - np.eye(*inputs.shape))])

    return response


@pytest.fixture(scope="module")
def grid():
    return reduce(load("case118", [17, 80]), 10)


@pytest.mark.parametrize("weight", [1, 1e-2, 1e-4])
def test_the_controller_is_as_good_as_the_full_order_one(grid, weight):
    (A, B, C), law = grid.original.state_space(), controller(grid, weight)
    K = law.full_gain
    true = np.vdot(C.T @ C + weight * K.T @ K, scipy.linalg.solve_continuous_lyapunov(A - B @ K, -B @ B.T))
    best = np.trace(B.T @ scipy.linalg.solve_continuous_are(A, B, C.T @ C, weight * np.eye(2)) @ B)
    assert law.stable and abs(law.cost - true) <= law.accuracy < 1e-8 * true and best <= true <= 1.001 * best
    assert np.allclose(K, law.gain @ np.linalg.pinv(np.eye(10)[grid.partition.assignment]))


def test_the_observer_is_as_good_as_the_kalman_filter(grid):
    (A, B, C), sensors = grid.original.state_space(), [24, 60, 106]
    P = scipy.linalg.solve_continuous_are(A.T, C[grid.original.indices(sensors)].T, B @ B.T, 1e-4 * np.eye(3))
    means = np.linalg.pinv(np.eye(10)[grid.partition.assignment])
    assert 1 <= observer(grid, sensors, 1e-4).rms_error / np.trace(means @ P @ means.T) ** 0.5 <= 1.01


@pytest.mark.parametrize(
    "kind", ["undirected", "passive", *(k for k in KINDS if k not in ("flow", "stable"))]
)
def test_every_class_against_its_frequency_response(kind):
    model = {"undirected": load("ten-node").with_ports(outputs="all"), "passive": passive_network()}.get(kind)
    model = model or linear_model(kind, 0)
    result, sensors = reduce(model, 6, "kmeans"), SENSORS[: 2 + (model.nodes > 10)]
    for law, noise in (
        (controller(result, 0.1), 0),
        (controller(result, 0.1, sensors=sensors, noise=0.01), 0.01),
    ):
        assert law.stable and law.cost == pytest.approx(h2_of(closed(model, law, 0.1, noise)) ** 2, rel=1e-4)


@pytest.mark.parametrize("kind", ["directed", "heterogeneous", "ringing", "controlled"])
def test_an_observer_against_its_frequency_response(kind):
    model = linear_model(kind, 0)
    result = reduce(model, 6, "kmeans")
    estimator, Pi = observer(result, SENSORS, 0.01), np.eye(6)[result.partition.assignment]
    (a, b, c), shares = estimator.system, model.masses
    if kind == "directed":  # the consensus weighs each node by its say in it
        shares = scipy.linalg.null_space(model.L.toarray().T).ravel() * model.masses

    def error(s):
        nodes, filtered = responses(model, s)[2], c @ np.linalg.solve(s * np.eye(len(a)) - a, b)
        means = (Pi.T * shares) @ nodes / (shares @ Pi)[:, None]
        return np.hstack([means - filtered @ nodes[model.indices(SENSORS)], 0.1 * filtered])

    assert estimator.rms_error == pytest.approx(h2_of(error), rel=1e-3)


@pytest.mark.parametrize(("kind", "weight"), [("directed", 0.1), ("grounded", 0.1), ("grounded", 1e5)])
def test_an_hinf_design(kind, weight):
    model = linear_model(kind, 0)
    result = reduce(model, 8, "kmeans")
    law = controller(result, weight, norm="hinf")
    assert law.peak == pytest.approx(peak_of(closed(model, law, weight)), rel=1e-3)
    assert law.peak < peak_of(closed(model, controller(result, weight), weight))
    with pytest.raises(InputError, match="higher level"):
        controller(result, weight, norm="hinf", level=law.peak / 10)


def test_a_gain_keeps_its_pattern(grid):
    own = np.eye(10)[grid.partition.assignment[grid.original.indices([17, 80])]]
    local, free = controller(grid, 0.01, pattern=own), controller(grid, 0.01)
    assert local.stable and not np.any(local.gain[own == 0]) and local.solves[-1].optimality == "local"
    A, B, C = grid.network.state_space()

    def cost(K):
        return np.vdot(C.T @ C + 0.01 * K.T @ K, scipy.linalg.solve_continuous_lyapunov(A - B @ K, -B @ B.T))

    nearby = [cost(local.gain * np.array([[a], [b]])) for a in (0.98, 1, 1.02) for b in (0.98, 1, 1.02)]
    assert free.cost < local.cost and np.argmin(nearby) == 4
    assert controller(grid, 0.01, pattern=np.ones((2, 10))).cost == pytest.approx(free.cost, rel=1e-3)
    with pytest.raises(NotApplicable, match="allow more entries"):
        controller(grid, pattern=0 * own)


def test_a_solver_gives_the_same_gain():
    result = reduce(linear_model("directed", 0), 4, "kmeans")
    assert np.allclose(controller(result, solver="clarabel").gain, controller(result).gain, atol=1e-3)


def coarse():
    return reduce(m.SecondOrderNetwork(path(8), 1, 0.05), partition=[0] * 4 + [1] * 4, weights="projection")


def test_too_coarse_a_model_is_caught():
    result = coarse()
    law, (A, B, _), (a, b, _) = (
        controller(result, 0.01),
        result.original.state_space(),
        result.network.state_space(),
    )
    assert (
        np.linalg.eigvals(a - b @ law.gain).real.max()
        < 0
        < np.linalg.eigvals(A - B @ law.full_gain).real.max()
    )
    assert not law.stable and law.cost == np.inf and repr(law).startswith("UNSTABLE")


@pytest.mark.parametrize("aim", [1e-2, 1e-6])
def test_the_sparse_route_encloses_the_dense_figures(grid, aim, monkeypatch):
    def designs():
        unstable = controller(reduce(path(60), partition=np.arange(60) // 30), 1e-2, sensors=[60], noise=1e-4)
        return (
            controller(grid, 1e-2),
            controller(grid, 1e-2, sensors=[24], noise=1e-2),
            observer(grid, [24]),
            unstable,
        )

    exact = designs()
    monkeypatch.setattr(modes, "_ALWAYS_DENSE_STATES", 0)
    monkeypatch.setattr(modes, "_ALWAYS_DENSE_NODES", 0)
    monkeypatch.setattr(plant, "_AIMS", (aim,))
    *found, unstable = designs()
    for design, true, name in zip(found, exact, ("cost", "cost", "rms_error"), strict=False):
        assert design._plant.missed is not None and not design.estimate
        assert abs(getattr(design, name) - getattr(true, name)) <= design.accuracy < 50 * aim
    assert not unstable.stable and not exact[-1].stable


def test_a_stand_in_without_a_bound_gives_an_estimate(monkeypatch):
    result = reduce(linear_model("power", 0), 6, "kmeans")
    exact = controller(result)
    monkeypatch.setattr(plant, "_MOST_EXACT_STATES", 0)
    law = controller(result)
    assert (
        law.cost == pytest.approx(exact.cost, rel=1e-4) and law.accuracy is None and "estimate" in repr(law)
    )


def test_what_cannot_be_done_gets_its_cause():
    line = path(6)
    apart = Network(scipy.linalg.block_diag(*[line.L.toarray()] * 2), np.eye(12)[:, [0, 6]])
    for fault, design in {
        "inputs cannot reach": lambda: controller(reduce(line.replace(inputs=[1, 0, 0, 0, 0, -1]), 3)),
        "in each component": lambda: controller(reduce(apart.with_ports(["1"]), 4)),
        "outputs cannot see": lambda: controller(reduce(line.with_ports(outputs="edges"), 3)),
        "sensors cannot see": lambda: observer(reduce(apart, 4), ["1"]),
        "has no cells": lambda: controller(reduce(line, 3, "balanced")),
        "agents were reduced": lambda: controller(reduce(passive_network(), 3, agent_order=1)),
    }.items():
        with pytest.raises(NotApplicable, match=fault):
            design()


def test_a_design_converts_saves_and_plots(grid, tmp_path):
    law, estimator = controller(grid, sensors=[24, 60], noise=0.1), observer(grid, [24, 60])
    assert isinstance(law.to_control(), control.StateSpace) and np.array_equal(
        law.to_control().A, law.system[0]
    )
    law.save(tmp_path / "law.mat")
    for file in (tmp_path / "law.mat", Path(__file__).parent / "data" / "design1.mat"):
        stored = scipy.io.loadmat(file, simplify_cells=True)
        assert stored["design_format"] == 1 and stored["sensors"].tolist() == ["24", "60"]
        assert stored["controller"]["A"].shape == (10, 10) and json.loads(stored["report"])["stable"]
    A, B, _ = grid.original.state_space()
    times, values = closed_loop(controller(grid), Figure().subplots()).lines[-1].get_data()
    true = scipy.linalg.expm((A - B @ controller(grid).full_gain) * times[9]) @ B[:, 0]
    assert np.isclose(true, values[9], rtol=1e-6, atol=0).any()
    assert len(closed_loop(estimator, Figure().subplots()).lines) == 8


def test_the_command(grid, tmp_path, capsys, monkeypatch):
    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(["design", *line.split()])
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    grid.save("small.mat")
    code, out, _ = run(
        "case118 small.mat --inputs 17,80 --controller-weight 0.01 --sensors 24,60 --noise 1e-4 --json --plot p.png"
    )
    assert (
        code == 0 and json.loads(out).keys() >= {"controller", "observer", "lqg"} and Path("p.png").exists()
    )
    assert json.loads(out)["controller"]["cost"] == pytest.approx(controller(grid, 0.01).cost)
    result = coarse()
    reduce(result.original, 8).save("full.mat")
    result.save("coarse.mat")
    code, out, _ = run("full.mat coarse.mat --controller-weight 0.01")
    assert code == 1 and out.startswith("UNSTABLE")
    reduce(grid.original, 10, "balanced").save("none.mat")
    assert "has no cells" in run("case118 none.mat --inputs 17,80")[2]
