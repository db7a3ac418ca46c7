"""The other classes of network at size, beside pyMOR: python benchmarks/classes.py [peer] [swing] [linear] [others]"""

import sys
from functools import partial

import numpy as np
import scipy.sparse as sp
from graphs import GRID_INPUTS, build
from scale import best_in_turns, in_its_own_process, peak_memory, pymor_factor, timed

from problems.numerics.graph import laplacian
from reduction import (
    Agent,
    HeterogeneousNetwork,
    KuramotoNetwork,
    MarkovChain,
    PositiveNetwork,
    ScaleFreeNetwork,
    SecondOrderNetwork,
    load,
    reduce,
    verify,
)
from reduction.analysis.statespace.systems import system_of

LINEAR_COLUMNS = ["Model", "Nodes", "Time", "Memory", "Floor", "Error", "As projected", "Accuracy"]
AGENTS = [Agent([[0.0]], [[1.0]], [[1.0]]), Agent([[0, 1], [-1, -0.5]], [[0], [1]], [[0, 1]])]


def model_of(name):
    """CLASS:GRAPH, with a graph of graphs.py. Arcs of the first two classes get random weights."""
    kind, source = name.split(":")
    if kind in ("power", "controlled", "power-all-inputs"):
        inputs = None if "all" in kind else GRID_INPUTS[source].split(",")
        return load(source, inputs, model="power", controller=kind == "controlled")
    graph, rng = build(source), np.random.default_rng(0)
    W = graph.arcs()
    W.eliminate_zeros()
    W.data *= rng.uniform(0.5, 2, W.nnz)
    some = rng.random(graph.nodes)
    return {
        "directed": lambda: graph.replace(L=laplacian(W)),
        "positive": lambda: PositiveNetwork(-laplacian(W) - sp.diags_array(1.0 * (some < 1e-3)), graph.F),
        "second-order": lambda: SecondOrderNetwork(graph, 1.0, 0.5),
        "heterogeneous": lambda: HeterogeneousNetwork(graph, [AGENTS[int(x < 0.1)] for x in some]),
        "markov": lambda: MarkovChain.walk(W),
        "scale-free": lambda: ScaleFreeNetwork(graph.arcs()),
        "kuramoto": lambda: KuramotoNetwork(graph),
    }[kind]()


def pymor_error(*models):
    """pyMOR's low-rank Gramian of the error system, with the lasting modes unexcited and barely shifted."""
    systems = [system_of(model) for model in models]
    A = sp.block_diag([system.A for system in systems])
    B = np.vstack([system.undamped().without((system.B @ system.F).toarray()) for system in systems])
    C = sp.hstack([sign * system.H @ system.C for sign, system in zip((1, -1), systems, strict=True)])
    return np.linalg.norm(C @ pymor_factor(A - 1e-13 * sp.eye_array(A.shape[0]), B))


def peer():
    print("| Model | netred's `verify` | pyMOR | Ratio | netred's H2 error | pyMOR's |\n" + "|---" * 6 + "|")
    for name in (
        "directed:lattice-200",
        "heterogeneous:lattice-200",
        "second-order:lattice-100",
        "power:case9241pegase",
    ):
        full = model_of(name)
        small = reduce(full, 30).network
        (ours, our_time), (theirs, their_time) = best_in_turns(
            partial(verify, full, small), partial(pymor_error, full, small)
        )
        times = f"{our_time:.2f} s | {their_time:.1f} s | {their_time / our_time:.1f}"
        print(f"| {name} | {times} | {ours.h2.error:.6g} | {theirs:.6g} |")


def one_reduction(name):
    model = model_of(name)
    result, seconds = timed(reduce, model, 30)
    row, h2 = f"| {name} | {model.nodes:,} | {seconds:.1f} s | {peak_memory():.1f} GB |", result.h2
    if h2.error is None:
        return row
    projected = result.details.get("history", [h2.error])[0]
    shares = " | ".join(f"{figure / h2.norm:.3f}" for figure in (h2.floor, h2.error, projected))
    return f"{row} {shares} | {'estimate' if h2.estimate else format(h2.accuracy / h2.error, '.0e')} |"


def each_in_its_own_process(columns, *names):
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name in names:
        print(in_its_own_process(one_reduction, name))


def swing():
    each_in_its_own_process(LINEAR_COLUMNS, "power:case_ACTIVSg70k")


def linear():
    each_in_its_own_process(
        LINEAR_COLUMNS,
        *(f"{kind}:case1354pegase" for kind in ("power", "power-all-inputs")),
        *(f"{kind}:case9241pegase" for kind in ("power", "controlled")),
        *(f"{kind}:lattice-316" for kind in ("directed", "positive", "second-order", "heterogeneous")),
        "directed:expander-100000",
        "second-order:cube-46",
        "directed:lattice-707",
    )


def others():
    each_in_its_own_process(
        ["Model", "Nodes", "Time", "Memory"],
        *(f"markov:{graph}" for graph in ("lattice-316", "expander-100000")),
        *(
            f"{kind}:{graph}"
            for kind in ("scale-free", "kuramoto")
            for graph in ("lattice-141", "hubs-20000")
        ),
    )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in (peer, swing, linear, others)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
        print()
