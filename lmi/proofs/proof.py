"""What was proved about a problem."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from os import PathLike
from typing import Any

from lmi.atomic import drafting


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """`lower` ≤ the optimum ≤ `upper` in exact arithmetic, and whether the problem is `feasible`.

    What was not proved is None, and `reasons` says why under its name.
    """

    lower: Fraction | None = None
    upper: Fraction | None = None
    feasible: bool | None = None
    reasons: Mapping[str, str] = field(default_factory=dict)
    _document: Mapping[str, Any] | None = None
    _verdict: str = ""

    @property
    def reason(self) -> str:
        """All the reasons as one text, which is empty if everything was proved."""
        names = {
            text: [name for name in self.reasons if self.reasons[name] == text]
            for text in self.reasons.values()
        }
        return "\n".join(f"Not proved ({', '.join(own)}): {text}" for text, own in names.items())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the file that `netred check` verifies."""
        if self._document is None:
            raise ValueError(f"there is no proof to save. {self.reason}")
        with drafting(path) as stream:
            stream.write(json.dumps(self._document).encode() + b"\n")

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._verdict, self.reason]))


def float_beyond(limit: Fraction, direction: int) -> float:
    """The nearest float at or above `limit` if `direction` is 1, and at or below it if −1."""
    near = float(limit)
    return near if direction * near >= direction * limit else math.nextafter(near, direction * math.inf)
