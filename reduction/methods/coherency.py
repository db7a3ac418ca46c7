"""Slow coherency: a cell holds the machines that swing together in the slowest modes.

The least H2 error would spend its cells on light machines, which a push moves furthest, and lose those modes.
"""

from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.oscillations import modes_hz
from reduction.clustering.constraints import Labels
from reduction.clustering.kmeans import kmeans, scatter
from reduction.errors import WrongClass
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.machines import MachineNetwork
from reduction.networks.model import LinearModel, Model
from reduction.networks.partition import Cells, renumbered

_STARTS = 10
_SAME_MISS = 0.05  # tuning may cost the slow frequencies this share more than the projection does
_EMPHASES = (0, 0.5, 1)  # each mode's shape is divided by these powers of its eigenvalue in turn


def run(
    job: Job, nodes: int, *, alone: Labels | None = None, zones: Cells | None = None, connected: bool = False
) -> Outcome:
    analysis, model = job.linear, _machines(job.network)
    constraints, masses = (
        analysis.constraints(nodes, alone, connected, zones),
        model.inertia * model.cell_weights(),
    )
    values, shapes = _slow_shapes(model, masses, nodes)
    found = {}
    for emphasis in _EMPHASES:
        points = shapes / values**emphasis
        starts = (kmeans(points, masses, constraints.groups, nodes, job.seed + k) for k in range(_STARTS))
        best = min((scatter(points, masses, cells), tuple(cells)) for cells in starts)[1]
        cells = renumbered(constraints.enforced(points, masses, np.array(best)))
        found[cells.tobytes()] = cells
    full = (modes_hz(model) or [])[: nodes - model.component_count]

    def miss(outcome: Outcome) -> float:
        """Of the frequencies, with the slowest counting most. An unstable model comes last."""
        if analysis.cost(outcome) == np.inf:
            return np.inf
        kept = chain(modes_hz(outcome.network) or [], repeat(0.0))
        return sum(abs(next(kept) / hz - 1) / k**2 for k, hz in enumerate(full, 1))

    projections = [job.clustered(cells) for cells in found.values()]
    tuned = min(map(analysis.tuned, projections), key=miss)
    if miss(plain := min(projections, key=miss)) < miss(tuned) - _SAME_MISS:
        job.notes.append(
            "The weights are the projection's: tuning them for the H2 error lost the slow modes."
        )
        return replace(plain, tuned=True)
    return tuned


def _slow_shapes(model: MachineNetwork, masses: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenvalues of M⁻¹L past the islands' common angles, as many as the cells can hold, and their vectors."""
    values, vectors = np.linalg.eig(model.L.toarray() / model.inertia[:, None])
    slow = np.argsort(abs(values))[model.component_count : max(cells, model.component_count + 1)]
    if not slow.size:
        return np.ones(1), np.zeros((model.nodes, 1))
    shapes = np.where(values.imag < 0, vectors.imag, vectors.real)[:, slow]
    return abs(values[slow]), shapes / np.sqrt(masses @ shapes**2)


def _machines(model: Model) -> MachineNetwork:
    if not isinstance(model, MachineNetwork):
        raise WrongClass(f"the machines of --dynamics, not a {model.description}")
    return model


def _analysis(model: Model, context: Context) -> LinearAnalysis[LinearModel]:
    return linear(_machines(model), context)


METHOD = Method(run, "groups the machines that swing together in the slow modes", analysis=_analysis)
