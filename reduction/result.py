"""What a reduction returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np

import lmi
from reduction.analysis.certificate import H2Figures, HinfFigures
from reduction.files.model_file import write_model
from reduction.networks.network import Network
from reduction.networks.partition import Partition

REPORT_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reduced `network` with its certificate. `details` holds the method's own figures."""

    method: str
    original: Network
    network: Network
    partition: Partition | None
    h2: H2Figures
    hinf: HinfFigures
    synchronizes: bool
    solves: tuple[lmi.Solution, ...]
    notes: tuple[str, ...]
    details: Mapping[str, Any]
    seconds: float

    def report(self) -> dict[str, Any]:
        """The certificate as plain data, fit for strict JSON."""
        return plain(
            {
                "format": REPORT_FORMAT,
                "method": self.method,
                "nodes": self.original.nodes,
                "reduced_nodes": self.network.nodes,
                "agent_order": self.original.agent.order,
                "reduced_agent_order": self.network.agent.order,
                "synchronizes": self.synchronizes,
                "h2": asdict(self.h2),
                "hinf": asdict(self.hinf),
                "solves": [solution.summary() for solution in self.solves],
                "notes": self.notes,
                "details": {key: value for key, value in self.details.items() if key != "dendrogram"},
                "seconds": self.seconds,
            }
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, whole or not at all."""
        write_model(path, self.network, self.partition, self.report())

    def __repr__(self) -> str:
        from reduction.views.summary import summary

        return summary(self.report())


def plain(value: Any) -> Any:
    """Built-in types only, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
