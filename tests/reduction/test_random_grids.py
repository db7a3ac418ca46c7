"""Random grids, written by plain writers in every spelling that the formats allow, are read as they were made."""

from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from tests.reduction.grid_files import loaded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["MILL", "O'NEIL", "JAMES' MILL", "ANSE D' OR", "A/B, 50%", "0", "Q", "'T HOF", "]; x = {", "26' 2/3"]


def random_grid(random):
    def number(low, high, default=None):
        return random.choice([round(random.uniform(low, high), 4), *[default] * (default is not None)])

    numbers = random.sample(range(1, 300), random.randint(3, 8))
    buses = [
        SimpleNamespace(
            number=k,
            name=random.choice(NAMES),
            type=3 if k == numbers[0] else 1,
            area=random.randint(1, 3),
            kv=random.choice([20, 110, 380]),
            load=number(-9, 90, 0),
            shunt=number(-9, 9, 0),
            switched=number(-9, 9, 0),
        )
        for k in numbers
    ]
    pairs = [numbers[:2], *(random.sample(numbers, 2) for _ in range(10))]
    branches = [
        SimpleNamespace(
            ends=ends, x=number(0.01, 2), tap=number(0.9, 1.1, 1), on=int(not k or random.random() < 0.8)
        )
        for k, ends in enumerate(pairs)
    ]
    for branch in branches:
        branch.is_transformer = branch.tap != 1 or random.random() < 0.3
    generators = [(k, number(0, 99, 0), number(99, 200, 9999)) for k in numbers[:2]]
    return SimpleNamespace(
        base=random.choice([100, 10]), buses=buses, branches=branches, generators=generators
    )


def as_matpower(grid, random):
    case, scale = random.choice(["mpc", "grid"]), random.choice([1, 4])
    separator, end = (
        random.choice(["\t", ", ", " ... it's\n "]),
        random.choice([";\n", "\n", "; ", "; % 'a ];\n"]),
    )
    spellings = [repr, "{:e}".format, "{}/1".format, "({} - 0)".format][: random.choice([1, 4])]

    def table(name, rows):
        cells = (separator.join(random.choice(spellings)(value) for value in row) for row in rows)
        return f"{case}.{name} = [{end.join(cells)}];"

    first = grid.buses[0]
    buses = [
        [
            b.number,
            b.type,
            7 if b is first else b.load,
            0,
            0,
            b.shunt + b.switched,
            b.area,
            1,
            0,
            b.kv,
            1,
            1.1,
            0.9,
        ]
        for b in grid.buses
    ]
    tables = [
        f"{case}.baseMVA = {grid.base};",
        table("bus", buses),
        table("gen", [[k, power, 0, 9, -9, 1, 100, 1, most, 0] for k, power, most in grid.generators]),
        table(
            "branch",
            [[*b.ends, 0, b.x * scale, 0, 0, 0, 0, b.tap * b.is_transformer, 0, b.on] for b in grid.branches],
        ),
        f"{case}.bus_name = {{" + end.join("'" + b.name.replace("'", "''") + "'" for b in grid.buses) + "};",
        "old.branch = [1 2 0 9 0 0 0 0 0 0 1];",
    ]
    random.shuffle(tables)
    code = [
        f"{case}.bus({case}.bus(:, BUS_I) == {first.number}, PD) = {first.load};",
        f"{case}.branch(:, [BR_R BR_X]) = {case}.branch(:, [BR_R BR_X]) / {scale};",
    ]
    return "\n".join([f"function {case} = made", *tables, *code, random.choice(["", "end"])])


def as_raw(grid, random):
    """A field is a value, or a pair of a value and its default."""
    version, separator = random.randint(23, 35), random.choice([",", ", ", " "])
    doubled, terse = random.random() < 0.5, random.random() < 0.5
    rates, zero, one = [(0, 0)] * (12 if version >= 34 else 3), (0, 0), (1, 1)

    def text(name):
        return "'" + (name.replace("'", "''") if doubled else name) + "'"

    def row(fields):
        cells = [
            str(f) if not isinstance(f, tuple) else "" if terse and f[0] == f[1] else str(f[0])
            for f in fields
        ]
        return (",".join(cells).rstrip(",") if terse else separator.join(cells)) + random.choice(
            ["", " / a 'note'"]
        )

    def bus(b):
        kind, area, shunt = (b.type, 1), (b.area, 1), [zero, (b.shunt, 0)]
        if version == 23:
            return [b.number, b.type, b.load, 0, 0, b.shunt, b.area, 1, 0, text(b.name), b.kv, one]
        return [
            b.number,
            text(b.name),
            b.kv,
            kind,
            *shunt * (version <= 30),
            area,
            one,
            *[one] * (version > 30),
            one,
        ]

    def line(b):
        name, tap = [text(random.choice(NAMES))] * (version >= 34), [(b.tap * b.is_transformer, 0), zero]
        return [
            *b.ends,
            "'1 '",
            zero,
            b.x,
            zero,
            *name,
            *rates,
            *tap * (version < 28),
            *[zero] * 4,
            (b.on, 1),
        ]

    def transformer(b):
        first = [
            *b.ends,
            zero,
            "'1'",
            one,
            one,
            one,
            zero,
            zero,
            (2, 2),
            text(random.choice(NAMES)),
            (b.on, 1),
        ]
        return [first, [zero, b.x, (grid.base, grid.base)], [(b.tap, 1), zero, zero, *rates], [one, zero]]

    def switched(b):
        control = [one, *[zero, one] * (version >= 32), one, one, zero, *[zero] * (version == 35)]
        remote = [*[100] * (version >= 30), *["' '"] * (version >= 28)]
        return [b.number, *["'1'"] * (version == 35), *control, *remote, (b.switched, 0)]

    apart = [b for b in grid.branches if b.is_transformer and version >= 28]
    shunts = [[switched(b) for b in grid.buses]]
    sections = [
        *[[["GENERAL", "THRSHZ=0.0001"]]] * (version >= 34),
        [bus(b) for b in grid.buses],
        *[[[b.number, "'1'", one, one, one, (b.load, 0)] for b in grid.buses]] * (version > 23),
        *[[[b.number, "'1'", one, zero, (b.shunt, 0)] for b in grid.buses]] * (version > 30),
        [
            [k, "'1'", (power, 0), zero, 9, -9, one, *[zero] * (1 + (version == 35)), 100, zero, one, zero, zero, one, one, 100, (most, 9999)]
            for k, power, most in grid.generators
        ],
        [line(b) for b in grid.branches if not any(b is other for other in apart)],
        *[[]] * (version >= 34),
        [part for b in apart for part in transformer(b)],
        [[1, 0, 0, 10, text(random.choice(NAMES))]],
        *[[]] * (2 if version >= 29 else 1),
        *(shunts if version <= 30 else [*[[]] * 7, *shunts]),
    ]  # fmt: skip
    end = random.choice(["0", " 0 / END OF DATA"])
    heading = f"0, {grid.base}" + (f", {version}" if version > 23 else "")
    return "\n".join(
        [heading, "It's a title", "", *(r for s in sections for r in (*map(row, s), end)), "Q", ""]
    )


@pytest.mark.parametrize("write", [as_matpower, as_raw])
def test_a_written_grid_is_read_back(write, tmp_path):
    for seed in range(150):
        random = Random(seed)
        made = random_grid(random)
        network = loaded(tmp_path, write(made, random), branch_weight="dc")
        numbers, grid = [bus.number for bus in made.buses], network.grid
        L = np.zeros((len(numbers),) * 2)
        for branch in made.branches:
            across = np.subtract(*(np.equal(numbers, end) * 1.0 for end in branch.ends))
            L += branch.on * np.outer(across, across) / (branch.x * branch.tap)
        assert network.labels == tuple(map(str, numbers)) and grid.base == made.base, seed
        assert network.L.toarray() == pytest.approx(L), seed
        assert grid.columns["name"].tolist() == [bus.name for bus in made.buses], seed
        expected = [[b.type, b.area, b.kv, b.load, b.shunt + b.switched] for b in made.buses]
        assert np.array(grid.bus[["type", "area", "kv", "pd", "bs"]].tolist()) == pytest.approx(
            np.array(expected)
        ), seed
        assert [(numbers[int(g.bus)], g.pg, g.pmax) for g in grid.gen] == made.generators, seed
