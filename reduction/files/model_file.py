"""The model file: a MATLAB v5 file with L, M, F, H and the agent's A, B, C, or another class's own matrices."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from reduction.files.atomic import replacing
from reduction.files.formats.matlab_text import text_column
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.partition import Partition

# Format 2 adds `kind`. An older reader must refuse such a file, not take it for a plain network.
# Format 3 has the masses of a positive network, or springs to the ground, which an older reader would drop.
FORMAT, CLASS_FORMAT, LATEST_FORMAT = 1, 2, 3
_MOST_DENSE_ENTRIES = 1_000_000


def write_model(
    path: str | PathLike[str],
    network: Model,
    partition: Partition | None = None,
    report: Mapping[str, Any] | None = None,
) -> None:
    variables: dict[str, Any] = {"format": FORMAT}
    texts = {"labels": network.labels}
    variables |= {name: getattr(network, name) for name in "LMFH"}
    if not isinstance(network, Network):
        variables |= {"format": CLASS_FORMAT, "kind": network.kind}
    variables |= network.variables()
    if "grounding" in variables or (network.kind == "positive" and np.any(network.masses != 1)):
        variables["format"] = LATEST_FORMAT
    for name, matrix in variables.items():
        if sp.issparse(matrix):
            variables[name] = (
                matrix.toarray() if np.prod(matrix.shape) <= _MOST_DENSE_ENTRIES else matrix.tocsc()
            )
    if partition:
        variables["partition"] = partition.assignment + 1.0
        # A character matrix is far faster to read, but pads with spaces, and Octave holds only ASCII in it.
        if all(label.isascii() and label == label.rstrip() for label in partition.labels):
            variables["original_labels"] = np.array(partition.labels, dtype=str)
        else:
            texts["original_labels"] = tuple(partition.labels)
    if report:
        variables["report"] = json.dumps(report)
    with replacing(path) as stream:
        scipy.io.savemat(stream, variables, oned_as="column")
        stream.writelines(text_column(name, column) for name, column in texts.items())
