"""What a reduction returns."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any, Generic, TypeVar

import numpy as np

import lmi
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from reduction.analysis.oscillations import machine_figures
from reduction.analysis.outlook import Outlook
from reduction.analysis.proved_error import ProvedError
from reduction.errors import NotApplicable
from reduction.files.grids.case_file import write_case
from reduction.files.model_file import write_model
from reduction.files.sources import refuse_overwriting
from reduction.files.writing import MODELS, checked_suffix, write_cells, write_graph
from reduction.methods.job import Job, Outcome
from reduction.networks.model import Model
from reduction.networks.partition import Partition
from reduction.summary.forms import summary, summary_html

REPORT_FORMAT = 1

M = TypeVar("M", bound=Model, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Generic[M]):
    """A reduced `network` with its certificate.

    `details` holds the method's own figures, `proof` the enclosure that `prove` asks for, and `outlook` the
    estimates of what would lower the error.
    """

    method: str
    original: Model
    network: M
    partition: Partition | None
    h2: H2Figures
    hinf: HinfFigures
    synchronizes: bool | None
    solves: tuple[lmi.Solution, ...]
    notes: tuple[str, ...]
    details: Mapping[str, Any]
    seconds: float
    proof: ProvedError | None = None
    outlook: Outlook = field(default_factory=Outlook)

    @classmethod
    def of(
        cls,
        job: Job,
        method: str,
        outcome: Outcome,
        certificate: Certificate,
        proof: ProvedError | None = None,
        outlook: Outlook | None = None,
    ) -> "Result[Model]":
        """What a finished job amounts to."""
        return Result(
            method,
            job.network,
            outcome.network,
            outcome.partition,
            certificate.h2,
            certificate.hinf,
            certificate.synchronizes,
            tuple(job.solves),
            tuple(dict.fromkeys([*certificate.notes, *job.notes])),
            {**outcome.details, **certificate.details, **machine_figures(job.network, outcome.network)},
            time.perf_counter() - job.started,
            proof,
            outlook or Outlook(),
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
                "solves": [{**s.summary(), "checked": s.checked, "stopped": s.stopped} for s in self.solves],
                "notes": self.notes,
                "details": {key: value for key, value in self.details.items() if key != "dendrogram"},
                "outlook": asdict(self.outlook),
                "seconds": self.seconds,
            }
            | ({"proof": self.proof.report()} if self.proof else {})
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model (.mat), or its graph: a MATPOWER case (.m), GraphML or an edge list (.csv, .tsv)."""
        refuse_overwriting(self.original._origin.files, path)
        if (suffix := checked_suffix(path, MODELS)) == ".mat":
            write_model(path, self.network, self.partition, self.report())
        else:
            if suffix == ".m":
                write_case(path, self.original, self.network, self.partition, self.details.get("kept"))
            else:
                write_graph(path, self.network)
            if "fit" in self.details:
                warnings.warn(
                    f"{path} holds the graph alone; save a .mat file to keep the fitted ports", stacklevel=2
                )

    def save_cells(self, path: str | PathLike[str]) -> None:
        """Write each node's label and cell as CSV."""
        if self.partition is None:
            raise NotApplicable(f"{self.method} does not cluster, so there are no cells to write")
        refuse_overwriting(self.original._origin.files, path)
        write_cells(path, self.partition)

    def _repr_html_(self) -> str:
        return summary_html(self.report())

    def __repr__(self) -> str:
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
