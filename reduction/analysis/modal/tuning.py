"""Tune the edge weights of a clustered undirected network."""

from dataclasses import replace

from lmi.iteration import STEP_LIMIT
from problems.edge_weighting import EdgeWeighting
from reduction.analysis.context import Context
from reduction.analysis.modal.errors import h2_error, require_undirected
from reduction.analysis.modal.modes import Modes
from reduction.analysis.outcome import Outcome

# Below this share of the squared norm, the descent's own sum has lost too many digits to judge.
_CANCELLING = 1e-6
_CONVEX_ROUNDS = 60


def tune(context: Context, modes: Modes, outcome: Outcome, rounds: int) -> Outcome:
    """The outcome with weights from the context's route. Its H2 error is never higher than before."""
    start = require_undirected(outcome.network)
    error = modes.weighted_error(start)
    problem = EdgeWeighting(
        error,
        modes.input_gram,
        modes.output_gram,
        rounds=rounds if context.weights == "gradient" else _CONVEX_ROUNDS,
        solver=context.solver,
        time_limit=context.time_left,
        progress=context.tuning_progress,
    )
    solution = context.solve(problem, route=context.weights)
    if solution.upper is None:  # the reduced network does not synchronize, so there is no error to lower
        return replace(outcome, tuned=True)
    if context.weights != "gradient" and solution.stopped == STEP_LIMIT:
        context.notes.append(f"{context.weights} was still gaining after its {_CONVEX_ROUNDS} rounds.")
    network = start.replace(L=error.edges._replace(weights=solution.candidate["w"]).laplacian())
    if solution.upper < _CANCELLING * error.norm_squared and h2_error(modes, network) > h2_error(
        modes, start
    ):
        return replace(outcome, tuned=True)
    return outcome.with_weights(network, solution.history)
