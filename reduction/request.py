"""Every check of a request, and the search behind a tolerance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any

import lmi
from reduction.analysis.context import Context
from reduction.analysis.fits import FITS
from reduction.analysis.fitting import require_room
from reduction.analysis.linear import MOST_CELLS, LinearAnalysis
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.clustering.constraints import of_cells, zones_of
from reduction.errors import InputError, NotApplicable, TooFewCells, WrongClass, require_positive
from reduction.methods.job import Job, Method, Outcome, keywords
from reduction.methods.registry import catalogue, find_method
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.partition import Cells, Partition

# Release 0.1 let these stand beside a given partition, on the state-space engine, and so they still may.
_ALLOWED_BESIDE_A_PARTITION = ("kmeans", "hierarchical", "reducibility")


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked, once it is known to make sense. `options` are those of the method's `run`."""

    job: Job
    name: str
    method: Method
    nodes: int | None
    tolerance: float | None
    partition: Partition | None
    options: Mapping[str, Any]


def checked_request(
    model: Model,
    context: Context,
    name: str,
    nodes: int | None,
    tolerance: float | None,
    cells: Cells | None,
    options: Mapping[str, Any],
) -> Request:
    method = find_method(name)
    if isinstance(zones := options.get("zones"), str) and model.grid:
        options = {**options, "zones": model.grid.column(zones, model.labels)}
    _check_numbers(model, context, nodes, tolerance)
    if context.solver is not None:
        lmi.require_solver(context.solver)
    job = _job(model, context, name, method, options)
    _check_weights(job, name, method)
    _check_fit(job, name, method)
    _check_agent_order(job)
    own = {key: value for key, value in options.items() if key in keywords(method.run)}
    partition = None if cells is None else _checked_partition(job, name, cells, nodes, tolerance, own)
    if partition:
        nodes = partition.size
    elif nodes is None and tolerance is None:
        if name == "auto" and job.agent_order is not None:
            nodes = model.nodes
        elif method.needs_nodes:
            raise InputError(
                "say how far to reduce, with --nodes (as in --nodes 10), --tolerance or --partition"
            )
    if tolerance is not None and not isinstance(job.analysis, LinearAnalysis):
        raise NotApplicable(
            f"a {job.analysis.model.description} has no H2 error for a tolerance to limit; give --nodes"
        )
    # A method that leaves the graph as it is has no limit on its size.
    if method.clusters or nodes != model.nodes:
        job.analysis.require_size(nodes)
    return Request(job, name, method, nodes, tolerance, partition, own)


def _check_numbers(model: Model, context: Context, nodes: int | None, tolerance: float | None) -> None:
    counts = ("nodes", nodes, 1), ("agent_order", context.agent_order, 1), ("seed", context.seed, 0)
    for name, count, least in counts:
        if count is not None and (not isinstance(count, Integral) or count < least):
            raise InputError(f"{name} must be a whole number, at least {least}, not {count!r}")
    require_positive(tolerance=tolerance, time_limit=context.time_limit)
    if nodes is not None and nodes > model.nodes:
        raise InputError(f"cannot make {nodes} cells from {model.nodes} nodes; ask for fewer")


def _job(model: Model, context: Context, name: str, method: Method, options: Mapping[str, Any]) -> Job:
    """With the method's analysis, if that serves the model's class."""
    job, settings = (
        Job(model, **vars(context)),
        {key: options[key] for key in keywords(method.analysis) if key in options},
    )
    try:
        job.analysis = method.analysis(model, context, **settings)
    except WrongClass as error:
        fitting = [other for other, candidate in catalogue().items() if _serves(candidate, model)]
        raise WrongClass(f"{error.needs}; use {', '.join(fitting)}", name) from None
    if unknown := sorted(set(options) - set(method.options)):
        raise InputError(
            f"the method {name} has no option {unknown[0]!r}; it has: {', '.join(method.options) or 'none'}"
        )
    return job


def _serves(method: Method, model: Model) -> bool:
    try:
        method.analysis(model, Context())
    except NotApplicable:
        return False
    return True


def _check_weights(job: Job, name: str, method: Method) -> None:
    route, routes = job.weights, ModalAnalysis.tuning_routes
    if route not in routes:
        raise InputError(f"unknown weights route {route!r}; choose from {', '.join(routes)}")
    if route != "projection" and not (method.clusters and "gradient" in job.analysis.tuning_routes):
        raise NotApplicable(
            f"--weights is for the cells of a linear network, and {name} sets its own weights here; drop it"
        )
    if route not in job.analysis.tuning_routes:
        raise NotApplicable(
            f"{route} weights need the modes of an undirected first-order network; use gradient"
        )
    if route not in ("projection", "gradient") and not job.network.agent.is_integrator:
        raise NotApplicable(
            f"{route} weights are for single integrators; with an agent, use --weights gradient"
        )


def _check_fit(job: Job, name: str, method: Method) -> None:
    if job.fit not in FITS:
        raise InputError(f"unknown fit {job.fit!r}; choose from {', '.join(FITS)}")
    if job.fit != "weights" and not (method.clusters and isinstance(job.analysis, LinearAnalysis)):
        raise NotApplicable(
            f"--fit is for the cells of a linear network, which {name} does not give here; drop it, or use auto"
        )


def require_room_to_fit(job: Job, nodes: int | None) -> None:
    if job.fit in ("outputs", "all"):
        require_room(job.network.H.shape[0], nodes or 1)


def _check_agent_order(job: Job) -> None:
    if job.agent_order is None:
        return
    if not isinstance(model := job.analysis.model, Network):
        raise NotApplicable(f"a {model.description} has no shared agent to reduce; drop --agent-order")
    if job.agent_order > model.agent.order:
        raise InputError(
            f"cannot reduce agents of order {model.agent.order} to order {job.agent_order}; lower --agent-order, or give an --agent"
        )


def _checked_partition(
    job: Job, name: str, cells: Cells, nodes: int | None, tolerance: float | None, options: Mapping[str, Any]
) -> Partition:
    released = name in _ALLOWED_BESIDE_A_PARTITION and not isinstance(job.analysis, ModalAnalysis)
    if (
        tolerance is not None
        or "threshold" in options
        or not (released or name == (job.analysis.model.method or "auto"))
    ):
        raise InputError("a given partition leaves nothing for a method or a tolerance to choose; drop one")
    partition = Partition.of(job.network, cells)
    if nodes not in (None, partition.size):
        raise InputError(f"the partition has {partition.size} cells, not {nodes}; drop --nodes")
    if (zones := options.get("zones")) is not None:
        zone = zones_of(job.network, zones)
        if (of_cells(zone, partition.assignment)[partition.assignment] != zone).any():
            raise InputError("a cell of the partition crosses two zones; split it, or drop --zones")
    if unused := [f"the method {name}"] * released + [
        f"the option {option}" for option in options if option != "zones"
    ]:
        job.notes.append(f"The partition was given, so it is not the choice of {' or '.join(unused)}.")
    return partition


def fewest_nodes(request: Request, attempt: Callable[[int], Outcome], tolerance: float) -> Outcome:
    """The smallest model found whose relative H2 error is within the tolerance."""
    job, analysis = request.job, request.job.linear
    notes: dict[Outcome, list[str]] = {}  # those of a size that is not chosen would mislead

    def judged(size: int) -> tuple[float, Outcome]:
        before = len(job.notes)
        outcome = attempt(size)
        notes[outcome], job.notes[before:] = job.notes[before:], []
        error = analysis.relative_error(outcome, tolerance)
        job.progress(f"{outcome.network.nodes} nodes: relative error {error:.3g}")
        return error, outcome

    def search(least: int) -> Outcome:
        most = request.nodes or max(least, min(job.network.nodes - 1, MOST_CELLS // 2))
        chosen = _bisect(cache(judged), tolerance, least, most)
        job.notes += notes[chosen]
        return chosen

    try:
        return search(analysis.least_size)
    except TooFewCells as shortage:  # the method's own constraints need more cells than the class does
        analysis.require_size(shortage.least)
        return search(shortage.least)


def _bisect(
    judged: Callable[[int], tuple[float, Outcome]], tolerance: float, least: int, most: int
) -> Outcome:
    """Double the size until the error is met, bisect, then look just below: the error is not monotone."""

    def meets(size: int) -> bool:
        return judged(size)[0] <= tolerance

    low, high, tried = least - 1, min(least, most), []
    while not meets(high):
        tried.append((judged(high)[0], high))
        if high == most:
            raise NotApplicable(
                f"no model of up to {most} nodes was found with a relative error of {tolerance:g}; "
                f"the best error reached is {min(tried)[0]:.4g}, with {min(tried)[1]} nodes. Raise the tolerance"
            )
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    while smaller := [size for size in (high - 2, high - 1) if size >= least and meets(size)]:
        high = smaller[0]
    return judged(high)[1]
