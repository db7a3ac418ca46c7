"""What can go wrong. The command exits 2 on an InputError and 1 on a CheckFailed."""


class InputError(ValueError):
    """The input is malformed or inconsistent."""


class NotApplicable(InputError):
    """The input is sound, but this method or figure does not serve it."""


class CheckFailed(RuntimeError):
    """A computation did not pass its own recheck, so no number is reported."""
