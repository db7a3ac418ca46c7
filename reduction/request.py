"""What a request means for any class of model: its numbers, and the search behind a tolerance."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Outcome

MOST_CELLS = 1000


def check_numbers(size: int, nodes: Any, seed: Any, agent_order: Any = None, **positive: Any) -> None:
    for name, count, least in (("nodes", nodes, 1), ("agent_order", agent_order, 1), ("seed", seed, 0)):
        if count is not None and (not isinstance(count, Integral) or count < least):
            raise InputError(f"{name} must be a whole number, at least {least}, not {count!r}")
    for name, value in positive.items():
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
    if nodes is not None and nodes > size:
        raise InputError(f"cannot make {nodes} cells from {size} nodes; ask for fewer")


def fewest_nodes(
    attempt: Callable[[int], Outcome],
    relative_error: Callable[[Outcome], float],
    tolerance: float,
    least: int,
    most: int,
) -> Outcome:
    """Double the size until the error is met, bisect, then look just below: the error is not monotone."""
    tried: dict[int, tuple[float, Outcome]] = {}

    def meets(size: int) -> bool:
        if size not in tried:
            outcome = attempt(size)
            tried[size] = relative_error(outcome), outcome
        return tried[size][0] <= tolerance

    low, high = least - 1, min(least, most)
    while not meets(high):
        if high == most:
            best = min(tried, key=lambda size: tried[size][0])
            raise NotApplicable(
                f"no model of up to {most} nodes was found with a relative error of {tolerance:g}; "
                f"the best error reached is {tried[best][0]:.4g}, with {best} nodes. Raise the tolerance"
            )
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    while smaller := [size for size in (high - 2, high - 1) if size >= least and meets(size)]:
        high = smaller[0]
    return tried[high][1]
