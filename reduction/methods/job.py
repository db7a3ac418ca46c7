"""What every method is given, and what it returns."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from numpy.typing import ArrayLike

from reduction.analysis.base import Analysis
from reduction.analysis.choice import analyse
from reduction.analysis.context import Context
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.modes import Modes
from reduction.analysis.outcome import Outcome
from reduction.errors import WrongClass
from reduction.networks.model import LinearModel, Model
from reduction.networks.network import Network

__all__ = ["Job", "Method", "Outcome"]

A = TypeVar("A", bound=Analysis[Model])


@dataclass(eq=False)
class _Subject:
    network: Model


@dataclass(eq=False)
class Job(Context, _Subject):
    """One reduction's `network`, with its settings and its analysis.

    Asking for what the network's class does not have, such as `modes` of a directed one, raises NotApplicable.
    """

    @cached_property
    def analysis(self) -> Analysis[Model]:
        """That of the network's own class, unless the method names another."""
        return analyse(self.network, self)

    def clustered(self, cells: ArrayLike) -> Outcome:
        """The clustering projection, given any cell name for each node."""
        return self.analysis.clustered(cells)

    @property
    def linear(self) -> LinearAnalysis[LinearModel]:
        """The analysis of a linear network of any class, with its `points`, `groups` and `error`."""
        if not isinstance(self.analysis, LinearAnalysis):
            raise WrongClass(f"a linear network, not a {self.network.description}")
        return self.analysis

    @property
    def undirected(self) -> Network:
        """The network, if it is an undirected one of identical agents."""
        return ModalAnalysis.of(self.network, self).model

    @property
    def modes(self) -> Modes:
        """The modes of such a network."""
        return self._modal.modes

    @cached_property
    def _modal(self) -> ModalAnalysis:
        return (
            self.analysis
            if isinstance(self.analysis, ModalAnalysis)
            else ModalAnalysis.of(self.network, self)
        )

    def using(self, kind: type[A]) -> A:
        """The analysis, for a method that names it."""
        if not isinstance(self.analysis, kind):
            raise WrongClass(f"another class than a {self.network.description}")
        return self.analysis


@dataclass(frozen=True)
class Method:
    """`run(job, nodes, *, option=default)` gives an Outcome. `nodes` may be None unless `needs_nodes`.

    The pipeline tunes the weights and adds the projection bound when the method `clusters`.
    `analysis(model, context)` refuses the classes that the method does not serve; by default it serves all.
    `classes` is accepted for programs written against release 0.1, and has no effect.
    """

    run: Callable[..., Outcome]
    summary: str
    needs_nodes: bool = True
    clusters: bool = True
    classes: bool = False
    analysis: Callable[..., Analysis[Model]] = analyse

    @property
    def options(self) -> list[str]:
        """The keyword-only parameters of `run`, and those of `analysis`."""
        return [*keywords(self.run), *keywords(self.analysis)]


def keywords(function: Callable[..., object]) -> list[str]:
    return [p.name for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
