"""What an attack on a claim found."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from reduction.theorems.claim import Claim
from reduction.theorems.instance import Instance


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """`status` is "held", "refuted", "unconfirmed" (a second computation disagreed) or "untested".

    `trials` counts the instances judged. Those `outside` the assumptions, and the `failures` of solvers by
    message, count neither way. `ratios` are those of the random samples, before any climbing.
    `counterexample_ratios` holds the counterexample's ratio by the first and by the second computation.
    """

    claim: Claim
    status: str
    trials: int
    worst_ratio: float
    ratios: np.ndarray
    outside: int
    failures: Mapping[str, int]
    counterexample: Instance | None
    counterexample_ratios: tuple[float, float] | None
    seconds: float

    @property
    def holds(self) -> bool:
        """Whether every trial that could be judged agreed with the claim. This is not a proof."""
        return self.status == "held"

    @property
    def outcome(self) -> str:
        """The status in words."""
        if self.counterexample:
            return f"refuted on {self.counterexample.n} nodes"
        return f"held in {self.trials} trial{'s' * (self.trials > 1)}" if self.holds else self.status

    def summary(self) -> dict[str, Any]:
        """The verdict as plain data. A ratio that is not finite is None."""
        ratios = self.ratios[np.isfinite(self.ratios)]
        return {
            "name": self.claim.name,
            "kind": self.claim.kind,
            "source": self.claim.source,
            "holds": self.holds,
            "outcome": self.outcome,
            "worst_ratio": self.worst_ratio if np.isfinite(self.worst_ratio) else None,
            "quartiles": np.quantile(ratios, [0.25, 0.5, 0.75]).tolist() if ratios.size else None,
            "trials": self.trials,
            "outside_assumptions": self.outside,
            "solver_failures": sum(self.failures.values()),
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        lines = [f"{self.claim.name}: {self.outcome}"]
        if self.claim.kind == "bound" and (quartiles := self.summary()["quartiles"]):
            spread = ", ".join(f"{ratio:.3g}" for ratio in quartiles)
            lines.append(f"left over right: worst {self.worst_ratio:.6g}; quartiles of the samples {spread}")
        if self.outside:
            lines.append(f"{self.outside} of the instances lay outside the assumptions")
        lines += [f"{count} not judged: {cause}" for cause, count in self.failures.items()]
        if self.counterexample_ratios:
            first, second = self.counterexample_ratios
            figures = f" (ratio {first:.4g}, then {second:.4g})" if self.claim.kind == "bound" else ""
            lines += [
                f"counterexample, confirmed by a second computation{figures}:",
                str(self.counterexample),
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.claim.statement)}</p><pre>{escape(repr(self))}</pre>"
