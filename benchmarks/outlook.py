"""The summary's estimates beside the errors of following them, and their share of the run time."""

import time

from lmi.tables import text_table
from reduction import load, reduce
from reduction.networks.examples import lattice

CASES = {
    "case118, two inputs": (lambda: load("case118", ["17", "80"]), 10),
    "case118, all inputs": (lambda: load("case118"), 10),
    "case118, second order": (lambda: load("case118", ["17", "80"], model="second-order"), 6),
    "case1354pegase, two inputs": (lambda: load("case1354pegase", ["3", "4"]), 20),
    "lattice-60, all inputs": (lambda: lattice(60).with_ports("all"), 10),
    "lattice-400, two inputs": (lambda: lattice(400), 50),
}


def row(name):
    build, nodes = CASES[name]
    network, stages = build(), {}
    result = reduce(network, nodes, progress=lambda stage: stages.update({stage: time.perf_counter()}))
    share, outlook = (time.perf_counter() - stages["outlook"]) / result.seconds, result.outlook
    changes = [
        (dict(outlook.sizes).get(2 * nodes), lambda: reduce(network, 2 * nodes)),
        (outlook.fitted_outputs, lambda: reduce(network, nodes, fit="outputs")),
        (outlook.with_inputs, lambda: reduce(network.with_ports(outlook.inputs), nodes)),
    ]
    pairs = [f"{guess:.3g} / {follow().h2.relative_error:.3g}" if guess else "" for guess, follow in changes]
    return [f"{name}, {nodes}", f"{result.h2.relative_error:.3g}", *pairs, f"{share:.1%}"]


if __name__ == "__main__":
    head = ["network, nodes", "error", "twice the nodes", "fit=outputs", "two inputs", "share of the time"]
    print(text_table([head, *map(row, CASES)]))
