"""What a release offers and computes. Run on a release's checkout, this writes the folder of its version."""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np

import lmi
import reduction
from lmi.bank import ENTRIES
from tests import oracle
from tests.class_oracle import KINDS, laplacian, linear_model, weights

FOLDER = Path(__file__).parent
METHODS = """auto aep balanced contraction cycle-removal dc-gain dissipative eigenvalue-assignment exhaustive
hierarchical irka-qr iterative kmeans kron lure markov mixed-binary moment-matching reducibility relaxation
scale-free small-gain tree"""
DOCUMENTED = {
    "reduction.methods.job": ["Job", "Method", "Outcome"],
    "reduction.views.plots": None,
    "reduction.theorems": None,
    "reduction.benchmark.runs": ["run_benchmark"],
    "reduction.benchmark.cases": ["family_cases"],
    "reduction.benchmark.report": ["performance_profile", "report"],
    "reduction.cli": ["main"],
    "problems.passivity": ["Passivity"],
    "reduction.analysis.oscillations": ["slow_modes"],
    "reduction.analysis.statespace.system": ["System"],
    "reduction.analysis.statespace.systems": ["system_of"],
    "reduction.design": None,
    "reduction.networks.model": ["LinearModel"],
    "reduction.networks.on_graph": ["OnGraph"],
    "reduction.views.closed_loop": ["closed_loop"],
    "problems": None,
    "reduction": None,
    "lmi": None,
}


def models():
    """One small model of every class."""
    rng = np.random.default_rng(0)
    W = weights(rng, directed=True)
    graph = reduction.Network(laplacian(W + W.T), np.eye(12)[:, [0, 5]])
    path = np.diag(rng.uniform(0.5, 2, 7), 1)
    return {
        "undirected": oracle.random_network(0, 9),
        "passive": oracle.random_network(1, 8),
        "tree": reduction.Network(laplacian(path + path.T), np.eye(8)[:, 0]),
        **{kind: linear_model(kind, 0, n=9) for kind in KINDS},
        "markov": reduction.MarkovChain(W / W.sum(axis=1)[:, None]),
        "scale-free": reduction.ScaleFreeNetwork(W),
        "kuramoto": reduction.KuramotoNetwork(graph),
        "nonlinear": reduction.NonlinearNetwork(lambda x, u: graph.F @ u - graph.L @ x - x - x**3, graph),
    }


def request(method):
    if method in ("lure", "small-gain"):
        return {"agent_order": 2}
    return {} if method in ("aep", "cycle-removal") else {"nodes": 4}


def figure(result):
    """The error, in the measure of the result's class."""
    for name in ("divergence_rate", "simulated_relative_error", "degree_fit_after"):
        if name in result.details:
            return result.details[name]
    return result.h2.error


def parameters(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, p.default is not p.empty] for p in found]


def interface():
    names = {}
    for path, listed in DOCUMENTED.items():
        module = importlib.import_module(path)
        for name in listed or module.__all__:
            thing = getattr(module, name)
            names[f"{path}:{name}"] = parameters(thing)
            own = isinstance(thing, type) and not issubclass(thing, Exception)
            for member in dir(thing) if own else ():
                if not member.startswith("_"):
                    names[f"{path}:{name}.{member}"] = parameters(getattr(thing, member))
    return names


def results():
    found = {}
    for kind, model in models().items():
        for method in METHODS.split():
            try:
                result = reduction.reduce(model, method=method, **request(method))
            except reduction.InputError:
                continue
            cells = result.partition and result.partition.assignment.tolist()
            found[f"{kind} {method}"] = {"error": figure(result), "cells": cells, "notes": result.notes}
    return found


def verdicts():
    return {name: lmi.solve(entry.build()).status for name, entry in ENTRIES.items()}


def headline():
    """The README's first command."""
    result = reduction.reduce(reduction.load("case118", inputs=["17", "80"]), 10)
    return {"h2": result.h2.error, "hinf": result.hinf.error, "cells": result.partition.assignment.tolist()}


if __name__ == "__main__":
    (folder := FOLDER / reduction.__version__).mkdir(exist_ok=True)
    for part in (interface, results, verdicts, headline):
        lines = (f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in part().items())
        (folder / f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
