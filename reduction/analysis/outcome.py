"""What a method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from reduction.networks.model import Model
from reduction.networks.partition import Partition


@dataclass(frozen=True, eq=False)
class Outcome:
    """A reduced network, with the method's own bounds and any further figures as plain data.

    `no_hinf_bound` says why a method that usually has an `hinf_bound` has none. A `fitted` network no longer has
    the ports of its projection.
    """

    network: Model
    partition: Partition | None = None
    h2_bound: float | None = None
    hinf_bound: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    tuned: bool = False
    no_hinf_bound: str | None = None
    fitted: bool = False

    def with_weights(self, network: Model, squared_errors: Sequence[float]) -> "Outcome":
        """After a run of tuning, which goes on from any earlier one. An H∞ bound holds for the projection's weights only."""
        earlier = self.details.get("history", []) if self.tuned else []
        history = [*earlier, *(max(square, 0) ** 0.5 for square in squared_errors[bool(earlier) :])]
        return replace(
            self, network=network, hinf_bound=None, details={**self.details, "history": history}, tuned=True
        )
