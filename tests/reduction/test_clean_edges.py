"""The quick reader of edge lists gives what the careful one gives, or leaves the file to it."""

import logging
import os
import warnings

import numpy as np
import pytest

from reduction import InputError, load
from reduction.files.contents import Hints, decode
from reduction.files.formats import clean_edges, numbered_graphs, registry
from reduction.files.formats.clean_cells import NotClean
from reduction.files.formats.clean_rows import Columns
from reduction.files.plain_file import PlainFile

ROWS = 130
LABELS = {
    "numbers": str,
    "sparse numbers": lambda k: str(k * 10**12),
    "numbers with gaps": lambda k: str(5 + 3 * k),
    "numbers of up to nine digits": lambda k: str(k * 9_876_543),
    "huge numbers": lambda k: str(2**53 + k),
    "padded numbers": "{:03}".format,
    "names": "né{}".format,
    "ASCII names": "Bus_{}".format,
    "names of every length": lambda k: "né" * k**2 + "x" * (k % 3 + 1),
    "names with twins": lambda k: ["a", "A", "a.", "7", "7.0", "7e+00", "10.0.0.0", "10.0.0", "ﬁ", "fi"][
        k % 10
    ],
    "quoted numbers": '"{}"'.format,
    "quoted names": '"bus {}"'.format,
}
WEIGHTS = {
    "none": None,
    "whole": lambda w: str(int(w) % 9),
    "short": "{:.3g}".format,
    "exponents": "{:.18e}".format,
    "full": repr,
}
TOPS = [
    "",
    "# Directed graph\n# FromNodeId|ToNodeId\n",
    "% sym\n",
    "Title\n\n",
    "source|target{}\n",
    "to|from{}\n",
]
ODD_CELLS = [
    *("007", "00", "+7", "-7", "7.0", "7.", ".5", "1e1", "1e", "1e5e3", "1.2.3", "1-2", "1,5", "1_0", "0x1", "-0", "-"),
    *("nan", "inf", "NaN", "1e999", "1e-999", "5e-324", "9" * 30, "9" * 400, str(2**53 + 1), "７", "7\xa0", "7\x0c"),
    *("", " 7", "7 ", "a b", '"7"', '" 7"', '"7', "'7'", "'=7", "#7", "%7", "7 # c", "{}", "```", "source", "from"),
    *("NÉ7", "weight", "Title", "0X7", "0xFFFFF", " 07", "\t7", "+0", "0e0", "1e+05", "0x1p3", "1d1", str(2**31), str(2**64)),
    *(' "7"', '"7" ', '""', " #7", "7\x1c", "7\x0b", "infinity", "NA", "null", "true"),
    *("7\r", "7\r\r", "\r7", "7\0", "7\x1a", "\ufeff7", "e\u0301", str(2**32), str(2**64 - 1)),
]  # fmt: skip
ODD_ROWS = [
    "",
    " ",
    "# note",
    "#a|b|1",
    "7",
    "7|8",
    "7|8|9",
    "7|8|9|1",
    "7|7|1",
    "7|8|",
    " 7|8|1 ",
    "7 \t|8|\t1",
    "7||8",
    "|7|8",
    "to|from|weight",
]


@pytest.fixture
def short_top(monkeypatch):
    """Lets a short file take the quick way, in several blocks."""
    for name, value in {"_TOP_LINES": 50, "_LEAST_ROWS": 40, "_BLOCK": 500, "_LONGEST_ROW": 1000}.items():
        monkeypatch.setattr(clean_edges, name, value)
    monkeypatch.setattr(numbered_graphs, "_BLOCK", 100)


@pytest.fixture
def both_readers(tmp_path, monkeypatch, caplog):
    """Loads a text with and without the quick reader, compares all that a user sees, and says what kind of text it took."""
    caplog.set_level(logging.INFO, "netred.files")
    path = tmp_path / "edges.txt"

    def outcome(options):
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                network = load(path, **options)
                L = network.L
                found = network.labels, L.indptr.tolist(), L.indices.tolist(), L.data.tolist()
            except InputError as error:
                found = str(error)
        return found, sorted(caplog.messages), sorted(str(warning.message) for warning in caught)

    def compare(text, **options):
        path.write_bytes(text.encode(errors="surrogateescape"))
        used = []

        def spied(text, hints):
            if arcs := clean_edges.read_clean_edges(text, hints):
                used.append(type(text))
            return arcs

        monkeypatch.setattr(registry, "read_clean_edges", spied)
        quick = outcome(options)
        monkeypatch.setattr(registry, "read_clean_edges", lambda text, hints: None)
        assert quick == outcome(options)
        return used[0] if used else None

    return compare


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def random_rows(rng, label, weight, count=ROWS):
    """With repeated edges, opposite arcs and loops."""
    ends, weights = (
        rng.integers(count // 10, size=(count, 2)).tolist(),
        np.exp(rng.normal(0, 6, count)).tolist(),
    )
    return [
        [label(a), label(b), *([weight(w)] if weight else [])]
        for (a, b), w in zip(ends, weights, strict=True)
    ]


def written(rows, top, gap):
    top = top.format("|weight" if len(rows[0]) > 2 else "")
    return (top + "".join("|".join(row) + "\n" for row in rows)).replace("|", gap)


@pytest.mark.parametrize("gap", [",", "\t", "  ", " \t", "; ", "|"])
def test_clean_files_take_the_quick_way(short_top, both_readers, gap):
    rng = np.random.default_rng(len(gap) + ord(gap[0]))
    for label in LABELS.values():
        for weight in WEIGHTS.values():
            text = written(random_rows(rng, label, weight), pick(rng, TOPS), gap)
            text = text.replace("bus ", "bus") if gap.isspace() else text
            text = pick(rng, ["", "\ufeff"]) + text.rstrip() + pick(rng, ["", "\n", "\n\n"])
            text = text.replace("\n", pick(rng, ["\n", "\r\n"]))
            kind = both_readers(text, directed=pick(rng, [True, False, None]))
            assert kind is PlainFile


@pytest.mark.parametrize("seed", range(int(os.environ.get("NETRED_TRIALS", 1))))
def test_one_odd_cell_or_row_changes_nothing_between_the_readers(short_top, both_readers, seed):
    rng = np.random.default_rng(seed)
    for odd, column in [
        *((cell, k) for cell in ODD_CELLS for k in (rng.integers(2), -1)),
        *((row, None) for row in ODD_ROWS),
    ]:
        label = pick(rng, [str, pick(rng, LABELS.values())])
        rows = random_rows(rng, label, pick(rng, WEIGHTS.values()))
        rows[0][0] = label(3)  # to tell the row 0, 1, 2 from a header takes more rows than the short top has
        place = pick(rng, [0, ROWS - 1, *rng.integers(60, ROWS, 4)])
        if column is None:
            rows[place] = [odd]
        else:
            rows[place][column] = odd
        text = written(rows, pick(rng, TOPS), pick(rng, [*",\t ;|", ", ", "  "]))
        both_readers(text.replace("\n", pick(rng, ["\n", "\r\n"])), directed=pick(rng, [True, False]))


@pytest.mark.parametrize("label", [str, LABELS["names"]])
def test_columns_and_options_are_settled_alike(short_top, both_readers, label):
    rows = random_rows(np.random.default_rng(0), label, repr)
    wide = [[str(k), w, b, a] for k, (a, b, w) in enumerate(rows)]
    assert both_readers(written(wide, "|cost|target|source\n", ","), directed=True)
    assert both_readers(written(wide, "", ","), directed=True, ends="4,3", weight_column=2, reciprocal=True)
    assert both_readers(written(rows, "a|b{}\n", " "), directed=True, header=True, weight_column="none")
    assert both_readers(written([*rows, *([b, a, w] for a, b, w in rows)], "", "\t"))
    assert not both_readers(written(rows, "", ";"), directed=True, decimal=",")


def test_a_row_of_counts_is_not_taken_for_an_edge(short_top, both_readers):
    assert not both_readers(f"{ROWS + 1},{ROWS}\n" + "".join(f"{k},{k + 1}\n" for k in range(ROWS)))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_metis_file_with_rows_of_equal_length_is_no_edge_list(short_top, both_readers, newline):
    ladder = [[(k - 1) % ROWS + 1, (k + 1) % ROWS + 1, (k + ROWS // 2) % ROWS + 1] for k in range(ROWS)]
    rows = [f"{ROWS} {3 * ROWS // 2} 0", *("{} {} {}".format(*row) for row in ladder)]
    assert not both_readers(newline.join(["% a ladder", "%", *rows, "", ""]), directed=True)
    assert both_readers(newline.join(rows + rows[1:]), directed=True) is PlainFile


def test_a_large_number_late_in_one_column_widens_both(short_top, both_readers):
    rows = random_rows(np.random.default_rng(0), str, None)
    rows[-5][1] = str(2**63 + 1)
    assert both_readers(written(rows, "", "\t"), directed=True)


@pytest.mark.parametrize("stray", [b"\xff", b"\xe9", b"\x80", b"\xed\xb0\x80"])
@pytest.mark.parametrize("column", [0, 2])
def test_a_late_byte_that_is_not_utf8_changes_nothing_between_the_readers(
    short_top, both_readers, stray, column
):
    rows = random_rows(np.random.default_rng(0), "node number {}".format, repr, count=3000)
    rows[2800][column] += stray.decode(errors="surrogateescape")
    assert both_readers(written(rows, "", ","), directed=True) is (None if column else str)


def test_short_whole_numbers_are_read_exactly_and_others_left():
    def ends(text):
        return Columns(2, (0, 1), None, ",", True).split(text.encode())[0].whole_numbers()

    numbers = [0, *(10**k - 1 for k in range(1, 9)), *(10**k for k in range(8))]
    numbers += (10 ** np.random.default_rng(0).uniform(0, 8, 999)).astype(int).tolist()
    assert ends("".join(f"{a},{b}\n" for a, b in np.reshape(numbers, (-1, 2)))).tolist() == numbers
    for row in ("1,100000000", "1,07", "00,1", "1,-2", "1,2e1", "1,:", "1,2.", "1,é"):
        assert ends(f"1,2\n{row}\n3,4\n") is None
    for row in ("1,", ",1", "1", "1,2,3", "1 2", "", "1, ", '1,""', '1,"'):
        with pytest.raises(NotClean):
            ends(f"1,2\n{row}\n3,4\n")


def test_short_decimals_are_rounded_as_float_rounds():
    def weights(cells):
        return Columns(3, (0, 1), 2, ",", True).split("".join(f"a,b,{x}\n" for x in cells).encode())[1]

    rng, cells = np.random.default_rng(0), ["99999999", "00000007", "0"]
    for length in range(1, 8):
        for point in range(length + 1):
            digits = [f"{number:0{length}}" for number in rng.integers(10**length, size=300)]
            cells += [f"{cell[:point]}.{cell[point:]}" for cell in digits]
    assert weights(cells).tolist() == list(map(float, cells))
    for cell in (".", "..", "1..", "1.2.3", "1/2", "1:", "\x1e", "1e999"):
        with pytest.raises(NotClean):
            weights(["1.5", cell])


def test_a_long_file_is_read_alike_and_rounded_as_float_rounds(both_readers):
    rows = random_rows(np.random.default_rng(1), str, repr, count=20_000)
    text = written(rows, "a|b{}\n", ",")
    assert both_readers(text, directed=True)
    arcs = clean_edges.read_clean_edges(decode(text.encode()), Hints())
    assert arcs.weights.tolist() == [float(row[2]) for row in rows]
    assert [arcs.labels[k] for k in arcs.tails] == [row[0] for row in rows]


@pytest.mark.parametrize(
    ("whole", "respelt"), [("624", "6.24E+02"), ("600", "6e+02"), ("624", "624.00"), ("0", "0.000e+00")]
)
def test_one_number_in_two_notations_is_warned_of(tmp_path, whole, respelt):
    (path := tmp_path / "edges.txt").write_text(f"1,{whole}\n{respelt},2\n2,624.5\n2,1\n")
    with pytest.warns(UserWarning, match="look alike"):
        assert load(path).nodes == 5
