"""Every method and public function on every class: figures that match the oracle, or NotApplicable."""

import itertools

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import reduction
from reduction import NotApplicable, reduce
from reduction.methods.registry import catalogue
from reduction.views import plots
from tests import class_oracle
from tests.class_oracle import decaying_transfer, h2_of, peak_of, transfer
from tests.released import record

MODELS = {
    **record.models(),
    "passive": class_oracle.passive_network(),
    "machines": class_oracle.machine_model(0),
}
OTHERS = ["markov", "scale-free", "kuramoto", "nonlinear"]
LINEAR = [kind for kind in MODELS if kind not in OTHERS]
ANY_LINEAR = [
    "auto",
    "kmeans",
    "hierarchical",
    "iterative",
    "contraction",
    "exhaustive",
    "relaxation",
    "reducibility",
]
FLAGS = [
    (method, flag)
    for method in ANY_LINEAR
    for flag in ("alone", "connected")
    if flag in catalogue()[method].options
]


def request(model, method):
    if method in ("lure", "small-gain"):
        return {"agent_order": max(model.agent.order - 1, 1)}
    return record.request(method)


def difference(full, reduced):
    return lambda s: transfer(full, s) - transfer(reduced, s)


def check_other_class(model, result):
    """Each of these is judged by figures of its own."""
    cells, reduced = result.partition.assignment, result.network
    assert result.h2.error is None and reduction.verify(model, reduced, cells).notes[0] == result.notes[0]
    W = model.arcs().toarray()
    if isinstance(reduced, reduction.MarkovChain):
        assert result.details["divergence_rate"] == pytest.approx(class_oracle.divergence_rate(W, cells))
    elif isinstance(reduced, reduction.ScaleFreeNetwork):
        assert result.details["reduced_perron_value"] == pytest.approx(np.linalg.eigvals(W).real.max())
    else:
        assert result.details["simulated_error"] == pytest.approx(
            class_oracle.step_error(model, result), rel=1e-4
        )


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("method", catalogue())
def test_every_method(method, kind):
    model = MODELS[kind]
    try:
        result = reduce(model, method=method, **request(model, method))
    except NotApplicable:
        assert not (method == "auto" or (method in ANY_LINEAR and kind in LINEAR))
        return
    if result.h2.norm is None:
        check_other_class(model, result)
        return
    error, h2, hinf = difference(model, result.network), result.h2, result.hinf
    assert type(result.network) is type(model)
    assert h2.error == pytest.approx(h2_of(error), rel=1e-3, abs=1e-6 * h2.norm)
    assert h2.floor <= h2.error <= h2.bound
    assert hinf.floor <= hinf.error == pytest.approx(peak_of(error), rel=1e-2, abs=1e-6)
    assert reduction.verify(model, result.network).h2.error == pytest.approx(h2.error, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    "kind", ["directed", "agents", "weak", "flow", "heterogeneous", "controlled", "machines"]
)
@pytest.mark.parametrize(("method", "flag"), FLAGS)
def test_every_flag(method, flag, kind):
    model = MODELS[kind]
    result = reduce(
        model, 6, method, weights="projection", **{flag: {"alone": ["2"], "connected": True}[flag]}
    )
    cells, graph = result.partition.cells, reduction.to_networkx(model).to_undirected()
    assert len(cells) == 6
    assert ("2",) in cells if flag == "alone" else all(nx.is_connected(graph.subgraph(c)) for c in cells)


@pytest.mark.parametrize("kind", LINEAR)
def test_the_norms(kind):
    model = MODELS[kind]
    rest = decaying_transfer(model)
    assert reduction.h2_norm(model, False) == pytest.approx(h2_of(rest), rel=1e-4)
    assert reduction.h2_norm(model, False) == pytest.approx(reduce(model, 5, "hierarchical").h2.norm)
    assert reduction.hinf_norm(model, False) == pytest.approx(peak_of(rest), rel=1e-3)
    lasting = max(np.linalg.norm(transfer(model, 1e-9 + s)) for s in (0, 1j)) > 1e4
    for norm, oracle in ((reduction.h2_norm, h2_of), (reduction.hinf_norm, peak_of)):
        if lasting:
            with pytest.raises(NotApplicable, match="CJB"):
                norm(model)
        else:
            assert norm(model) == pytest.approx(oracle(lambda s: transfer(model, s)), rel=1e-3)


@pytest.mark.parametrize("kind", ["directed", "power", "controlled", "ringing"])
def test_a_hidden_consensus_leaves_the_norm_finite(kind):
    model = MODELS[kind].replace(outputs=np.eye(9)[0] - np.eye(9)[4])
    assert reduction.h2_norm(model) == pytest.approx(h2_of(lambda s: transfer(model, s)), rel=1e-4)


@pytest.mark.parametrize("route", ["modal", "pseudo-gramian", "disagreement"])
@pytest.mark.parametrize("kind", LINEAR)
def test_the_dissimilarity(kind, route):
    model = MODELS[kind].with_ports(outputs="all")
    if route == "pseudo-gramian" and kind == "ringing":
        with pytest.raises(NotApplicable, match="not semistable"):
            reduction.dissimilarity(model, route)
        return
    found = reduction.dissimilarity(model, route)
    for i, j in ((0, 1), (2, 7), (6, 7)):

        def apart(s, i=i, j=j):
            return transfer(model, s)[[i]] - transfer(model, s)[[j]]

        drifts = np.linalg.norm(apart(1e-9)) > 1e4
        assert found[i, j] == found[j, i] == (np.inf if drifts else pytest.approx(h2_of(apart), rel=1e-3))


@pytest.mark.parametrize("kind", [*LINEAR, "unstable", "not passive", "out of step", "undamped masses"])
def test_synchronization_and_semistability(kind):
    model = MODELS.get(kind) or class_oracle.unsettled_model(kind)
    poles, outputs = class_oracle.poles(model.with_ports(outputs="all"))
    lasting = poles.real > -1e-7
    assert reduction.is_semistable(model) == bool(np.all(np.abs(poles[lasting]) < 1e-7))
    first_of_component = np.unique(model.components, return_index=True)[1][model.components]
    agree = np.allclose(outputs[:, lasting], outputs[first_of_component][:, lasting])
    assert reduction.synchronizes(model) == bool(agree)


@pytest.mark.parametrize("library", ["control", "scipy", "pymor"])
@pytest.mark.parametrize("kind", LINEAR)
def test_conversions(kind, library):
    model, s = MODELS[kind], 0.3 + 0.8j
    system = reduction.to_system(model, library)
    if library == "pymor":
        found = system.transfer_function.eval_tf(s)
    else:
        found = system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B)
    assert found == pytest.approx(transfer(model, s))
    if kind not in ("agents", "passive"):  # a bare system does not know which decaying modes are a consensus
        assert reduction.h2_norm(system, False) == pytest.approx(reduction.h2_norm(model, False))
        assert reduction.hinf_norm(system, False) == pytest.approx(
            reduction.hinf_norm(model, False), rel=1e-6
        )


@pytest.mark.parametrize("kind", LINEAR)
def test_the_plots(kind):
    model = MODELS[kind]
    result = reduce(model, 5, "hierarchical", weights="gradient")
    drawn = {
        name: getattr(plots, name)(result, Figure().subplots())
        for name in ("network", "dendrogram", "frequency_response", "time_response", "hankel_values")
    }
    curves = decaying_transfer(model), decaying_transfer(result.network), difference(model, result.network)
    for line, curve in zip(drawn["frequency_response"].lines, curves, strict=True):
        for frequency, gain in line.get_xydata()[::9]:
            assert gain == pytest.approx(np.linalg.norm(curve(1j * frequency), 2), rel=1e-5)
    lines = drawn["time_response"].lines
    for line, source in ((lines[0], model), (lines[len(lines) // 2], result.network)):
        times, values = line.get_data()
        assert any(np.allclose(row, values, atol=1e-7) for row in class_oracle.impulse(source, times))
    values = drawn["hankel_values"].lines[0].get_ydata()[:3]
    assert values == pytest.approx(class_oracle.hankel_values(model)[:3], rel=1e-5)
    if kind not in ("agents", "passive", "ringing"):
        assert values == pytest.approx(reduction.balance(model).values[:3], rel=1e-5)


@pytest.mark.parametrize("kind", OTHERS)
def test_the_other_classes_are_refused_what_needs_linear_dynamics(kind, tmp_path):
    model = MODELS[kind]
    result = reduce(model, 3)
    for name in [
        "h2_norm",
        "hinf_norm",
        "dissimilarity",
        "synchronizes",
        "is_semistable",
        "to_system",
        "balance",
    ]:
        with pytest.raises(NotApplicable, match=f"linear network, not a {kind} model"):
            getattr(reduction, name)(model)
    for plot in (plots.frequency_response, plots.time_response, plots.hankel_values):
        with pytest.raises(NotApplicable, match="linear network"):
            plot(result, Figure().subplots())
    with pytest.raises(NotApplicable):
        plots.error_against_size([result])
    reduction.write_report(tmp_path / "report.html", result)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<svg") == 2 and page.count("<img") == 1 and "Error by" not in page


@pytest.mark.parametrize("kind", ["directed", "power", "markov", "kuramoto"])
def test_compare_fails_nowhere(kind):
    rows = reduction.compare(MODELS[kind], 4)
    assert {row["status"] for row in rows} == {"ok", "not applicable"} and rows[0]["status"] == "ok"


def test_graphs_carry_each_class_its_own_way():
    chain, grid = reduction.to_networkx(MODELS["markov"]), reduction.to_networkx(MODELS["power"])
    assert nx.to_numpy_array(chain) == pytest.approx(MODELS["markov"].P.toarray())
    assert [value for _, value in grid.nodes(data="inertia")] == MODELS["power"].inertia.tolist()
    grounded = reduction.to_networkx(MODELS["grounded"])
    L = nx.laplacian_matrix(grounded) + np.diag([value for _, value in grounded.nodes(data="grounding")])
    assert pytest.approx(-MODELS["grounded"].A.toarray()) == L


@pytest.mark.parametrize("norm", ["h2", "hinf"])
@pytest.mark.parametrize(
    "kind", ["directed", "agents", "semistable", "ringing", "second-order", "controlled"]
)
def test_screening_drops_no_partition_of_the_ranking(kind, norm):
    model = class_oracle.linear_model(kind, 1, n=6)
    every = reduce(model, 3, "exhaustive", norm=norm, top=90).details["ranking"]
    assert reduce(model, 3, "exhaustive", norm=norm, top=2).details["ranking"] == every[:2]
    worst = reduce(model, partition=every[-1]["cells"], weights="projection")
    assert getattr(worst, norm).error == pytest.approx(every[-1]["error"], rel=1e-5)


@pytest.mark.parametrize("kind", ["directed", "agents", "stable", "heterogeneous", "power"])
def test_no_partition_beats_the_floor_over_all(kind):
    model = class_oracle.linear_model(kind, 0, n=6).with_ports(outputs="all")
    best = reduce(model, 2, certify=True).h2.best_possible
    every = reduce(model, 2, "exhaustive", top=31).details["ranking"]
    assert 0 < best <= min(reduce(model, partition=row["cells"]).h2.error for row in every)


def test_one_changed_arc_changes_little():
    network = reduction.load("ten-node")
    L = network.L.toarray()
    L[0] *= 1.001
    changed = network.replace(L=L)
    assert changed.directed
    for function in (reduction.h2_norm, reduction.hinf_norm, reduction.dissimilarity):
        assert function(changed) == pytest.approx(function(network), rel=1e-2, abs=1e-3)
    for method, options in (
        ("auto", {"alone": ["6"]}),
        ("hierarchical", {"connected": True}),
        ("exhaustive", {}),
    ):
        errors = [reduce(model, 4, method, **options).h2.error for model in (network, changed)]
        assert errors[1] == pytest.approx(errors[0], rel=1e-2)


def test_passive_agents_shrink_on_a_directed_network():
    model = MODELS["directed"].replace(agent=MODELS["passive"].agent)
    result = reduce(model, 4, agent_order=2)
    assert result.network.agent.order == 2 and result.network.agent.is_passive
    assert result.h2.error == pytest.approx(h2_of(difference(model, result.network)), rel=1e-3)


def test_equitable_cells_respect_the_whole_dynamics():
    star = reduction.from_networkx(nx.star_graph(3))
    cells = [0, 1, 1, 1]
    for inertia, damping in itertools.product(
        ([1, 2, 2, 2], [1, 2, 2, 3], [1, 0, 2, 2]), ([1, 1, 1, 1], [1, 1, 2, 1])
    ):
        alike = inertia == [1, 2, 2, 2] and damping == [1, 1, 1, 1]
        assert (
            reduction.is_almost_equitable(reduction.SecondOrderNetwork(star, inertia, damping), cells)
            == alike
        )
    model = reduction.SecondOrderNetwork(star.with_ports(["0"]), [1, 2, 2, 2], 1.0)
    assert reduce(model, method="aep").h2.error < 1e-7
