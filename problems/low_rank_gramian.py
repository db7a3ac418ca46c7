"""The pseudo Gramian of a large sparse system with few inputs, as a factor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

import lmi
from problems.gramians import Gramian
from problems.numerics.adi import Decay, Step, expand
from problems.numerics.basis import Basis
from problems.numerics.dense import split_stable
from problems.numerics.resolvent import Resolvent


@dataclass(frozen=True, eq=False)
class LowRankGramian(lmi.Problem):
    """The pseudo Gramian ZZᵀ of (A, B), where A is `resolvent.A`.

    The "adi" route adds columns to Z, at most `most_columns`, until the outputs seem to be within the relative
    H2 `accuracy`. It returns its `shifts` and Z, input by input and the last term first. With the
    `remainder` X, AZZᵀ + ZZᵀAᵀ + BBᵀ = XXᵀ on the decaying states, and the other values are those of the last `adi.Step`.
    """

    resolvent: Resolvent
    B: np.ndarray
    decay: Decay
    accuracy: float = 1e-3
    most_columns: int = 1500
    progress: Callable[[str], None] | None = None

    def declare(self) -> lmi.Program:
        split = split_stable(self.resolvent.A.toarray())
        return Gramian(split.stable, split.W.T @ self.B).declare()

    def routes(self) -> Mapping[str, lmi.Route]:
        return {"adi": self._by_adi}

    def _by_adi(self) -> lmi.Answer:
        (states, inputs), X = self.B.shape, self.decay.part(self.B)
        Z = Basis(states, max(self.most_columns, 2 * inputs))
        shifts, last = [], Step(0j, [], X, (), 1.0, np.inf, 0.0)
        for last in expand(self.resolvent, X, self.decay, to_prove=False):
            for term in last.terms:
                Z.append(term.T)
            shifts.append(last.shift)
            if self.progress:
                self.progress(f"Gramian, {Z.size} columns")
            if last.guess <= self.accuracy * last.norm or Z.size + 2 * inputs > Z.capacity:
                break
        factor = Z.as_columns(np.arange(Z.size).reshape(-1, inputs)[::-1].T.ravel())
        guess, norm = last.guess, last.norm
        values = {
            "Z": factor,
            "shifts": np.array(shifts),
            "guess": guess,
            "remainder": last.remainder,
            "squares": np.array(last.squares),
            "left": last.left,
            "defect": last.defect,
        }
        # A shortfall only makes the cells less apt; a gross one is a failure.
        margins = {"accuracy": 1 - guess / (norm or 1.0) / max(0.1, self.accuracy)}
        return lmi.Answer(
            values, float(np.linalg.norm(factor) ** 2), margins, approximation="a factor of low rank"
        )
