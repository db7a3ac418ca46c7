"""One problem of the bank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, SupportsFloat

from lmi.model.program import Program


@dataclass(frozen=True, eq=False)
class Entry:
    """`declare` and `answer` both take what `data` returns. An answer is an optimum, "infeasible" or "unbounded".

    `size` is the number of states, or the side of the main matrix. A problem that is not `well_posed` changes its
    answer under the least change of its data, so "unverified" is a fair outcome.
    """

    name: str
    size: int
    declare: Callable[..., Program]
    answer: Callable[..., SupportsFloat] | float | str
    data: Callable[[], tuple[Any, ...]] = tuple
    well_posed: bool = True

    def build(self) -> Program:
        return self.declare(*self.data())

    def expected(self) -> float | str:
        return float(self.answer(*self.data())) if callable(self.answer) else self.answer
