"""The model file: a MATLAB v5 file with L, M, F, H and the agent's A, B, C."""

import json
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import scipy.io

from reduction.errors import InputError
from reduction.files.atomic import replacing
from reduction.networks.agent import Agent
from reduction.networks.network import Network
from reduction.networks.partition import Partition

FORMAT = 1
_MOST_DENSE_ENTRIES = 1_000_000


def read_variables(path: str | PathLike[str]) -> dict[str, Any]:
    try:
        return scipy.io.loadmat(path, appendmat=False)
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"{path} is not a readable MATLAB v5 file ({error}); save it with -v7") from error


def network_from(variables: Mapping[str, Any], source: object) -> Network:
    if "L" not in variables:
        raise InputError(f"{source} has no variable L, the Laplacian")
    if "format" in variables and np.ravel(variables["format"]).tolist() != [FORMAT]:
        raise InputError(f"{source} is not in format {FORMAT}; a newer netred may read it")
    return Network(
        variables["L"],
        variables.get("F"),
        variables.get("H"),
        variables.get("M"),
        agent_from(variables, source) if set("ABC") & set(variables) else None,
        texts(variables["labels"]) if "labels" in variables else None,
    )


def agent_from(variables: Mapping[str, Any], source: object) -> Agent:
    if missing := [name for name in "ABC" if name not in variables]:
        raise InputError(f"{source} lacks the agent's {' and '.join(missing)}; an agent needs A, B and C")
    return Agent(*(variables[name] for name in "ABC"))


def texts(array: np.ndarray) -> list[str]:
    """The strings of a cell array, a padded character matrix or a vector of numbers."""
    if array.dtype.kind == "U":
        return [text.rstrip() for text in array.ravel()]
    items = [np.ravel(item)[0] if np.size(item) else "" for item in array.ravel()]
    return [str(item) if isinstance(item, str) else f"{item:.15g}" for item in items]


def write_model(
    path: str | PathLike[str],
    network: Network,
    partition: Partition | None = None,
    report: Mapping[str, Any] | None = None,
) -> None:
    variables: dict[str, Any] = {"format": FORMAT, "labels": _cell_array(network.labels)}
    for name in "LMFH":
        matrix = getattr(network, name)
        variables[name] = matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES else matrix.tocsc()
    if not network.agent.is_integrator:
        variables.update(zip("ABC", network.agent.matrices, strict=True))
    if partition:
        variables["partition"] = partition.assignment + 1.0
        variables["original_labels"] = np.array(partition.labels)  # a character matrix is far faster to write
    if report:
        variables["report"] = json.dumps(report)
    with replacing(path) as stream:
        scipy.io.savemat(stream, variables, oned_as="column")


def _cell_array(strings: Sequence[str]) -> np.ndarray:
    return np.array(strings, dtype=object)
