"""Each way out that a message names is followed, and must lead to a result."""

import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp

import lmi
import reduction
from lmi.solvers import catalogue
from problems.numerics.graph import laplacian
from reduction import CheckFailed, InputError, MarkovChain, NotApplicable, balance, from_system, load, reduce
from reduction.design import controller
from reduction.methods import lure, markov, scale_free

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES = Path(__file__).parent / "data" / "files"
INTEGRATOR = {"A": [[0]], "B": [[1]], "C": [[1]]}
SPRING = {"A": [[0, 1], [-1, -1]], "B": [[0], [1]], "C": [[0, 1]]}
TEXTS = {
    "ring.csv": "from,to,weight\na,b,1\nb,c,2\nc,d,1\nd,e,3\ne,a,2\n",
    "apart.csv": "from,to\na,b\nb,c\nc,a\nx,y\nu,v\n",
    "both.csv": "from,to,weight\na,b,1\nb,a,2\nb,c,1\nc,a,1\n",
    "ports.csv": "node,input\nx,1\n",
    "cells.csv": "node,cell\na,1\nb,1\nc,2\nd,2\ne,2\n",
    "zones.csv": "node,zone,size\na,1,4\nb,1,5\nc,2,6\nd,2,7\ne,2,8\n",
    "kinds.csv": "node,agent\na,p\nb,q\nc,p\nd,q\ne,p\n",
    "kinds.json": json.dumps({"p": INTEGRATOR, "q": SPRING}),
    "spring.json": json.dumps(SPRING),
    "mistyped.csv": "0.5,0.4,0\n0.2,0.5,0.3\n0.125,0.25,0.6\n",
    "grounded.csv": "2,-1,0\n-1,2,-1\n0,-1,2\n",
    "like_a_netlist.txt": "# from, to, weight, time\nR1 R2 1 5\nR2 R3 2 6\nR3 R1 2 7\n",
    "greek.csv": "from,to\nα,β\nβ,γ\n".encode("cp1253"),
    "greek_cells.csv": "node,cell\nα,1\nβ,1\nγ,2\n".encode("cp1253"),
    "greek_kept.txt": "α\nγ\n".encode("cp1253"),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for name, text in TEXTS.items():
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
    for name in ("spring", "chain"):
        shutil.copytree(FILES / name, tmp_path / name)
    (tmp_path / "chain" / "D.mtx").unlink()
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "refused, hint, followed",
    [
        ("info spring/A.mtx", "give its file as --agent", "reduce ring.csv --nodes 2 --agent spring/A.mtx"),
        ("info spring", "give its file as --agent", "info ring.csv --agent spring"),
        ("info chain", "--model positive", "reduce chain --nodes 2 --model positive"),
        ("info chain", "--model second-order", "reduce chain --nodes 2 --model second-order"),
        ("info like_a_netlist.txt", "--format edges", "+ --format edges --ends 1,2 --weight-column 3"),
        ("info both.csv", "--directed", "+ --directed"),
        ("info both.csv", "--undirected", "+ --undirected"),
        ("info both.csv --directed --model power", "give --undirected", "info both.csv --undirected --model power"),
        ("info grounded.csv --model network", "--model positive", "info grounded.csv --model positive"),
        ("info ring.csv --branch-weight dc", "give --reciprocal", "info ring.csv --reciprocal"),
        ("info ring.csv --controller", "--model power", "+ --model power"),
        ("info apart.csv --node-table ports.csv --largest-component", "name some that do", "+ --inputs a"),
        ("reduce mistyped.csv --nodes 2 --method markov", "--model network", "+ --model network"),
        ("reduce ring.csv --partition zones.csv", "FILE:COLUMN", "reduce ring.csv --partition zones.csv:zone"),
        ("reduce ring.csv --nodes 2 --zones zone", "--node-table", "+ --node-table zones.csv"),
        ("reduce greek.csv --partition greek_cells.csv --encoding utf-8", "--encoding", "+ --encoding cp1253"),
        ("reduce greek.csv --method kron --keep greek_kept.txt --encoding utf-8", "--encoding", "+ --encoding cp1253"),
        *[
            (f"reduce apart.csv --nodes 2 {how}", "--largest-component", "+ --largest-component")
            for how in ("", "--directed", "--model power", "--model positive", "--method markov", "--method scale-free",
                        "--method dc-gain --inputs a", "--method balanced", "--method moment-matching --inputs a")
        ],
        ("reduce ring.csv --nodes 1 --agent kinds.json --node-table kinds.csv", "that many$", "+ --nodes 2"),
        ("reduce ring.csv --nodes 2 --method aep", "Use auto", "+ --method auto"),
        ("reduce ring.csv --nodes 2 --method cycle-removal", "use contraction", "+ --method contraction"),
        ("reduce ring.csv --nodes 2 --method small-gain --agent spring.json --agent-order 1", "use auto", "+ --method auto"),
        ("reduce ring.csv --nodes 2 --agent-order 2", "give an --agent", "+ --agent spring.json"),
        ("reduce ring.csv --nodes 2 --method balanced --fit all", "use auto", "+ --method auto"),
        ("reduce ring.csv --nodes 2 --model power --weights sdp", "gradient", "+ --weights gradient"),
        ("reduce ring.csv --method markov --tolerance 0.5", "give --nodes", "reduce ring.csv --method markov --nodes 2"),
    ],
)  # fmt: skip
def test_following_the_hint_gives_a_result(netred, refused, hint, followed):
    code, _, message = netred(refused)
    assert code == 2 and (hint in message or message.rstrip().endswith(hint.removesuffix("$")))
    code, _, message = netred(followed.replace("+", refused))
    assert code == 0, message


@pytest.mark.parametrize("model", ["positive", "power", "markov", "kuramoto"])
def test_the_methods_that_a_refusal_lists_take_the_class(model):
    network = load("ring.csv", ["a"], model=model)
    with pytest.raises(NotApplicable, match="; use ") as refusal:
        reduce(network, 2, "kron")
    for method in str(refusal.value).rpartition("; use ")[2].split(", "):
        nodes = {"aep": 5, "cycle-removal": None}.get(method, 2)
        assert reduce(network, nodes, method).network.nodes == (nodes or 5)


def test_graphs_past_the_limit_of_a_method(netred, monkeypatch):
    monkeypatch.setattr(markov, "_MOST_STATES", 4)
    monkeypatch.setattr(scale_free, "_MOST_NODES", 4)
    assert "--partition in place of --nodes" in netred("reduce ring.csv --method markov --nodes 2")[2]
    assert netred("reduce ring.csv --method markov --partition cells.csv")[0] == 0
    assert "--model network, with --method auto" in netred("reduce ring.csv --model scale-free --nodes 2")[2]
    assert netred("reduce ring.csv --model network --method auto --nodes 2")[0] == 0


def test_one_workbook_holds_the_edges_and_the_nodes():
    book = openpyxl.Workbook()
    for title, rows in (
        ("links", [["from", "to"], ["a", "b"]]),
        ("data", [["node", "mass"], ["a", 2], ["b", 3]]),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    with pytest.raises(InputError, match="call the right one 'nodes'"):
        load("book.xlsx", sheet="links", node_table="book.xlsx")
    book["data"].title = "Nodes"
    book.save("book.xlsx")
    assert load("book.xlsx", sheet="links", node_table="book.xlsx").masses.tolist() == [2, 3]


def test_a_system_that_is_no_network():
    A, B, C = (scipy.io.mmread(f"spring/{letter}.mtx") for letter in "ABC")
    with pytest.raises(InputError, match=r"load\(network, agent=file\)"):
        load("spring/A.mtx", agent=True)
    with pytest.raises(NotApplicable, match=r"balance\(A, B, C, E=E\).*from_system\(system, agent=True\)"):
        load("spring/A.mtx")
    assert load("ring.csv", agent="spring/A.mtx").agent == from_system((A, B, C), agent=True)
    assert np.sum(balance(A, B, C, E=None).values * [1, -1]) == pytest.approx(0.25)  # half the gain at rest


def test_a_large_sparse_system_is_sent_to_low_rank_balancing():
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    n = 5177
    A = sp.csc_matrix(sp.diags_array([-np.ones(n - 1), -3 * np.ones(n), np.ones(n - 1)], offsets=[-1, 0, 1]))
    B, C = np.eye(n, 1), np.eye(1, n)
    for call in (lambda: balance(A, B, C), lambda: from_system((A, B, C))):
        with pytest.raises(NotApplicable, match=r"BTReductor\(LTIModel.from_matrices\(A, B, C, E=E\)\)"):
            call()
    small = BTReductor(LTIModel.from_matrices(A, B, C, E=None)).reduce(4)
    assert small.transfer_function.eval_tf(0).item() == pytest.approx((13**0.5 - 3) / 2, rel=1e-4)


def test_rates_and_norms_from_python():
    Q = np.array([[-1, 1, 0], [3, -5, 2], [0, 4, -4]])
    with pytest.raises(InputError, match=r"matrix of rates.*I \+ Q/λ"):
        MarkovChain(Q)
    for rates in (Q, Q.T):
        assert MarkovChain(np.eye(3) + rates / 5).stationary == pytest.approx([2 / 3, 2 / 9, 1 / 9])
    with pytest.raises(NotApplicable, match="consensus=False"):
        reduction.h2_norm(pair := reduction.Network([[1, -1], [-1, 1]]))
    assert reduction.h2_norm(pair, consensus=False) == pytest.approx(0.5)


@pytest.fixture
def failing(monkeypatch):
    """Every solve of the named problem ends without an answer."""
    solve = lmi.solve

    def fail(name):
        def failed(problem, **settings):
            own = type(problem).__name__
            return lmi.Solution(own, "", "unverified", 0.0) if own == name else solve(problem, **settings)

        monkeypatch.setattr(lmi, "solve", failed)

    return fail


def test_another_solver_after_one_has_failed(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    lmi.register_solver("broken", lambda A, b, c, cones: 1 / 0)
    tree = reduction.Network(nx.laplacian_matrix(nx.path_graph(5)), np.eye(5, 1))
    with pytest.raises(CheckFailed, match="try another --solver"):
        reduce(tree, 3, "tree", solver="broken")
    assert reduce(tree, 3, "tree", solver="clarabel").network.nodes == 3
    small = reduce(load("ring.csv", ["a"], model="power"), 2)
    with pytest.raises(CheckFailed, match="or another solver"):
        controller(small, solver="broken")
    assert controller(small, solver="clarabel").cost == pytest.approx(controller(small).cost, rel=1e-4)


@pytest.mark.parametrize(
    "problem, hint, settings, followed",
    [
        ("PortFit", "use fit='outputs'", {"fit": "all"}, {"fit": "outputs"}),
        ("ModalPorts", "try another method", {"method": "eigenvalue-assignment"}, {"method": "auto"}),
    ],
)
def test_the_way_out_of_a_failed_descent_does_without_it(failing, problem, hint, settings, followed):
    failing(problem)
    network = load("ring.csv", ["a"])
    with pytest.raises(CheckFailed, match=hint):
        reduce(network, 2, **settings)
    assert reduce(network, 2, **followed).network.nodes == 2


def test_weights_that_no_precision_resolves():
    def path(weakest):
        return reduction.Network(
            laplacian(sp.diags_array([[1, 1, weakest, 1, 1]] * 2, offsets=[-1, 1], dtype=float)), np.eye(6, 1)
        )

    with pytest.raises(CheckFailed, match="drop the weakest edges, or reduce it as a chain"):
        reduce(path(1e-40), 2)
    assert reduce(path(1e-20), 2).h2.error > 0
    assert reduce(path(0), 2).network.nodes == reduce(path(1e-40), 2, "markov").network.nodes == 2


def test_agents_that_fail_the_small_gain_condition():
    spring = reduction.Agent([[0, 1], [-1, -1]], [[0], [1]], [[0, 1]])
    network = load("ring.csv", ["a"], agent=spring)
    with pytest.raises(NotApplicable, match="balanced and dissipative serve passive agents"):
        reduce(network, 5, "small-gain", agent_order=1, gamma=0.1)
    assert (
        reduce(network, 3, "balanced").network.nodes == reduce(network, 3, "dissipative").network.nodes == 3
    )


def test_another_order_of_a_lure_agent(monkeypatch):
    """The failure is planted in the test of a reduced agent with one state."""
    gain, random = lure.peak_gain, np.random.default_rng(0)
    monkeypatch.setattr(lure, "peak_gain", lambda A, *ports: 1.0 if len(A) == 1 else gain(A, *ports))
    agent = reduction.Agent(random.normal(size=(4, 4)) - 6 * np.eye(4), *(0.3 * random.normal(size=(2, 4))))
    network = reduction.Network(3 * np.eye(3) - 1, agent=agent)
    with pytest.raises(CheckFailed, match="try another order"):
        reduce(network, method="lure", agent_order=1, sector=(0, 1))
    assert reduce(network, method="lure", agent_order=2, sector=(0, 1)).details["gain_after"] < 1


def test_merging_the_ends_of_an_edge_that_is_too_stiff(monkeypatch):
    """The failure is planted in the eigenvectors of any network with that edge."""
    solve = lmi.solve

    def failed(problem, **settings):
        stiff = type(problem).__name__ == "NetworkGramian" and problem.L.max() > 1e11
        return lmi.Solution("", "", "unverified", 0.0) if stiff else solve(problem, **settings)

    monkeypatch.setattr(lmi, "solve", failed)
    weights = sp.diags_array([np.r_[1e12, np.ones(398)]] * 2, offsets=[-1, 1])
    stiff = reduction.Network(laplacian(weights), np.eye(400, 1))
    with pytest.raises(CheckFailed, match="Merge the nodes of its stiffest edges"):
        reduce(stiff, 3)
    assert reduce(stiff.project(np.r_[0, 0:399]), 3).network.nodes == 3
