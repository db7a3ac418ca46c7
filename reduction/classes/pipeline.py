"""From a request to a result, for every class of model beyond the undirected first-order one."""

from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from reduction.analysis import certificate
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from reduction.analysis.statespace.dynamics import DenseDynamics, dynamics_of
from reduction.analysis.statespace.errors import measure
from reduction.analysis.statespace.system import System
from reduction.classes.cells import best_of_kmeans, linked
from reduction.classes.linear import LinearJob, check_dissimilarity
from reduction.classes.models import Model
from reduction.errors import InputError, NotApplicable
from reduction.methods import dc_gain, find_method, markov, scale_free
from reduction.methods.job import Job, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import Partition
from reduction.request import MOST_CELLS, check_numbers, fewest_nodes
from reduction.result import Result

# These methods judge by a measure of their own: each has `aggregated(job, cells)` and `compare`.
_OWN_MEASURE = {"markov": markov, "dc-gain": dc_gain, "scale-free": scale_free}
_LINEAR_OPTIONS = {
    "auto": ["on"],
    "kmeans": ["on"],
    "hierarchical": ["on", "linkage"],
    "reducibility": ["on", "threshold"],
}


def reduce_class(
    request: Job,
    method: str,
    nodes: int | None,
    tolerance: float | None,
    partition: Any,
    certify: bool,
    options: dict[str, Any],
) -> Result:
    """`reduce`, for a directed network, another class of model, or a method made for one."""
    job, network = LinearJob(**vars(request)), request.network
    _require_models(network)
    chosen, own = find_method(method), _OWN_MEASURE.get(method)
    if not own and method not in _LINEAR_OPTIONS:
        kind, fits = getattr(network, "kind", "directed"), _own_method(network) or ", ".join(_LINEAR_OPTIONS)
        way_out = ", or give --undirected" if kind == "directed" else ""
        raise NotApplicable(f"{method} does not serve a {kind} network; use {fits}{way_out}")
    known = chosen.options if own else _LINEAR_OPTIONS[method]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(
            f"{method} has no option {unknown[0]!r} on this model; it has: {', '.join(known) or 'none'}"
        )
    if job.agent_order is not None:
        raise NotApplicable("smaller agents need an undirected first-order network; drop --agent-order")
    if own and job.weights != "projection":
        raise NotApplicable(f"{method} sets its own weights; drop --weights")
    if job.weights not in ("projection", "gradient"):
        raise NotApplicable(f"{job.weights} weights need an undirected first-order network; use gradient")
    if partition is not None:
        partition = Partition.of(network, partition)
        if nodes not in (None, partition.size) or tolerance is not None or "threshold" in options:
            raise InputError(
                f"the partition fixes the size at {partition.size} cells; drop the other request"
            )
        nodes = partition.size
    check_numbers(
        network.nodes,
        nodes,
        job.seed,
        tolerance=tolerance,
        time_limit=job.time_limit,
        threshold=options.get("threshold"),
    )
    if nodes is None and tolerance is None and options.get("threshold") is None:
        raise InputError("say how far to reduce: give --nodes, --tolerance or --partition")
    if own and tolerance is not None:
        raise NotApplicable(f"{method} has no H2 error for a tolerance to limit; give --nodes")
    job.velocities = check_dissimilarity(network, options.pop("on", "positions"))

    def attempt(size: int | None) -> Outcome:
        if own:
            if partition:
                return own.aggregated(job, partition.assignment, **options)
            return chosen.run(job, size, **options)
        job.require_size(size)
        if partition:
            return job.tuned(job.clustered(partition.assignment))
        if method in ("auto", "kmeans") and size:
            return best_of_kmeans(job, size)
        if method == "hierarchical":
            return job.tuned(linked(job, options.get("linkage", "average"), size))
        return job.tuned(chosen.run(job, size, **options))

    with threadpool_limits(1, "blas"):
        outcome = attempt(nodes) if tolerance is None else _fewest_nodes(job, attempt, tolerance, nodes)
        job.progress("certificate")
        found = (
            _without_norms(outcome.network, own.describe(outcome.details))
            if own
            else job.certificate(outcome)
        )
    if (found.h2.relative_error or 0) > 1:
        job.notes.append("The error exceeds the norm: ask for more nodes, or name fewer inputs.")
    if certify:
        job.notes.append(
            "The floor over all partitions and the γ bounds need an undirected first-order network."
        )
    return Result.of(job, method, outcome, found)


def verify(full: Any, reduced: Any, partition: Any = None) -> Certificate:
    """Recompute the errors from the two models alone. Chains and scale-free networks also need the `partition`."""
    _require_models(full, reduced)
    if method := _own_method(reduced):
        own = _OWN_MEASURE[method]
        if partition is None and method != "dc-gain":
            raise InputError(f"a {reduced.kind} model is compared cell by cell; give the partition too")
        cells = None if partition is None else Partition.of(full, partition).assignment
        if cells is not None and cells.max() + 1 != reduced.nodes:
            raise InputError(
                f"the partition has {cells.max() + 1} cells, and the model {reduced.nodes} nodes"
            )
        return _without_norms(reduced, own.describe(own.compare(full, reduced, cells)))
    if all(isinstance(model, Network) and not model.directed for model in (full, reduced)):
        return certificate.verify(full, reduced)
    if _own_method(full):
        raise InputError(f"a {full.kind} model cannot be compared with a linear network")
    large, small = System(full), System(reduced)
    if (large.H.shape[0], large.F.shape[1]) != (small.H.shape[0], small.F.shape[1]):
        raise InputError(
            "the two models differ in their numbers of inputs or outputs; "
            "give the same --inputs, --outputs and --agent as in the reduction"
        )
    with threadpool_limits(1, "blas"):
        return measure(dynamics_of(large, seed=2), DenseDynamics(small))


def _require_models(*models: Any) -> None:
    if not all(isinstance(model, Network | Model) for model in models):
        raise InputError("this needs a Network or another model; build one with Network(L) or load(path)")


def _own_method(model: Any) -> str | None:
    return getattr(model, "method", None)


def _without_norms(reduced: Any, note: str) -> Certificate:
    notes = (note, f"H2 and H∞ figures and the synchronization test do not apply to a {reduced.kind} model.")
    return Certificate(H2Figures(), HinfFigures(), None, notes)


def _fewest_nodes(
    job: LinearJob, attempt: Callable[[int], Outcome], tolerance: float, most: int | None
) -> Outcome:
    job.require_size(most)
    least = job.projection.least_size
    most = most or max(least, min(job.network.nodes - 1, MOST_CELLS // 2))
    return fewest_nodes(
        attempt, lambda outcome: job.relative_error(outcome, tolerance), tolerance, least, most
    )
