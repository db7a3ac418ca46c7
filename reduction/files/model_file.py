"""The model file: a MATLAB v5 file with L, M, F, H and the agent's A, B, C, or another class's own matrices."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.classes.models import KINDS, Model, PositiveNetwork
from reduction.errors import InputError
from reduction.files.atomic import replacing
from reduction.files.contents import log, warn
from reduction.files.formats.variables import texts
from reduction.files.square import Square
from reduction.networks.agent import Agent
from reduction.networks.network import Network
from reduction.networks.partition import Partition

# Format 2 adds `kind`. An older reader must refuse such a file, not take it for a plain network.
FORMAT, CLASS_FORMAT = 1, 2
_MOST_DENSE_ENTRIES = 1_000_000


def model_from(variables: Mapping[str, Any]) -> Network | Model:
    if np.ravel(variables.get("format", FORMAT)).tolist() not in ([FORMAT], [CLASS_FORMAT]):
        raise InputError(f"the file is not in format {FORMAT} or {CLASS_FORMAT}; a newer netred may read it")
    if not hasattr(variables["L"], "shape"):
        raise InputError("L must be a matrix")
    square = Square.of(variables["L"])
    L = square.matrix
    if "kind" in variables:
        return _class_from(variables, laplacian(-L))
    if square.rows_sum_to(0) and square.sign() == 1:
        L = exact_laplacian(L)
    elif square.sign() == 1 and not set("ABC") & set(variables):
        log.info("The rows of L do not sum to 0, so it was read as grounded: a positive network.")
        graph = model_from({**variables, "L": laplacian(-L)})
        masses = graph.masses[:, None]
        return PositiveNetwork(-L / masses, graph.F / masses, graph.H, graph.labels)
    agent = agent_from(variables) if set("ABC") & set(variables) else None
    return _network(variables, L, variables.get("M"), agent)


def _network(variables: Mapping[str, Any], L: Any, masses: Any, agent: Agent | None = None) -> Network:
    labels = texts(variables["labels"]) if "labels" in variables else None
    return Network(L, variables.get("F"), variables.get("H"), masses, agent, labels)


def _class_from(variables: Mapping[str, Any], L: Any) -> Model:
    graph = _network(variables, L, None if "inertia" in variables else variables.get("M"))
    kind = "".join(texts(variables["kind"]))
    if kind not in KINDS:
        raise InputError(f"unknown kind of model {kind!r}; a newer netred may read it")
    try:
        return KINDS[kind].restored(graph, variables)
    except KeyError as error:
        raise InputError(f"the {kind} model lacks its variable {error}") from None


def exact_laplacian(rounded: sp.csr_array) -> sp.csr_array:
    L = laplacian(-rounded)
    change = np.abs(L.diagonal() - rounded.diagonal())
    if np.any(change > 1e-8 * L.diagonal()):
        warn(
            f"rows of the Laplacian miss 0 by up to {change.max():.2g}, within the rounding of its digits, so its "
            "diagonal was recomputed. If it is grounded instead, give --model positive"
        )
    return L


def agent_from(variables: Mapping[str, Any]) -> Agent:
    if missing := [name for name in "ABC" if name not in variables]:
        raise InputError(f"the agent's {' and '.join(missing)} is missing; an agent needs A, B and C")
    return Agent(*(variables[name] for name in "ABC"))


def write_model(
    path: str | PathLike[str],
    network: Network | Model,
    partition: Partition | None = None,
    report: Mapping[str, Any] | None = None,
) -> None:
    variables: dict[str, Any] = {"format": FORMAT, "labels": np.array(network.labels, dtype=object)}
    variables |= {name: getattr(network, name) for name in "LMFH"}
    if isinstance(network, Model):
        variables |= {"format": CLASS_FORMAT, "kind": network.kind, **network.variables()}
    elif not network.agent.is_integrator:
        variables.update(zip("ABC", network.agent.matrices, strict=True))
    for name, matrix in variables.items():
        if sp.issparse(matrix):
            variables[name] = (
                matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES else matrix.tocsc()
            )
    if partition:
        variables["partition"] = partition.assignment + 1.0
        # A character matrix is far faster to write, but pads with spaces.
        padded = any(label != label.rstrip() for label in partition.labels)
        variables["original_labels"] = np.array(partition.labels, dtype=object if padded else str)
    if report:
        variables["report"] = json.dumps(report)
    with replacing(path) as stream:
        scipy.io.savemat(stream, variables, oned_as="column")
