"""What the pipeline asks of every class of network."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.clustering.constraints import of_cells
from reduction.errors import InputError
from reduction.networks.model import LinearModel, Model
from reduction.networks.partition import Partition

M = TypeVar("M", bound=Model, covariant=True)
T = TypeVar("T", bound=Model)


class Analysis(ABC, Generic[M]):
    """Projects, tunes and certifies one `model`. Building one costs nothing; what it computes, it keeps."""

    tuning_routes: ClassVar[tuple[str, ...]] = ("projection",)

    def __init__(self, model: M, context: Context) -> None:
        self.model, self.context = model, context

    @cached_property
    def groups(self) -> np.ndarray:
        """Sets of nodes, numbered from 0, that no cell may reach across."""
        return np.zeros(self.model.nodes, int)

    @property
    def group_trait(self) -> str:
        """What the nodes of a group share."""
        return "component"

    @property
    def least_size(self) -> int:
        return int(self.groups.max()) + 1

    def require_size(self, nodes: int | None) -> None:
        """Refuse, before any costly work, a size that cannot be reached or cannot be handled."""

    @abstractmethod
    def projected(self, cells: np.ndarray) -> Model:
        """The class's clustering projection, given each node's cell numbered from 0."""

    def clustered(self, cells: ArrayLike) -> Outcome:
        """The projection, given any cell name for each node."""
        partition = Partition(np.asarray(cells), self.model.labels)
        assignment = partition.assignment
        if np.any(of_cells(self.groups, assignment)[assignment] != self.groups):
            raise InputError(
                f"a cell of the partition holds nodes that differ in their {self.group_trait}; split it"
            )
        return Outcome(self.projected(assignment), partition)

    def tuned(self, outcome: Outcome) -> Outcome:
        """With weights from the context's route, if they lower the error."""
        return outcome

    @abstractmethod
    def measure(self, outcome: Outcome) -> Certificate:
        """The errors and floors, from the two models alone."""

    def certificate(self, outcome: Outcome, clustered: bool, costly: bool) -> Certificate:
        """With the bounds too. Only a `clustered` model is known to be no worse than its projection."""
        if costly:
            self.context.notes.append("--certify adds nothing here: its figures are for linear networks.")
        return self.measure(outcome)


class OwnMeasure(Analysis[M]):
    """The analysis of a class that has no H2 error, and is judged by figures of its own."""

    sentence: ClassVar[str]  # formatted with the figures

    @abstractmethod
    def figures(self, outcome: Outcome) -> Mapping[str, Any]: ...

    def measure(self, outcome: Outcome) -> Certificate:
        figures = self.figures(outcome)
        missing = (
            f"H2 and H∞ figures and the synchronization test do not apply to a {outcome.network.description}."
        )
        return Certificate(
            H2Figures(), HinfFigures(), None, (self.sentence.format(**figures), missing), figures
        )

    def _cells(self, outcome: Outcome) -> np.ndarray:
        if outcome.partition is None:
            raise InputError(
                f"a {outcome.network.description} is compared cell by cell; give the partition too"
            )
        return outcome.partition.assignment


def require_class(reduced: Model, kind: type[T]) -> T:
    if not isinstance(reduced, kind):
        raise InputError(f"a {reduced.description} cannot be compared with a {kind.kind} model")
    return reduced


def require_same_ports(full: Model, reduced: Model) -> None:
    shapes = [
        (model.F.shape[1], model.H.shape[0], model.ports if isinstance(model, LinearModel) else 1)
        for model in (full, reduced)
    ]
    for what, flag, ours, theirs in zip(
        ("inputs", "outputs", "ports of an agent"), ("--inputs", "--outputs", "--agent"), *shapes, strict=True
    ):
        if ours != theirs:
            raise InputError(
                f"the number of {what} is {ours} in the full model and {theirs} in the reduced one; "
                f"give the same {flag} as in the reduction"
            )
