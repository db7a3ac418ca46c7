"""What can go wrong. The command exits 2 on an InputError and 1 on a CheckFailed."""

import math
from numbers import Real


class InputError(ValueError):
    """The input is malformed or inconsistent."""


class NotApplicable(InputError):
    """The input is sound, but this method or figure does not serve it."""


class WrongClass(NotApplicable):
    """The `subject` does not serve this class of network. It `needs` another."""

    def __init__(self, needs: str, subject: str = "this") -> None:
        super().__init__(needs, subject)
        self.needs, self.subject = needs, subject

    def __str__(self) -> str:
        return f"{self.subject} needs {self.needs}"


class Unsettled(NotApplicable):
    """The model is not known to settle: some motion grows, or lasts where its class says that none does."""


class TooFewCells(NotApplicable):
    """No partition that is allowed has fewer than `least` cells."""

    def __init__(self, message: str, least: int = 1) -> None:
        super().__init__(message)
        self.least = least


class CheckFailed(RuntimeError):
    """A computation did not pass its own recheck, so no number is reported."""


class Contradiction(CheckFailed):
    """A figure that must be the smaller of two is `ratio` times the other."""

    def __init__(self, message: str, ratio: float = math.inf) -> None:
        super().__init__(message)
        self.ratio = ratio


def require_positive(**values: object) -> None:
    """Each must be a positive, finite number, or None."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
