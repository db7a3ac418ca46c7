"""The distinct labels among millions of ends, and each end's place among them."""

import re
from collections.abc import Sequence

import numpy as np

from problems.numerics.threads import on_two_threads
from reduction.files.formats.clean_cells import NotClean
from reduction.files.formats.edge_list import in_node_order
from reduction.files.formats.twin_labels import may_have_twins
from reduction.networks.labels import Lines, Numerals

_RUN = 2**17  # numbers that are ranked at once
_LAST_SPACE = 0x3000  # of Unicode's
# The careful reader has rules for these: anywhere in a label, and at its start.
_SPECIAL = {*"\"'{", *filter(str.isspace, map(chr, range(_LAST_SPACE + 1)))} - {*" \n"}
_SPECIAL_FIRST = "#%` "
_NUMERALS = re.compile(r"(?:[1-9][0-9]{0,18}+\n|0\n)*+")


def check_plain(labels: Lines, taken: set[str]) -> None:
    """None may be among the `taken` names, or have a character with a meaning of its own."""
    text = "\n" + labels.text
    edges = [f"\n{first}" for first in _SPECIAL_FIRST if first in text] + [" \n"] * (" " in text)
    if any(part in text for part in (*_SPECIAL, *edges, *(f"\n{name}\n" for name in taken))):
        raise NotClean


def ordered(labels: Lines, tails: np.ndarray, heads: np.ndarray) -> Sequence[str]:
    """`in_node_order`, which seldom needs each label as a string. The ends are moved to their new places."""
    names: Sequence[str]
    if _NUMERALS.fullmatch(labels.text):
        numbers = np.fromstring(labels.text, np.uint64, sep="\n")
        order = numbers.argsort()
        names, places = Numerals(numbers[order]), np.empty(len(order), np.int32)
        places[order] = np.arange(len(order))
    elif re.search(r"[^\d\n]", labels.text):
        return in_node_order(labels) if may_have_twins(labels.text) else labels
    else:
        names = in_node_order(labels)
        place = {name: index for index, name in enumerate(names)}
        places = np.fromiter(map(place.__getitem__, labels), np.int32, len(labels))
    on_two_threads(lambda run: places.take(run, out=run), _runs(tails, heads))
    return names


def ranked(tails: np.ndarray, heads: np.ndarray) -> Numerals:
    """The distinct whole numbers by size. The ends are overwritten with their places among them."""
    largest = int(max(on_two_threads(np.max, (tails, heads))))
    # A table of all numbers up to the largest saves the hashing, unless few of them occur.
    if largest > 8 * len(tails):
        raise NotClean
    runs, present = _runs(tails, heads), np.zeros(largest + 1, bool)
    on_two_threads(lambda run: present.__setitem__(run.astype(np.intp), True), runs)
    numbers = np.flatnonzero(present)
    if len(numbers) + numbers[0] <= largest:
        rank = np.cumsum(present, dtype=np.int32) - 1
        on_two_threads(lambda run: rank.take(run, out=run), runs)
    elif numbers[0]:
        on_two_threads(lambda run: np.subtract(run, int(numbers[0]), out=run), runs)
    return Numerals(numbers)


def _runs(tails: np.ndarray, heads: np.ndarray) -> list[np.ndarray]:
    return [ends[k : k + _RUN] for ends in (tails, heads) for k in range(0, len(ends), _RUN)]
