"""What a reduction returns."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np

import lmi
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from reduction.errors import NotApplicable
from reduction.files.model_file import write_model
from reduction.files.writing import MODELS, checked_suffix, write_cells, write_graph
from reduction.methods.job import Job, Outcome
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
    synchronizes: bool | None
    solves: tuple[lmi.Solution, ...]
    notes: tuple[str, ...]
    details: Mapping[str, Any]
    seconds: float

    @classmethod
    def of(cls, job: Job, method: str, outcome: Outcome, certificate: Certificate) -> "Result":
        """What a finished job amounts to."""
        return cls(
            method,
            job.network,
            outcome.network,
            outcome.partition,
            certificate.h2,
            certificate.hinf,
            certificate.synchronizes,
            tuple(job.solves),
            tuple(dict.fromkeys([*certificate.notes, *job.notes])),
            outcome.details,
            time.perf_counter() - job.started,
        )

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
        """Write the whole model (.mat), or its graph as GraphML (.graphml) or an edge list (.csv, .tsv)."""
        if checked_suffix(path, MODELS) == ".mat":
            write_model(path, self.network, self.partition, self.report())
        else:
            write_graph(path, self.network)

    def save_cells(self, path: str | PathLike[str]) -> None:
        """Write each node's label and cell as CSV."""
        if self.partition is None:
            raise NotApplicable(f"{self.method} does not cluster, so there are no cells to write")
        write_cells(path, self.partition)

    def _repr_html_(self) -> str:
        from reduction.views.report import result_html

        return result_html(self)

    def __repr__(self) -> str:
        from reduction.summary import summary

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
