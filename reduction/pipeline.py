"""From a request to a certified result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmi
from reduction.agent_order import reduce_agents
from reduction.analysis.certificate import Certificate, h2_error, measure, projection_bound
from reduction.analysis.modal.modes import Modes, find_modes
from reduction.analysis.modal.survey_bounds import best_possible, survey_bound
from reduction.analysis.modal.tuning import ROUTES, tune
from reduction.clustering.constraints import groups
from reduction.errors import InputError, NotApplicable
from reduction.methods import find_method
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import Partition
from reduction.request import MOST_CELLS, check_numbers, fewest_nodes
from reduction.result import Result


def reduce(
    network: Any,
    nodes: int | None = None,
    method: str = "auto",
    *,
    weights: str | None = None,
    tolerance: float | None = None,
    partition: Any = None,
    agent_order: int | None = None,
    certify: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Reduce a network to `nodes` nodes, to a relative H2 error `tolerance`, or on a given `partition`.

    `weights` is the route for the reduced edge weights: `auto` tunes by "gradient", other methods keep the
    "projection". `agent_order` reduces the agents too, and `certify` adds the costly figures. `solver` solves
    every matrix inequality in place of its structured route, and `time_limit` caps solvers and tuning, in
    seconds. `progress` is told each stage. Further keywords are the method's own options.
    """
    if method == "auto":
        method = getattr(network, "method", None) or method
    chosen = find_method(method)
    if solver is not None:
        lmi.require_solver(solver)
    weights = weights or ("gradient" if method == "auto" else "projection")
    if weights not in ROUTES:
        raise InputError(f"unknown weights route {weights!r}; choose from {', '.join(ROUTES)}")
    job = Job(network, weights, agent_order, solver, time_limit, seed, progress or (lambda stage: None))
    if not isinstance(network, Network) or network.directed or chosen.classes:
        from reduction.classes.pipeline import reduce_class

        return reduce_class(job, method, nodes, tolerance, partition, certify, options)
    if unknown := sorted(set(options) - set(chosen.options)):
        raise InputError(
            f"{method} has no option {unknown[0]!r}; it has: {', '.join(chosen.options) or 'none'}"
        )
    if partition is not None:
        partition = _checked_partition(network, partition, nodes, method, tolerance)
        nodes = partition.size
    elif method == "auto" and agent_order is not None and nodes is None and tolerance is None:
        nodes = network.nodes
    _check_request(job, chosen, nodes, tolerance)

    def attempt(size: int | None) -> Outcome:
        outcome = job.clustered(partition.assignment) if partition else chosen.run(job, size, **options)
        outcome = tune(job, outcome) if chosen.clusters and not outcome.tuned else outcome
        return reduce_agents(job, outcome)

    # The dense matrices here are small, and BLAS threads only get in each other's way on them.
    with threadpool_limits(1, "blas"):
        least = (
            int(groups(network, network.nodes, options.get("alone"), options.get("connected", False)).max())
            + 1
        )
        outcome = (
            attempt(nodes) if tolerance is None else _fewest_nodes(job, attempt, tolerance, least, nodes)
        )
        best, bounds = _costly_figures(job, outcome) if certify else (None, {})
        job.progress("certificate")
        certificate = _certificate(job, chosen, outcome)
        certificate = replace(certificate, h2=replace(certificate.h2, best_possible=best))
    return Result.of(job, method, replace(outcome, details={**outcome.details, **bounds}), certificate)


def _check_request(job: Job, method: Method, nodes: int | None, tolerance: float | None) -> None:
    network = job.network
    check_numbers(
        network.nodes, nodes, job.seed, job.agent_order, tolerance=tolerance, time_limit=job.time_limit
    )
    if job.weights != "projection" and not method.clusters:
        raise NotApplicable("this method sets its own weights; drop --weights, or use a clustering method")
    if job.weights not in ("projection", "gradient") and not network.agent.is_integrator:
        raise NotApplicable(f"{job.weights} weights are for single integrators; gradient serves agents")
    if job.agent_order is not None and job.agent_order > network.agent.order:
        raise InputError(f"cannot reduce agents of order {network.agent.order} to order {job.agent_order}")
    if nodes is None:
        if method.needs_nodes and tolerance is None:
            raise InputError("say how far to reduce: give --nodes, --tolerance or --partition")
    elif nodes > MOST_CELLS and (method.clusters or nodes < network.nodes):
        raise NotApplicable(f"the reduced model is handled densely, so it has at most {MOST_CELLS} nodes")
    elif nodes < network.component_count:
        raise InputError(
            f"the network has {network.component_count} components and each needs a cell of its own; "
            "ask for at least that many nodes, or use --largest-component"
        )
    if network.component_count > 1:
        job.notes.append(
            f"Each of the {network.component_count} components synchronizes to its own consensus."
        )


def _checked_partition(
    network: Network, cells: Any, nodes: int | None, method: str, tolerance: float | None
) -> Partition:
    if method != "auto" or tolerance is not None:
        raise InputError("a given partition leaves nothing for a method or a tolerance to choose; drop one")
    partition = Partition.of(network, cells)
    if nodes not in (None, partition.size):
        raise InputError(f"the partition has {partition.size} cells, not {nodes}; drop --nodes")
    if len(np.unique(partition.assignment * network.component_count + network.components)) > partition.size:
        raise InputError(
            "a cell of the partition spans two components, whose consensus values differ; split it"
        )
    return partition


def _fewest_nodes(
    job: Job, attempt: Callable[[int], Outcome], tolerance: float, least: int, most: int | None
) -> Outcome:
    def relative_error(outcome: Outcome) -> float:
        error = h2_error(job.modes, outcome.network) / (job.modes.norm or 1.0)
        job.progress(f"{outcome.network.nodes} nodes: relative error {error:.3g}")
        return error

    most = most or max(least, min(job.network.nodes - 1, MOST_CELLS // 2))
    return fewest_nodes(attempt, relative_error, tolerance, least, most)


def _costly_figures(job: Job, outcome: Outcome) -> tuple[float | None, dict[str, Any]]:
    if outcome.partition is None or job.modes.probes is not None:
        job.notes.append(
            "--certify adds nothing here: its figures are for clusterings, and need few inputs on a large network."
        )
        return None, {}
    same_agents = outcome.network.agent == job.network.agent
    bounds = survey_bound(job, outcome.partition.assignment) if same_agents else {}
    return best_possible(job, outcome.partition.size), bounds


def _judging_modes(job: Job) -> Modes:
    """A model fitted to one sketch looks too good on it, so fresh probes judge it."""
    if job.modes.probes is None:
        return job.modes
    del job.modes
    return find_modes(job.network, job.solve, job.seed + 1, job.progress)


def _certificate(job: Job, method: Method, outcome: Outcome) -> Certificate:
    modes = _judging_modes(job)
    found = measure(modes, outcome.network)
    if found.h2.error is None or found.h2.accuracy is None:
        return found
    bound = outcome.h2_bound
    if bound is None and method.clusters and outcome.partition and outcome.network.agent == job.network.agent:
        bound = projection_bound(modes, outcome.partition.assignment, job.solve)
    if bound is None:
        bound = found.h2.error * (1 + 1e-7) + found.h2.accuracy
        job.notes.append(
            "No inequality gives an H2 bound here; the bound is the computed error plus its accuracy."
        )
    if outcome.hinf_bound is None and not any("H∞ bound" in note for note in job.notes):
        job.notes.append("This method gives no H∞ bound.")
    return replace(
        found, h2=replace(found.h2, bound=bound), hinf=replace(found.hinf, bound=outcome.hinf_bound)
    )
