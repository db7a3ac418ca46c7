"""Values by name, which the variable or the constraint of that name finds too."""

from collections.abc import Mapping
from typing import Any


class Lookup(dict[str, Any]):
    """`names` maps CVXPY's ids to names. `members` are found by name but not listed: those of a list."""

    def __init__(
        self, values: Mapping[str, Any], names: Mapping[int, str], members: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(values)
        self.names, self.members = names, members or {}

    def name_of(self, key: Any) -> Any:
        """The name of a variable or a constraint. Anything else is returned as it is."""
        # A structured variable is an expression in its free entries.
        identity = getattr(getattr(key, "free_entries", key), "id", -1)
        return self.names.get(identity, key)

    def __missing__(self, key: Any) -> Any:
        name = self.name_of(key)
        if name in self or name in self.members:
            return self.get(name, self.members.get(name))
        raise KeyError(f"{key!s:.80} is not among: {', '.join(self) or 'nothing'}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Lookup, (dict(self), self.names, self.members)
