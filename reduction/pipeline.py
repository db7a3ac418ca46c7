"""From a request to a certified result, for every class of network."""

from typing import Literal, TypedDict, TypeVar, Unpack, overload

from threadpoolctl import threadpool_limits

from reduction.agent_order import reduce_agents
from reduction.analysis.certificate import Certificate
from reduction.analysis.choice import analyse
from reduction.analysis.context import Context, Progress
from reduction.analysis.fits import fitted
from reduction.analysis.outcome import Outcome
from reduction.analysis.outlook import outlook
from reduction.analysis.proved_error import ProvedError, proved_h2_error, require_provable
from reduction.errors import CheckFailed, Contradiction, InputError, NotApplicable
from reduction.networks.markov import MarkovChain
from reduction.networks.model import Model, require_model
from reduction.networks.partition import Cells, Partition
from reduction.networks.scale_free import ScaleFreeNetwork
from reduction.request import Request, checked_request, fewest_nodes, require_room_to_fit
from reduction.result import Result

M = TypeVar("M", bound=Model)


class _Settings(TypedDict, total=False):
    partition: Cells | None
    certify: bool
    solver: str | None
    time_limit: float | None
    seed: int
    progress: Progress | None
    exponent: float | None


# Two methods change the class: they take a graph for its random walk, or for its adjacency matrix.
@overload
def reduce(
    network: Model, nodes: int | None, method: Literal["markov"], **settings: Unpack[_Settings]
) -> Result[MarkovChain]: ...
@overload
def reduce(
    network: Model, nodes: int | None = None, *, method: Literal["markov"], **settings: Unpack[_Settings]
) -> Result[MarkovChain]: ...
@overload
def reduce(
    network: Model, nodes: int | None, method: Literal["scale-free"], **settings: Unpack[_Settings]
) -> Result[ScaleFreeNetwork]: ...
@overload
def reduce(
    network: Model, nodes: int | None = None, *, method: Literal["scale-free"], **settings: Unpack[_Settings]
) -> Result[ScaleFreeNetwork]: ...
@overload
def reduce(
    network: M,
    nodes: int | None = None,
    method: str = "auto",
    *,
    weights: str | None = None,
    fit: str = "weights",
    tolerance: float | None = None,
    partition: Cells | None = None,
    agent_order: int | None = None,
    certify: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    prove: bool = False,
    **options: object,
) -> Result[M]: ...
def reduce(
    network: Model,
    nodes: int | None = None,
    method: str = "auto",
    *,
    weights: str | None = None,
    fit: str = "weights",
    tolerance: float | None = None,
    partition: Cells | None = None,
    agent_order: int | None = None,
    certify: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    prove: bool = False,
    **options: object,
) -> Result[Model]:
    """Reduce a network to `nodes` nodes, to a relative H2 error `tolerance`, or on a given `partition`.

    `weights` is the route for the reduced edge weights: `auto` tunes by "gradient", other methods keep the
    "projection". `fit` also frees the ports of a clustering: "blend" makes each output a convex combination of
    nearby cells, "outputs" a least-squares read-out, and "all" fits weights, inputs and outputs together.
    `agent_order` reduces the agents too, and `certify` adds the costly figures. `solver` solves
    every matrix inequality in place of its structured route, and `time_limit` caps solvers and tuning, in
    seconds. `progress` is told each stage. `prove` encloses the H2 error in ball arithmetic.
    Further keywords are the method's own options.
    """
    model = require_model(network)
    if prove:
        require_provable(model)
    name = model.method or method if method == "auto" else method
    route = weights or ("gradient" if name in ("auto", "coherency") else "projection")
    context = Context(route, agent_order, solver, time_limit, seed, progress or (lambda stage: None), fit=fit)
    # The dense matrices here are small, and BLAS threads only get in each other's way on them.
    with threadpool_limits(1, "blas"):
        request = checked_request(model, context, name, nodes, tolerance, partition, options)
        if tolerance is None:
            outcome = _attempt(request, request.nodes)
        else:
            outcome = fewest_nodes(request, lambda size: _attempt(request, size), tolerance)
        certificate = request.job.analysis.certificate(outcome, request.method.clusters, certify)
        searched = name == "auto" and request.partition is None
        ahead = outlook(request.job.analysis, outcome, certificate.h2, searched)
    request.job.note_unused_solver()
    proof = _proved(model, outcome.network, certificate, context) if prove else None
    return Result.of(request.job, name, outcome, certificate, proof, ahead)


def _proved(full: Model, reduced: Model, certificate: Certificate, context: Context) -> ProvedError | None:
    """A proof that fails costs the result nothing but a note. One that contradicts the certificate is a fault."""
    context.progress("proof")
    try:
        proof = proved_h2_error(full, reduced)
    except (NotApplicable, CheckFailed) as obstacle:
        context.notes.append(f"Nothing was proved: {obstacle}.")
        return None
    error, accuracy = certificate.h2.error, certificate.h2.accuracy
    if (
        error is not None
        and accuracy is not None
        and not proof.lower - accuracy <= error <= proof.upper + accuracy
    ):
        raise Contradiction(
            f"the H2 error was computed as {error:g}, and proved to be {float(proof.upper):g}"
        )
    return proof


def _attempt(request: Request, nodes: int | None) -> Outcome:
    job, method = request.job, request.method
    require_room_to_fit(job, nodes)
    if request.partition:
        outcome = job.clustered(request.partition.assignment)
    else:
        outcome = method.run(job, nodes, **request.options)
    if not isinstance(outcome, Outcome):
        raise InputError(
            f"{request.name} returned a {type(outcome).__name__}; a method returns job.clustered(cells) or an Outcome"
        )
    if method.clusters and not outcome.tuned:
        outcome = job.analysis.tuned(outcome)
    return reduce_agents(job, outcome if job.fit == "weights" else fitted(job.linear, outcome))


def verify(full: Model, reduced: Model, partition: Cells | None = None) -> Certificate:
    """Recompute the errors from the two models alone. Chains and scale-free networks also need the `partition`."""
    # A sketch is judged with the next seed, and so with other probes than a default reduction has seen.
    analysis = analyse(require_model(full), Context(seed=1), require_model(reduced))
    cells = None if partition is None else Partition.of(full, partition)
    if cells and cells.size != reduced.nodes:
        raise InputError(f"the partition has {cells.size} cells, and the model {reduced.nodes} nodes")
    with threadpool_limits(1, "blas"):
        return analysis.measure(Outcome(reduced, cells))
