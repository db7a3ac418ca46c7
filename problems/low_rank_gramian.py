"""The pseudo Gramian of a large sparse system with few inputs, as a factor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

import lmi
from problems.gramians import Gramian
from problems.numerics.adi import Decay, expand
from problems.numerics.dense import split_stable
from problems.numerics.resolvent import Resolvent


@dataclass(frozen=True, eq=False)
class LowRankGramian(lmi.Problem):
    """The pseudo Gramian ZZᵀ of (A, B), where A is `resolvent.A`.

    The "adi" route adds columns to Z, at most `most_columns`, until the outputs seem to be within the relative
    H2 `accuracy`. It returns its `shifts` and Z, input by input and the last term first. With the
    `remainder` X, AZZᵀ + ZZᵀAᵀ + BBᵀ = XXᵀ on the decaying states, and `guess` and `defect` are as in `adi.Step`.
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
        Z = np.empty((inputs, max(self.most_columns // inputs, 2), states))
        shifts, count, guess, norm, defect = [], 0, 0.0, 0.0, 0.0
        for step in expand(self.resolvent, X, self.decay):
            for term in step.terms:
                Z[:, count], count = term.T, count + 1
            shifts.append(step.shift)
            X, guess, norm, defect = step.remainder, step.guess, step.norm, step.defect
            if self.progress:
                self.progress(f"Gramian, {count * inputs} columns")
            if guess <= self.accuracy * norm or count + 2 > Z.shape[1]:
                break
        factor = Z[:, :count][:, ::-1].transpose(2, 0, 1).reshape(states, -1)
        values = {
            "Z": np.ascontiguousarray(factor),
            "shifts": np.array(shifts),
            "remainder": X,
            "guess": guess,
            "defect": defect,
        }
        # A shortfall only makes the cells less apt; a gross one is a failure.
        margins = {"accuracy": 1 - guess / (norm or 1.0) / max(0.1, self.accuracy)}
        return lmi.Answer(
            values, float(np.linalg.norm(factor) ** 2), margins, approximation="a factor of low rank"
        )
