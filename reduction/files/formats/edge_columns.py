"""Which columns of a table hold an edge's ends and its weight. What is not certain is refused."""

import re
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from reduction.errors import InputError
from reduction.files.arcs import LENGTH_NAMES, WEIGHT_NAMES
from reduction.files.contents import log, warn
from reduction.files.table import counts_rows, is_number, key

Pair = tuple[int, int]

_NOUN = "((?:node|vertex|bus)?(?:id|name|label|number|num|no)?)"
_THING = "(node|vertex|bus|id|name)"
# Each pattern has three groups: the word that tells the end, between the nouns around it.
_ENDS = [
    (re.compile(tail), re.compile(head))
    for tail, head in (
        (
            f"{_NOUN}(source|src|from|origin|start|sender|tail|parent|pre|von|row){_NOUN}",
            f"{_NOUN}(target|tgt|dst|dest|destination|to|end|receiver|head|child|post|sink|nach|col|column){_NOUN}",
        ),
        ("()(f)(bus)", "()(t)(bus)"),
        (f"{_THING}(0)()", f"{_THING}(1)()"),
        (f"{_THING}(1|a|i)()", f"{_THING}(2|b|j)()"),
    )
]
_PARTNERS = "source-target src-dst src-tgt src-dest from-to origin-destination f-t 0-1 1-2 a-b i-j"
_EDGE_ID = re.compile(r"(edge|line|link|branch)?(id|index|name|number|no)?")
_NOT_A_NUMBER = re.compile(r"(edge)?(type|kind|colou?r)|.*(time|date|year).*|unnamed\d*")
_NOT_WEIGHTS = re.compile(
    rf"|(edge)?(id|key|index|label|name)|(line|link|branch)id|ts?|{_NOT_A_NUMBER.pattern}"
)
_MEASURES = re.compile(
    r"cost|score|rating|flow|voltage|circuits|freq(uency)?|corr(elation)?|similarity|amount|volume|"
    r"susceptance|admittance|stiffness|coupling|multiplicity|sign|val|wt|gewicht"
)
_SAMPLE_ROWS = 5000


def named_ends(names: Sequence[str]) -> list[Pair]:
    """The pairs of columns whose names speak most clearly of two ends."""
    ranks, keys = {}, list(map(key, names))
    for patterns in _ENDS:
        tails, heads = (
            {k: m for k, name in enumerate(keys) if (m := end.fullmatch(name))} for end in patterns
        )
        for (i, tail), (j, head) in product(tails.items(), heads.items()):
            words = f"{tail[2]}-{head[2]}"
            ranks[i, j] = (
                tail.group(1, 3) == head.group(1, 3),
                words in _PARTNERS.split(),
                words == "source-target",
            )
    return [pair for pair, rank in ranks.items() if rank == max(ranks.values())]


def position(choice: str, names: Sequence[str], width: int) -> int | None:
    """Of the column with this name, or this number from 1."""
    if choice.isdecimal() and 0 < int(choice[:9]) <= width:
        return int(choice) - 1
    return next((k for k, name in enumerate(names) if name.casefold() == choice.casefold()), None)


def end_columns(
    cells: np.ndarray, names: Sequence[str], chosen: Sequence[str] | None, weight: str | None
) -> Pair:
    """`cells` are the rows of data, and `names` is empty without a header."""
    width, sample = len(names) or cells.shape[1], cells[:_SAMPLE_ROWS]
    if chosen:
        tail, head = (position(choice, names, width) for choice in chosen)
        if tail is None or head is None or tail == head:
            raise InputError(
                f"--ends must name two columns, by their numbers from 1 to {width}"
                + (f" or among: {', '.join(names)}" if names else "")
            )
        return tail, head
    if not names:
        if weight and position(weight, [], width) != 2 and _first_is_no_end(sample):
            raise _uncertain([str(k + 1) for k in range(width)])
        return 0, 1
    free = [k for k, name in enumerate(names) if key(name) not in ("", "weight", "weights")]
    if len(free) > 2:
        taken = position(weight or "", names, width)
        free = [k for k in free if k != taken and not _is_measure(names[k], sample[:, k])]
    if pairs := named_ends(names):
        # Start and end are as often times, which then follow the ends.
        earlier = [k for k in free if k < min(pairs[0])] if key(names[pairs[0][1]]) == "end" else []
        if len({_shape(sample, pair) for pair in pairs}) > 1 or len(earlier) > 1:
            raise _uncertain(names)
        return pairs[0]
    if len(names) < 2:
        raise InputError("the header must name two columns of labels, such as source and target")
    if len(free) < 2 or (pair := _likely_ends(sample, names, free)) is None:
        raise _uncertain(names)
    log.info("The columns %r and %r were taken as the edges' ends.", names[pair[0]], names[pair[1]])
    return pair


def _uncertain(names: Sequence[str]) -> InputError:
    return InputError(
        f"it is not certain which two of the columns {', '.join(names)} hold an edge's ends; "
        "name them with --ends A,B"
    )


def _is_measure(name: str, column: np.ndarray) -> bool:
    known = key(name) in WEIGHT_NAMES + LENGTH_NAMES and len(key(name)) > 1
    fractions = all(map(is_number, column)) and any(re.search(r"[.,]\d*[1-9]", cell) for cell in column)
    return known or fractions or any(words.fullmatch(key(name)) for words in (_NOT_A_NUMBER, _MEASURES))


def _shape(cells: np.ndarray, pair: Pair) -> tuple[int, ...]:
    """The graph of two columns, whatever its labels."""
    seen: dict[str, int] = {}
    return tuple(seen.setdefault(label, len(seen)) for label in cells[:, pair].flat)


def _overlap(cells: np.ndarray, pair: Pair) -> float:
    """The share of two columns' values that both hold. Ends name the same nodes, and so overlap."""
    first, second = (set(cells[:, k]) - {""} for k in pair)
    return len(first & second) / max(len(first | second), 1)


def _first_is_no_end(cells: np.ndarray) -> bool:
    return cells.shape[1] > 3 and not _overlap(cells, (0, 1)) and _overlap(cells, (1, 2)) > 0


def _likely_ends(cells: np.ndarray, names: Sequence[str], free: list[int]) -> Pair | None:
    """The first two of the `free` columns, after any that numbers the edges, if nothing speaks for others."""

    def alike(i: int, j: int) -> bool:
        a, b = key(names[i]), key(names[j])
        return a[:-1] == b[:-1] and a[-1] + b[-1] in ("01", "12", "ab", "ij", "uv")

    if len(free) == 2:
        return free[0], free[1]
    overlaps = {pair: _overlap(cells, pair) for pair in combinations(free[:20], 2)}
    first, second = (free[0], free[1]), (free[1], free[2])
    leading = cells[:, free[0]]
    is_id = _EDGE_ID.fullmatch(key(names[free[0]])) and len(set(leading)) == len(cells)
    if is_id and (alike(*second) or 0 < overlaps[second] >= overlaps[first]):
        first, free = second, free[1:]
    elif counts_rows(leading) and not alike(*first):
        return None
    worded = [k for k in free if not all(is_number(cell) for cell in cells[:, k] if cell)]
    if alike(*first) or tuple(worded) == first:
        return first
    rivals = set(combinations((worded if first[0] in worded else free)[:10], 2)) - {first}
    # Ends also tell the rows apart, as few edges are parallel.
    distinct = {pair: len(set(map(tuple, cells[:, pair]))) for pair in (first, *rivals)}
    beaten = (
        overlaps.get(pair, 0) < overlaps[first] and distinct[pair] <= distinct[first] for pair in rivals
    )
    return first if overlaps[first] and all(beaten) else None


def weight_column(cells: np.ndarray, names: Sequence[str], ends: Pair, choice: str | None) -> int | None:
    """The chosen column, or under a header the one that its name or its numbers single out."""
    width = len(names) or cells.shape[1]
    others = [k for k in range(width) if k not in ends]
    if choice is not None:
        if (column := position(choice, names, width)) not in others and choice.lower() != "none":
            raise InputError(f"there is no weight column {choice!r}; give a name, a number from 1, or none")
        return None if choice.lower() == "none" else column
    found = [k for k in others if key(names[k]) == "weight"] or [
        k for k in others if key(names[k]) in WEIGHT_NAMES
    ]
    if len(found) == 1:
        return found[0]
    numeric = [k for k in others if any(map(is_number, cells[:1000, k]))]
    found = found or [k for k in numeric if not _NOT_WEIGHTS.fullmatch(key(names[k]))]
    if len(found) > 1:
        lengths = any(key(names[k]) in LENGTH_NAMES for k in found)
        raise InputError(
            f"the columns {', '.join(repr(names[k]) for k in found)} could each be the weight; give "
            "--weight-column NAME, or none"
            + lengths
            * ". A length, resistance or reactance also needs --reciprocal"
        )
    if found:
        warn(f"the column {names[found[0]]!r} was taken as the weight; --weight-column none ignores it")
    elif others:
        log.info("No column is a weight, so each edge weighs 1; --weight-column names one.")
    return found[0] if found else None
