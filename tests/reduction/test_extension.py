"""A researcher's own method, and what an editor sees."""

import json
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import reduction
from reduction import InputError, NotApplicable, compare, load, reduce, register_method
from reduction.methods import registry
from reduction.methods.job import Method, Outcome
from tests.class_oracle import h2_between
from tests.released.record import models

ROOT = Path(__file__).parents[2]


def in_turn(job, nodes, *, first=0):
    return job.clustered((np.arange(job.network.nodes) + first) % nodes)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    register_method("in-turn", Method(in_turn, "deals the nodes out"))


@pytest.mark.parametrize("kind", ["undirected", "directed", "power"])
def test_a_registered_method_is_tuned_and_certified(kind):
    model = models()[kind]
    plain, tuned = (reduce(model, 3, "in-turn", weights=route, first=1) for route in (None, "gradient"))
    assert tuned.h2.error < plain.h2.error <= plain.h2.bound
    assert tuned.h2.error == pytest.approx(h2_between(model, tuned.network), rel=1e-3)
    assert reduce(model, method="in-turn", tolerance=0.9).h2.relative_error <= 0.9


def test_a_method_serves_the_classes_that_have_what_it_asks_for():
    assert reduce(models()["markov"], 3, "in-turn").details["divergence_rate"] > 0
    register_method("modal", Method(lambda job, nodes: job.clustered(job.modes.basis[:, 0] > 0), "by sign"))
    assert reduce(load("ten-node"), 2, "modal").network.nodes == 2
    with pytest.raises(NotApplicable, match="undirected first-order network, not a power model"):
        reduce(models()["power"], 2, "modal")
    with pytest.raises(NotApplicable, match=r"kron needs an undirected.*--undirected.*exhaustive.*in-turn"):
        reduce(models()["directed"], 2, "kron")


def test_a_faulty_method_gets_a_message_and_no_figure():
    register_method("cells", Method(lambda job, nodes: [0, 1], "forgets the projection"))
    with pytest.raises(InputError, match=r"returned a list.*job.clustered"):
        reduce(load("ten-node"), 2, "cells")
    register_method(
        "boast", Method(lambda job, nodes: Outcome(in_turn(job, nodes).network, h2_bound=1e-6), "")
    )
    with pytest.raises(reduction.CheckFailed, match="below the error"):
        reduce(load("ten-node"), 2, "boast")
    with pytest.raises(InputError, match="built-in"):
        register_method("kmeans", Method(in_turn, ""))
    with pytest.raises(InputError, match="not a function"):
        register_method("bare", in_turn)


def test_worker_processes_are_sent_a_registered_method():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        (row,) = compare(load("ten-node"), 3, ["in-turn"], executor)
    assert row["h2"]["error"] == pytest.approx(reduce(load("ten-node"), 3, "in-turn").h2.error)


def test_entry_points_reach_the_command(tmp_path):
    (tmp_path / "theirs.py").write_text(
        "from reduction.methods.job import Method\n"
        "METHOD = Method(lambda job, nodes: job.clustered([k % nodes for k in range(10)]), 'deals')\n"
    )
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netred.methods]\ndeal = theirs:METHOD\nbroken = absent:METHOD\n")

    def netred(line):
        command = [sys.executable, "-c", "from reduction.cli import main; main()", *line.split()]
        return subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(tmp_path)}
        )

    report = json.loads(netred("reduce ten-node --nodes 3 --method deal --json").stdout)
    assert report["h2"]["error"] == pytest.approx(reduce(load("ten-node"), 3, "in-turn").h2.error)
    listed = netred("methods")
    assert (
        "deal " in listed.stdout and "broken could not be loaded" in listed.stderr and not listed.returncode
    )
    assert netred("--version").stdout == f"netred {reduction.__version__}\n"


PROGRAM = """
import problems
from reduction import Agent, MarkovChain, Network, h2_norm, load, reduce

network = Network([[1, -1], [-1, 1]], agent=Agent([[0]], [[1]], [[1]]), labels="ab")
result = reduce(network, nodes=1, partition=[0, 0], linkage="single")
result.network.project
reduce(MarkovChain([[0.5, 0.5], [0.5, 0.5]]), 1).network.stationary
reduce(load("case9"), 2, "markov").network.stationary
reduce(load("case9", model="power").with_ports([1]), 2).network.inertia
h2_norm(network) + h2_norm(([[-1]], [[1]], [[1]])) + h2_norm(network.agent)
problems.Gramian.declare
reduce(network, nodes="ten")  # wrong
reduce(network, 2, "markov", seed="ten")  # wrong
result.h2.eror  # wrong
result.network.stationary  # wrong
load("case9").nods  # wrong
load("case9", modle="power")  # wrong
network.replace(mases=[1, 2])  # wrong
problems.H2Norm(1, 2, 3)  # wrong
problems.Gramain  # wrong
"""


def test_mypy_sees_the_types(tmp_path):
    (script := tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    lines = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout.splitlines()
    rejected = {int(line.split("program.py:")[1].split(":")[0]) for line in lines if ": error:" in line}
    assert rejected == {k for k, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
