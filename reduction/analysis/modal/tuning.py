"""Tune the edge weights of a clustered undirected network."""

from dataclasses import replace

from problems.edge_weighting import EdgeWeighting
from reduction.analysis.context import Context
from reduction.analysis.modal.errors import h2_error, require_undirected
from reduction.analysis.modal.modes import Modes
from reduction.analysis.outcome import Outcome

# Below this share of the squared norm, the descent's own sum has lost too many digits to judge.
_CANCELLING = 1e-6


def tune(context: Context, modes: Modes, outcome: Outcome, rounds: int) -> Outcome:
    """The outcome with weights from the context's route. Its H2 error is never higher than before."""
    start = require_undirected(outcome.network)
    error = modes.weighted_error(start)
    problem = EdgeWeighting(
        error,
        modes.input_gram,
        modes.output_gram,
        rounds=rounds,
        solver=context.solver,
        time_limit=context.time_left,
        progress=context.tuning_progress,
    )
    solution = context.solve(problem, route=context.weights)
    network = start.replace(L=error.edges._replace(weights=solution["w"]).laplacian())
    if solution.objective < _CANCELLING * error.norm_squared and h2_error(modes, network) > h2_error(
        modes, start
    ):
        return replace(outcome, tuned=True)
    return outcome.with_weights(network, solution.history)
