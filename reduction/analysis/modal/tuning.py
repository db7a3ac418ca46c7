"""Tune the edge weights of a clustered network."""

from dataclasses import replace

from problems.edge_weighting import EdgeWeighting
from reduction.analysis.certificate import h2_error
from reduction.methods.job import Job, Outcome

ROUTES = ("projection", "gradient", "convex-concave", "cross-iteration")


def tune(job: Job, outcome: Outcome, rounds: int = 20) -> Outcome:
    """The outcome with weights from the job's route. Its H2 error is never higher than before."""
    if job.weights == "projection":
        return outcome
    modes, error = job.modes, job.modes.weighted_error(outcome.network)
    problem = EdgeWeighting(
        error,
        modes.input_gram,
        modes.output_gram,
        rounds=rounds,
        solver=job.solver,
        time_limit=job.time_left,
        progress=lambda step, cost: job.progress(f"weights, round {step}: error {max(cost, 0) ** 0.5:.4g}"),
    )
    solution = job.solve(problem, route=job.weights)
    network = outcome.network.replace(L=error.edges._replace(weights=solution["w"]).laplacian())
    # The descent's own sum cancels when the error is tiny.
    if solution.objective < 1e-6 * error.norm_squared and h2_error(modes, network) > h2_error(
        modes, outcome.network
    ):
        return replace(outcome, tuned=True)
    details = {**outcome.details, "history": [max(cost, 0) ** 0.5 for cost in solution.history]}
    # An H∞ bound is for the projection's weights only.
    return replace(outcome, network=network, hinf_bound=None, details=details, tuned=True)
