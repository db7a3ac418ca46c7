"""Seeded awkward models of every linear class, each reduced and held against the exact oracle.

`python -m tests.awkward 2000 [default|floats|sparse] [FIRST SEED]` is the full sweep.
"""

import sys
import warnings
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest

import reduction as m
from reduction import Agent, Network
from reduction.analysis import precise
from reduction.analysis.modal import modes
from reduction.analysis.statespace import dynamics
from tests.class_oracle import laplacian
from tests.exact_oracle import true_errors

KINDS = [
    *("undirected", "agents", "directed", "weak", "directed agents", "grounded", "stable", "semistable"),
    *("second-order", "dampers", "power", "controlled", "heterogeneous"),
]
TRAITS = [
    "stiff",
    "masses",
    "stiff with masses",
    "weak link",
    "lightly damped",
    "stiff and lightly damped",
    "fast",
]
REQUESTS = [
    {"method": "kmeans"},
    {"method": "auto"},
    {"method": "hierarchical"},
    {"method": "kmeans", "weights": "gradient"},
    {"method": "kmeans", "fit": "outputs"},
]


def awkward_model(seed, nodes=None):
    rng, kind, trait = np.random.default_rng(seed), KINDS[seed % len(KINDS)], TRAITS[seed % len(TRAITS)]
    n, directed = nodes or int(rng.integers(4, 8)), kind in KINDS[2:5] or kind in ("stable", "semistable")

    def spread(wide, *shape):
        return 10 ** (rng.uniform(-4, 4, shape) if wide else rng.uniform(-0.3, 0.3, shape))

    def weights():
        links = rng.random((n, n)) < 1.2 / n
        links[np.arange(1, n), rng.integers(np.arange(1, n))] = True
        links |= np.roll(np.eye(n, dtype=bool), 1, axis=1) & (directed and kind != "weak")
        W = spread("stiff" in trait, n, n) * links * (1 - np.eye(n)) * (1e8 if trait == "fast" else 1)
        if trait == "weak link":
            side = np.arange(n) < n // 2
            W[side[:, None] != side] *= 10 ** rng.uniform(-8, -5)
        return W if directed else W + W.T

    def oscillator():
        return Agent([[0, 1], [-float(spread(False)), -damping]], [[0], [1]], [[0, 1]])

    L, masses = laplacian(weights()), spread("masses" in trait, n)
    damping = 10 ** rng.uniform(-6, -2) if "lightly" in trait else float(spread(False))
    F = [np.eye(n)[:, [rng.integers(n)]], rng.standard_normal((n, 1)), rng.random((n, 2))][rng.integers(3)]
    H = [np.eye(n), np.eye(n), rng.standard_normal((2, n)), np.eye(n)[[rng.integers(n)]]][rng.integers(4)]
    graph, dampers = Network(L, F, H, masses), damping * spread(False, n)
    match kind:
        case "agents":
            double_integrator = Agent([[0, 1], [0, 0]], [[0], [1]], [[1, damping]])
            ringing = Agent([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]])
            return graph.replace(agent=[oscillator(), double_integrator, ringing][rng.integers(3)])
        case "directed agents":
            return graph.replace(agent=Agent([[-damping, 0], [0, -2]], [[1], [0.5]], [[1, 0.5]]))
        case "grounded" | "stable":
            leaks = dampers * (rng.random(n) < 0.3) + damping * np.eye(n)[0]
            return m.PositiveNetwork.of(graph, L + np.diag(leaks))
        case "semistable":
            return m.PositiveNetwork(-L.T if rng.random() < 0.5 else -L, F, H)
        case "second-order" if seed // len(KINDS) % 2:
            return m.MachineNetwork(spread(False, n, 1) * L, masses, dampers, F, H)
        case "second-order":
            return m.SecondOrderNetwork(graph, masses, dampers)
        case "dampers":
            between = damping * laplacian(1.0 * (L < 0))
            return m.SecondOrderNetwork(
                graph, masses, np.diag(dampers * np.eye(n)[0]) + between * rng.integers(2)
            )
        case "power" | "controlled":
            controller = (L, spread(False, n)) if kind == "controlled" else None
            return m.PowerNetwork(graph, masses * (rng.random(n) < 0.5), dampers, controller)
        case "heterogeneous":
            agents = [oscillator(), Agent(-damping * rng.integers(2), 1, 1)]
            return m.HeterogeneousNetwork(graph, [agents[k] for k in rng.integers(2, size=n)])
    return graph


def faults(model, reduced, figures):
    """What the result or certificate `figures` says that is not true."""
    found = []
    for name, truth in zip(("h2", "hinf"), true_errors(model, reduced), strict=True):
        said = getattr(figures, name)
        if said.error is None or said.estimate:
            continue
        slack = 1e-12 * truth  # the oracle's own
        if not abs(said.error - truth) <= said.accuracy + slack:
            found.append(f"{name}: {said.error:.12g} ± {said.accuracy:.3g} for {truth:.12g}")
        for floor in ("floor", "order_floor"):
            if (getattr(said, floor, None) or 0.0) > truth + slack:
                found.append(f"{name}.{floor}: {getattr(said, floor):.12g} above {truth:.12g}")
        if said.bound is not None and said.bound < truth - slack:
            found.append(f"{name}.bound: {said.bound:.12g} below {truth:.12g}")
    return found


@contextmanager
def on_route(route):
    """The routes "floats" and "sparse" treat a small model as if it were too large for high precision, or for dense work."""
    with pytest.MonkeyPatch.context() as patch:
        if route != "default":
            patch.setattr(precise, "MOST_STATES", 0)
        if route == "sparse":
            for module in (dynamics, modes):
                patch.setattr(module, "_ALWAYS_DENSE_STATES", 0)
            patch.setattr(modes, "_ALWAYS_DENSE_NODES", 0)
        yield


def trial(seed, route="default", nodes=None):
    """The verdict on one model, and its grounds."""
    model, request = awkward_model(seed, nodes), REQUESTS[seed % len(REQUESTS)]
    try:
        with on_route(route), warnings.catch_warnings():
            warnings.simplefilter("error")
            result = m.reduce(model, int(np.random.default_rng(seed).integers(2, model.nodes)), **request)
    except (m.NotApplicable, m.CheckFailed) as refusal:
        return "refused", str(refusal)
    if result.h2.error is None:
        return "infinite", result.notes[0]
    if found := faults(model, result.network, result):
        return "wrong", "; ".join(found)
    sharp = all(x.accuracy is not None and x.accuracy <= 1e-5 * x.error for x in (result.h2, result.hinf))
    if result.h2.estimate or result.hinf.estimate:
        return "estimate", ""
    return "right to five digits" if sharp else "right", ""


def main(count, route="default", first=0):
    verdicts = Counter()
    for seed in range(int(first), int(first) + int(count)):
        try:
            verdict, grounds = trial(seed, route)
        except Exception as crash:
            verdict, grounds = "crashed", repr(crash)
        verdicts[verdict] += 1
        if verdict in ("wrong", "crashed") or (route == "default" and not verdict.startswith("right")):
            print(
                seed,
                KINDS[seed % len(KINDS)],
                TRAITS[seed % len(TRAITS)],
                verdict,
                grounds,
                sep=" | ",
                flush=True,
            )
    print(dict(verdicts))
    return bool(
        verdicts["wrong"]
        or verdicts["crashed"]
        or (route == "default" and verdicts["refused"] >= int(count) / 100)
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
