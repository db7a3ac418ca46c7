"""How large a problem may be for a proof. Exact arithmetic is slow."""

from lmi.solution import TooLarge

MOST_SIDE, MOST_ROWS, MOST_COEFFICIENTS = 300, 100_000, 1_000_000
MOST_ELIMINATION = 30_000_000  # operations for one sparse matrix
DENSE_ROWS = "rows in one real matrix that is not sparse"
_WAY_OUT = "Make the problem smaller, or use the limits of the solve, which are rechecked in floating point"


def too_many(limit: int, count: float, what: str) -> TooLarge:
    return TooLarge(f"a proof takes at most {limit:,} {what}, and this problem has {count:,.0f}. {_WAY_OUT}")


def require_at_most(limit: int, count: float, what: str) -> None:
    if count > limit:
        raise too_many(limit, count, what)
