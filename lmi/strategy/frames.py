"""The choices of units in which a problem is tried."""

from collections.abc import Collection, Iterator
from functools import cached_property

from lmi.conic import balancing, scaling
from lmi.strategy.record import Frame, Point, Record


class Frames:
    """Each is found only if it is asked for. Beside one unit for each block, only the `allowed` ones are used."""

    def __init__(self, record: Record, allowed: Collection[str]) -> None:
        self._record, self._compiled, self._allowed = record, record.compiled, allowed

    def in_order(self, first_order: bool) -> Iterator[Frame]:
        """The likelier first. A first-order solver gains from any balance."""
        conic, matrices, allowed = self._compiled.conic, self._compiled.matrices, self._allowed
        if not conic.A.nnz:
            yield self._by_block
            return
        early = first_order or balancing.may_be_unbalanced(conic)
        # A log-determinant hides mixed units from the test, and only these units are the same in all of them.
        logarithmic = "by entry" in allowed and bool(conic.cones.exp and matrices)
        mixed = logarithmic or ("by entry" in allowed and scaling.looks_mixed(self._by_block.conic, matrices))
        if logarithmic:
            yield self._by_entry
        if early and self._balanced:
            yield self._balanced
        if not logarithmic:
            yield self._by_entry if mixed else self._by_block
        if not early and self._balanced:
            yield self._balanced
        if "rebalanced" in allowed and (best := self._record.best) and (rough := self._balanced_at(best)):
            yield rough
        if "by entry" in allowed:
            yield self._by_block if mixed else self._by_entry

    @cached_property
    def _by_block(self) -> Frame:
        return self._frame(balancing.NO_BALANCE, "")

    @cached_property
    def _by_entry(self) -> Frame:
        compiled = self._compiled
        balance = balancing.from_entries(compiled.conic, compiled.matrices)
        return Frame(
            compiled,
            scaling.from_entries(balance.apply(compiled.conic), compiled.matrices),
            "by entry",
            balance,
        )

    @cached_property
    def _balanced(self) -> Frame | None:
        if "balanced" not in self._allowed:
            return None
        balance = balancing.from_data(self._compiled.conic, self._compiled.owners, self._compiled.variables)
        return self._frame(balance, "balanced") if balance.changes else None

    def _balanced_at(self, point: Point) -> Frame | None:
        further = balancing.from_point(point.frame.conic, point.evidence.x)
        return self._frame(point.frame.balance.then(further), "rebalanced") if further.changes else None

    def _frame(self, balance: balancing.Balance, label: str) -> Frame:
        compiled = self._compiled
        units = scaling.from_data(balance.apply(compiled.conic), compiled.owners, compiled.variables)
        return Frame(compiled, units, label, balance)
