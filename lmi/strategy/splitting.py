"""Whether each sparse cone is split by its edges, split by its cliques or held whole, by predicted cost."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmi.conic.chordal import extension, hopeless_clique
from lmi.conic.compiled import Compiled
from lmi.conic.layouts import laid_out
from lmi.conic.patterns import MOST_DENSE_SIDE, Pattern
from lmi.conic.signs import ranges, signs_of
from lmi.conic.sizes import Size
from lmi.solution import TooLarge
from lmi.solvers.catalogue import Solver, usable_solvers
from lmi.solvers.memory import available_memory, fits, require_room_for_terms
from lmi.strategy.configurations import sparse_configurations

SPLITTINGS = ("edges", "cliques")
_SMALLER = 0.7  # the largest clique may have this share of the side
_MOST_SECONDS = 1800  # predicted; a longer solve of a large sparse cone starts only if its solver is named
_MOST_FILLED = 5e7  # entries of all the cliques together
_ROW_BYTES = 150  # for each row of a whole triangle, in the conic form and its recheck


@dataclass(frozen=True, eq=False)
class Alternative:
    """A way to state a problem, with the least predicted `seconds` of a solver that has the memory for it."""

    compiled: Callable[[], Compiled]
    seconds: float
    splits: bool = False


def layouts(compiled: Compiled, named: Solver | None, allowed: Collection[str]) -> list[Alternative]:
    """The cheapest first, and after a splitting the whole cones. Raises TooLarge if a large cone fills in too much."""
    conic, solvers = compiled.conic, [named] if named else usable_solvers()
    if not (patterns := conic.cones.sparse) or not allowed:
        return [Alternative(partial(_written_out, compiled, [None] * len(patterns)), 0.0)]
    whole = _whole(compiled, solvers)
    if all(own.is_diagonal for own in patterns):
        return [whole]
    with np.errstate(all="ignore"):
        least, most = ranges(conic)
    found = [_split(own, least[rows], most[rows], allowed) for rows, own in conic.cones.patterns()]
    chosen, split = [own for own, _ in found], replace(whole, seconds=np.inf)
    configurations = []
    unsplit = sum(old.side**2 / 2 for old, new in zip(patterns, chosen, strict=True) if new is None)
    if any(own and not own.is_diagonal for own in chosen) and fits(10 * _ROW_BYTES * unsplit):
        given = laid_out(compiled, chosen)
        configurations = sparse_configurations(given.conic, named)
        seconds = min((own.seconds for own in configurations), default=np.inf)
        split = Alternative(given.with_implied_equalities, seconds, splits=True)
    seconds, side = min(split.seconds, whole.seconds), max(own.side for own in patterns)
    if side > MOST_DENSE_SIDE and (seconds == np.inf or (seconds > _MOST_SECONDS and not named)):
        clique, side = max((clique, own.side) for own, (_, clique) in zip(patterns, found, strict=True))
        times = {solver.name: _whole(compiled, [solver]).seconds for solver in solvers}
        times |= {own.name: own.seconds for own in configurations if own.seconds < times.get(own.name, 0)}
        raise _refusal(side, clique, times, named, allowed)
    return [split, whole] if split.seconds < whole.seconds else [whole]


def _whole(compiled: Compiled, solvers: list[Solver]) -> Alternative:
    conic = compiled.conic
    patterns = [own if own.is_diagonal else None for own in conic.cones.sparse]
    full = [own for own in conic.cones.sparse if not own.is_diagonal]
    size = Size.of_conic(conic)
    rows = size.rows + sum(own.side * (own.side + 1) / 2 - len(own.entries) for own in full)
    size = replace(size, rows=rows, sides=size.sides + tuple(own.side for own in full))
    able = [solver for solver in solvers if conic.cones.kinds | {"psd"} <= solver.cones]
    return Alternative(
        partial(_written_out, compiled, patterns),
        _least_seconds(able, size) if fits(_ROW_BYTES * rows) else np.inf,
    )


def _written_out(compiled: Compiled, patterns: list[Pattern | None]) -> Compiled:
    pairs = zip(compiled.conic.cones.sparse, patterns, strict=True)
    require_room_for_terms(sum(old.side**2 / 2 for old, new in pairs if new is None))
    return laid_out(compiled, patterns).with_implied_equalities()


def _split(
    pattern: Pattern, least: np.ndarray, most: np.ndarray, allowed: Collection[str]
) -> tuple[Pattern | None, int]:
    """The pattern with its blocks, if it gains by any, and the side of its largest clique."""
    if pattern.is_diagonal:
        return pattern, 1
    if clique := hopeless_clique(pattern.graph):
        raise TooLarge(
            f"a sparse inequality of {pattern.side:,} rows fills in: its largest clique has more than {clique:,} rows, "
            "so not even a recheck could factor it. Give the variables a sparser pattern, or reduce the network first"
        )
    found = extension(pattern.graph)
    clique = int(found.counts.max())
    if "edges" in allowed and (signs := signs_of(pattern, least, most)) is not None:
        return replace(pattern, extension=found, signs=signs), clique
    useful = (
        found.cliques
        and clique <= _SMALLER * pattern.side
        and sum(len(own) ** 2 for own in found.cliques) <= _MOST_FILLED
    )
    return pattern.by_cliques(found) if "cliques" in allowed and useful else None, clique


def _least_seconds(solvers: list[Solver], size: Size) -> float:
    return min((solver.seconds(size) for solver in solvers if fits(solver.memory(size))), default=np.inf)


def _refusal(
    side: int, clique: int, times: dict[str, float], named: Solver | None, allowed: Collection[str]
) -> TooLarge:
    if times[best := min(times, key=times.__getitem__)] < np.inf:
        cost = f"{best} would need about {times[best] / 3600:,.1f} hours. To wait for it, pass solver={best!r}. Otherwise"
    else:
        cost = f"that would not fit in the {available_memory() / 1e9:.1f} GB that are free"
        cost += f" with {named.name}. Leave the choice of the solver open, or" if named else ". Instead,"
    by_signs = (
        "bound the variables so that no entry off the diagonal can be positive, which splits it by edges"
    )
    return TooLarge(
        f"a sparse inequality of {side:,} rows fills in: its largest clique has {clique:,} rows, and {cost} "
        f"give the variables a sparser pattern, reduce the network first, or "
        + (by_signs if "edges" in allowed else "allow the splitting by edges")
    )
