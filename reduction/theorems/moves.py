"""Neighbours of a draft: random ones to climb by, and simpler ones to shrink to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reduction.networks.agent import Agent
from reduction.theorems.generators import Draft, Networks


def perturbed(family: Networks, draft: Draft, random: np.random.Generator) -> Draft:
    """A change of the weights, the ports, the masses, an edge, a node's cell, or the agent or the grounding."""
    n, step = len(draft.cells), random.choice([0.1, 0.4, 1.2])
    move = random.choice(["weights", "weights", "inputs", "outputs", "edge", "masses", "cell", "agent"])
    if move == "inputs" and family.inputs == "leaders":
        return replace(draft, F=random.permutation(draft.F))
    if move == "inputs":
        return replace(draft, F=draft.F + step * random.standard_normal(draft.F.shape))
    if move == "outputs" and family.outputs == "general":
        return replace(draft, H=draft.H + step * random.standard_normal(draft.H.shape))
    if move == "masses" and family.masses == "general":
        return replace(
            draft, masses=np.clip(draft.masses * np.exp(step * random.standard_normal(n)), 0.05, 20)
        )
    if move == "agent" and family.model not in ("network", "heterogeneous"):
        return replace(
            draft, grounding=np.clip(draft.grounding * np.exp(step * random.standard_normal(n)), 0.01, 20)
        )
    if move == "cell":
        return replace(
            draft, cells=np.where(np.arange(n) == random.integers(n), random.choice(draft.cells), draft.cells)
        )
    if move == "agent" and draft.agent:
        return replace(draft, agent=family.agent(random))
    if move == "edge":
        i, j = random.permutation(n)[:2]
        if family.graph == "tree":
            old = random.choice(np.flatnonzero(draft.weights[i]))
            return _with_weight(family, _with_weight(family, draft, i, old, 0.0), i, j, draft.weights[i, old])
        return _with_weight(family, draft, i, j, 0.0 if draft.weights[i, j] else 1.0)
    noise = step * random.standard_normal((n, n))
    if family.graph != "directed":
        noise = (noise + noise.T) / 2
    if family.graph == "equitable":
        noise = noise[np.ix_(draft.cells, draft.cells)]
    return replace(
        draft, weights=np.clip(draft.weights * np.exp(noise), *family.weight_range) * (draft.weights > 0)
    )


def with_fewer_nodes(draft: Draft) -> Iterator[Draft]:
    """Each node deleted, or merged into a neighbour; then each cell deleted."""
    nodes = np.arange(len(draft.cells))
    for gone in nodes:
        yield draft.on_nodes(np.delete(nodes, gone))
        for heir in np.flatnonzero(draft.weights[gone]):
            merge = np.eye(len(nodes))
            merge[heir, gone] = 1
            weights = merge @ draft.weights @ merge.T * (1 - np.eye(len(nodes)))
            yield replace(draft, weights=weights, F=merge @ draft.F, H=draft.H @ merge.T).on_nodes(
                np.delete(nodes, gone)
            )
    for cell in np.unique(draft.cells):
        yield draft.on_nodes(nodes[draft.cells != cell])


def simpler(family: Networks, draft: Draft) -> Iterator[Draft]:
    """Fewer nodes, ports and edges, and rounder numbers. Each is strictly simpler, so shrinking ends."""
    yield from with_fewer_nodes(draft)
    if draft.agent:
        if family.agents in ("passive", "lossless", "general"):
            yield replace(draft, agent=None)
        for digits in (0, 1) if family.agents == "general" else ():
            if (agent := Agent(*(matrix.round(digits) for matrix in draft.agent.matrices))) != draft.agent:
                yield replace(draft, agent=agent)
    for name, axis in (("F", 1), ("H", 0)):
        matrix = getattr(draft, name)
        for port in range(matrix.shape[axis]) if matrix.shape[axis] > 1 else ():
            yield replace(draft, **{name: np.delete(matrix, port, axis)})
    for name in ("masses", "F", "H", *["grounding"] * (family.model not in ("network", "heterogeneous"))):
        array = getattr(draft, name)
        for index in np.ndindex(array.shape):
            for value in _rounder(array[index]):
                if name == "H" or (family.inputs == "general" if name == "F" else value > 0):
                    changed = array.copy()
                    changed[index] = value
                    yield replace(draft, **{name: changed})
    for weight in np.unique(draft.weights):
        for value in _rounder(weight):
            yield replace(draft, weights=np.where(draft.weights == weight, value, draft.weights))


def _rounder(value: float) -> list[float]:
    ladder = [0.0, float(np.sign(value)), *(float(f"{value:.{digits}g}") for digits in (1, 2, 3))]
    return list(dict.fromkeys(ladder[: ladder.index(value)] if value in ladder else ladder))


def _with_weight(family: Networks, draft: Draft, i: int, j: int, weight: float) -> Draft:
    weights = draft.weights.copy()
    weights[i, j] = weight
    if family.graph != "directed":
        weights[j, i] = weight
    return replace(draft, weights=weights)
