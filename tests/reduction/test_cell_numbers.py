"""The hash table of the quick reader against a dictionary, and its look for twins against the full search."""

import warnings
from itertools import combinations

import numpy as np
import pytest

from problems.numerics.threads import collect_from_two_threads
from reduction.files.formats.clean_hashing import CellNumbers
from reduction.files.formats.clean_rows import Columns
from reduction.files.formats.twin_labels import may_have_twins, warn_of_twins


def random_runs(rng, longest):
    """Labels that share their beginnings or their ends, and get longer further down."""
    lengths = np.sort(rng.integers(1, longest, 2000))
    labels = ["".join(rng.choice([*"aé中"], size, p=[0.9, 0.05, 0.05])) for size in lengths]
    return [
        [labels[k] for k in rng.integers(stop, size=2 * rng.integers(1, 400))] for stop in range(50, 2000, 50)
    ]


def numbered(table, runs):
    def look(run):
        cells, _ = Columns(2, (0, 1), None, ",", True).split(
            ("{},{}\n" * (len(run) // 2)).format(*run).encode()
        )
        return cells, table.known(cells)

    numbers = []
    collect_from_two_threads(look, runs, lambda found: numbers.extend(table.completed(*found).tolist()))
    return numbers


@pytest.mark.parametrize("longest", [4, 12, 40, 300])
@pytest.mark.parametrize("width", [1, 2, 5])
def test_cells_are_numbered_as_a_dictionary_numbers_them(width, longest):
    runs, table, expected = (
        random_runs(np.random.default_rng(longest + width), longest),
        CellNumbers(width),
        {},
    )
    assert numbered(table, runs) == [
        expected.setdefault(label, len(expected)) for run in runs for label in run
    ]
    assert table.lines().decode().splitlines() == list(expected)
    assert len(table) == len(expected)


def test_cells_that_all_hash_to_the_last_slot_are_told_apart(monkeypatch):
    table, expected = CellNumbers(1), {}
    monkeypatch.setattr(
        type(table._table), "_hashed", lambda self, keys: np.full(len(keys), len(self.slots) - 1)
    )
    runs = random_runs(np.random.default_rng(0), 20)[:8]
    assert numbered(table, runs) == [
        expected.setdefault(label, len(expected)) for run in runs for label in run
    ]


def test_the_quick_look_misses_no_twins_and_passes_plain_labels():
    labels = [
        "600",
        "600.",
        "600.0",
        "600.00",
        "6e+02",
        "6.0e2",
        "6.00E+02",
        "60.0e+1",
        "6000.0e-1",
        "６００",
        "0",
    ]
    labels += [
        "0.0e+000",
        "0e-5",
        "bus",
        "Bus",
        "BUS.",
        "bus.0",
        "bus..0",
        "ß",
        "SS",
        "ﬁ",
        "FI",
        "1.5",
        "1.50",
        "x",
    ]
    warned = 0
    for pair in combinations(labels, 2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warn_of_twins(list(pair))
        assert may_have_twins("{}\n{}\n".format(*pair)) == bool(caught), pair
        warned += bool(caught)
    assert warned > 50
