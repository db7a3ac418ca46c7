"""The one place where a file's arcs, matrix or variables become a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.errors import InputError, NotApplicable
from reduction.files import chains
from reduction.files.arcs import Arcs, is_symmetric
from reduction.files.contents import Hints, log, warn
from reduction.files.formats.registry import Content
from reduction.files.formats.systems import Structure, refuse_discrete
from reduction.files.grids.tables import graph_of
from reduction.files.model_file import FORMAT, LATEST_FORMAT
from reduction.files.square import Square
from reduction.files.structures import network_of_structure
from reduction.files.table import texts
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike
from reduction.networks.ecosystem import from_system
from reduction.networks.foreign import Descriptor
from reduction.networks.grid import Grid
from reduction.networks.kinds import KINDS
from reduction.networks.machines import MachineNetwork
from reduction.networks.markov import MarkovChain
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.origin import Origin, Steps
from reduction.networks.positive import PositiveNetwork

# Of a diagonal entry: a smaller correction is the rounding of floating point, not of print.
_NOTABLE_CHANGE = 1e-8


def interpreted(content: Content, directed: bool | None, model: str | None, hints: Hints) -> Model:
    if isinstance(content, Grid):
        return _from_grid(content, directed, hints)
    if hints.branch_weight:
        raise InputError("--branch-weight is for a grid; for a column of reactances, give --reciprocal")
    if hints.reciprocal and isinstance(content, Square) and content.matrix.min() >= 0:
        content = replace(content, matrix=content.matrix.power(-1))
    elif hints.reciprocal and not isinstance(content, Arcs):
        raise InputError(
            "--reciprocal is for the weights of edges, and this file holds a model's matrices; drop it"
        )
    if isinstance(content, Arcs):
        content = content.as_couplings(hints.reciprocal)
        origin = chains.origin_of_arcs(content, directed)
        if origin.steps and model == "markov":
            return _chain(origin.steps, content.labels)
        return Network(content.laplacian(directed), masses=content.masses, labels=content.labels)._from(
            origin
        )
    if isinstance(content, Square):
        return _from_matrix(content, directed, model)
    if isinstance(content, Structure):
        return network_of_structure(content, model)
    network = (
        _from_system(content, model) if isinstance(content, Descriptor) else _from_variables(content, model)
    )
    if directed is False and network.directed:
        if not isinstance(network, Network):
            raise NotApplicable(f"a {network.description} keeps its directions; drop --undirected")
        return network.replace(L=laplacian(-(network.L + network.L.T)))
    return network


def _from_grid(grid: Grid, directed: bool | None, hints: Hints) -> Network:
    if hints.reciprocal:
        raise InputError("a grid's weights are 1 over its reactances already; drop --reciprocal")
    if hints.weight_column or hints.ends:
        warn("a grid's branches have their own ends and weights, so --ends and --weight-column were not used")
    grid, arcs = graph_of(grid, hints.branch_weight)
    return Network(arcs.laplacian(directed), labels=arcs.labels).on_grid(grid)


def _chain(steps: Steps, labels: Sequence[str] | None) -> MarkovChain:
    log.info("Read as a Markov chain. %s", steps.note)
    return MarkovChain.walk(steps.weights, labels)


def _from_matrix(square: Square, directed: bool | None, model: str | None) -> Model:
    matrix, rates = square.matrix, chains.rates(square)
    steps = rates or chains.probabilities(square)
    plain = steps and (np.all(matrix.data == 1) or (is_symmetric(matrix) and not matrix.diagonal().any()))
    if steps and model == "markov":
        return _chain(steps, square.labels)
    if steps and not (rates or plain or model) and directed is None:
        return _chain(steps._replace(note=f"{steps.note} --model network reads weights."), square.labels)
    if model == "markov" and square.sign() <= 0:
        chains.refuse_mistyped(square)
    network = _network_from_matrix(square, directed, model, bool(rates))
    if rates and model != network.kind and not is_symmetric(matrix):
        warn(
            f"this is a matrix of rates Q, and was read as the {network.description} ẋ = Qx + Fu. "
            f"--model markov reads the chain that has these rates, and --model {network.kind} confirms this reading"
        )
    return network._from(Origin(steps=steps, loops=matrix.diagonal() if matrix.min() >= 0 else None))


def _network_from_matrix(square: Square, directed: bool | None, model: str | None, rates: bool) -> Model:
    matrix, labels, sign = square.matrix, square.labels, -1 if rates else square.sign()
    if sign:
        square = replace(square, matrix=sign * matrix)
        if model == "positive" or not square.rows_sum_to(0):
            if model == "network":
                raise InputError(
                    "the matrix has a Laplacian's signs, but its rows do not sum to 0; "
                    "if it is grounded, give --model positive"
                )
            log.info(
                "Read as a grounded Laplacian K, whose rows do not sum to 0: the positive network ẋ = −Kx + Fu."
            )
            return PositiveNetwork(-square.matrix, labels=labels)
        log.info("Read as %sa Laplacian.", "" if sign > 0 else "the negative of ")
        W = -_exact_laplacian(square.matrix).T
    else:
        log.info(
            "Read as an adjacency matrix%s.", "" if is_symmetric(matrix) else ", with arcs from row to column"
        )
        W = matrix
    L = laplacian(W.T)
    if directed is False and not is_symmetric(sp.csr_array(W)):
        log.info("Directions were dropped, and the weights of opposite arcs added.")
        L = laplacian(W + W.T)
    return Network(L, labels=labels)


def _from_system(system: Descriptor, model: str | None) -> Model:
    square, rates = Square.of(-system.A), chains.rates(Square.of(system.A)) if system.E is None else None
    if rates and model == "markov":
        return _chain(rates, None)
    weights = sp.diags_array(square.matrix.diagonal()) - square.matrix
    if model != "positive" and weights.min() >= 0 and square.rows_sum_to(0):
        system = system._replace(A=-_exact_laplacian(square.matrix))
    return from_system(system)._from(Origin(steps=rates))


def _from_variables(variables: Mapping[str, Any], model: str | None) -> Model:
    if np.ravel(variables.get("format", FORMAT)).tolist() not in [[k + 1] for k in range(LATEST_FORMAT)]:
        raise InputError(f"the file is not in a format from 1 to {LATEST_FORMAT}; a newer netred may read it")
    if not hasattr(variables["L"], "shape"):
        raise InputError("L must be a matrix")
    square = Square.of(variables["L"])
    L = square.matrix
    if "kind" in variables:
        return _class_from(variables, L)
    agent = agent_from(_without_graph_matrices(variables, L)) if set("ABC") & set(variables) else None
    if square.sign() == 1 and agent is None and (model == "positive" or not square.rows_sum_to(0)):
        log.info("L was read as a grounded Laplacian, whose rows need not sum to 0: a positive network.")
        return PositiveNetwork._with_masses(_network(variables, laplacian(-L), variables.get("M")), L)
    if square.sign() == 1 and square.rows_sum_to(0):
        L = _exact_laplacian(L)
    return _network(variables, L, variables.get("M"), agent)


def _without_graph_matrices(variables: Mapping[str, Any], L: sp.csr_array) -> dict[str, Any]:
    """Beside L, a D or an E with a row for each node holds degrees or edges, unless the agent is as large."""
    sides = {name: set(getattr(variables.get(name), "shape", ())) for name in "BDE"}
    others = [name for name in "DE" if L.shape[0] in sides[name] - sides["B"]]
    if others:
        warn(
            f"the agent was read without {' and '.join(others)}, whose size is the network's and not the agent's"
        )
    return {name: value for name, value in variables.items() if name not in others}


def _network(
    variables: Mapping[str, Any], L: sp.csr_array, masses: MatrixLike | None, agent: Agent | None = None
) -> Network:
    labels = texts(variables["labels"]) if "labels" in variables else None
    return Network(L, variables.get("F"), variables.get("H"), masses, agent, labels)


def _class_from(variables: Mapping[str, Any], L: sp.csr_array) -> Model:
    kind = "".join(texts(variables["kind"]))
    weights = abs(L) if kind == MachineNetwork.kind else -L
    graph = _network(variables, laplacian(weights), None if "inertia" in variables else variables.get("M"))
    if kind not in KINDS:
        raise InputError(f"unknown kind of model {kind!r}; a newer netred may read it")
    try:
        return KINDS[kind].restored(graph, variables)
    except KeyError as error:
        raise InputError(f"the {kind} model lacks its variable {error}") from None


def _exact_laplacian(rounded: sp.csr_array) -> sp.csr_array:
    L = laplacian(-rounded)
    change = np.abs(L.diagonal() - rounded.diagonal())
    if np.any(change > _NOTABLE_CHANGE * L.diagonal()):
        warn(
            f"rows of the Laplacian miss 0 by up to {change.max():.2g}, within the rounding of its digits, so its "
            "diagonal was recomputed. If it is grounded instead, give --model positive"
        )
    return L


def agent_from(variables: Mapping[str, Any]) -> Agent:
    if missing := [name for name in "ABC" if name not in variables]:
        raise InputError(f"the agent has no {' or '.join(missing)}; it needs the matrices A, B and C")
    refuse_discrete(variables)
    A, B, C, D, E = (variables.get(name) for name in "ABCDE")
    # An empty matrix is MATLAB's way to leave one out.
    D, E = (None if matrix is None or 0 in np.shape(matrix) else matrix for matrix in (D, E))
    return from_system((*Agent(A, B, C).matrices, D, E), agent=True)
