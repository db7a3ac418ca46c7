"""The code in a MATPOWER case is followed as MATLAB would run it, or the case is refused."""

from functools import partial

import numpy as np
import pytest

from reduction import InputError, NotApplicable, load, reduce
from tests.reduction.grid_files import CASES, loaded

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Loads of 0, 10, 10 and 10 MW, and weights of 2, 100 and 2.
CASE = (CASES / "mp_area.m").read_text().rpartition("mpc.bus(4")[0]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return partial(loaded, tmp_path_factory.mktemp("cases"))


def total(network):
    return network.L.trace() / 2


def test_one_entry_is_set_and_its_column_stays(tmp_path):
    areas = reduce(load(CASES / "mp_area.m"), 2, zones="area")
    assert areas.partition.cells == (("1", "2"), ("3", "4"))
    reduce(load(CASES / "mp_pmax.m"), 2).save(tmp_path / "o.m")
    assert load(tmp_path / "o.m").grid.gen.pmax.tolist() == [80, 45]


def test_single_branches_are_changed(read):
    assert (
        total(read(CASE + "mpc.branch(2, BR_STATUS) = 0; mpc.branch(1, 4) = mpc.branch(1, 4) * 2 + 1;"))
        == 2.5
    )


def test_only_the_case_that_is_returned_counts(read):
    assert total(load(CASES / "mp_other_struct.m")) == 104
    assert total(load(CASES / "mp_var_index.m")) == pytest.approx(20.8)
    other = "\nmpc.branch = [1 2 0 9 0 0 0 0 0 0 1];"
    assert total(read(CASE.replace("mpc", "grid") + other)) == 104
    tables = CASE.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", "")
    assert total(read(tables + other)) == 104
    script = CASE.partition("\n")[2].replace("mpc", "a") + "b = a; b.branch(:, 4) = 2 * b.branch(:, 4);\n"
    with pytest.raises(InputError, match="both a and b") as refusal:
        read(script, format="matpower")
    assert total(read(script + str(refusal.value).split("`")[1], format="matpower")) == 104


# The loads are those that Octave 10.3 gives.
FOLLOWED = [
    ("mpc.bus(2:end, PD) = [1 -2 4 - 1];", [0, 1, -2, 3]),
    ("mpc.bus(mpc.bus(:, BASE_KV) < 200, PD) = -2^2;", [0, 10, -4, -4]),
    ("k = find(mpc.bus(:, 7) == 1); mpc.bus(k, 3) = 2^3^2 + k;", [65, 66, 10, 10]),
    ("x = 1, mpc.bus(:, 3) *= x + 1", [0, 20, 20, 20]),
    ("[a, b, c, d, e, f, P] = idx_bus; mpc.bus(end, P) = 1d1 / 4;", [0, 10, 10, 2.5]),
    ("mpc.bus(10) = mpc.gen(end, PMAX) * cos(0);", [0, 40, 10, 10]),
    ("old = mpc; mpc.bus(1, 3) = 5; old.bus(2, 3) = 6; mpc = old;", [0, 6, 10, 10]),
    (
        "if 0, mpc.bus(1, 3) = 1; elseif mpc.baseMVA > 9 mpc.bus(1, 3) = 2; else mpc = f(1); end",
        [2, 10, 10, 10],
    ),
    ("if (1) return; end\nmpc.bus(1, 3) = 1;", [0, 10, 10, 10]),
    ("%{\n%{\n%}\nmpc.bus(1, 3) = 1;\n%}\nmpc.bus(2, ... it's\n3) = 2;", [0, 2, 10, 10]),
    ("end\nfunction mpc = unused(mpc)\nmpc.bus(1, 3) = 1;\nend", [0, 10, 10, 10]),
    ("function mpc = unused(mpc)\nif 1, mpc.bus(1, 3) = 1; end", [0, 10, 10, 10]),
    ("mpc.bus(4, :) = []; mpc.branch(end, :) = []; mpc.gen = mpc.gen(1, :);", [0, 10, 10]),
    ("for k = 1:3, mpc.branch(k, RATE_A) = rand; end; mpc.gencost = rand(2); disp(k)", [0, 10, 10, 10]),
]


@pytest.mark.parametrize("code, loads", FOLLOWED)
def test_plain_statements_are_followed(read, code, loads):
    assert read(CASE + code).grid.bus.pd.tolist() == loads


@pytest.mark.parametrize(
    "code",
    [
        "[mpc, n] = deal(scale_case(mpc), 1);",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, BUS_AREA) = areas_of(mpc);",
        "mpc.gen(k, PMAX) = 0;",
        "mpc.baseMVA = base;",
        "x = 2; x(f(1)) = 5; mpc.bus(:, PD) = x;",
        "x = 2; [y, x] = size(A); mpc.bus(:, PD) = x;",
        "x = 2; y = x++; mpc.bus(:, PD) = x;",
        "k = 6; for i = 1:2, mpc.branch(1, k) = 3; k = 4; end",
        "for PD = 4:5, end; mpc.bus(1, PD) = 1;",
        "mpc.branch(:, RATE_A) = f(1); mpc.bus(1, PD) = mpc.branch(1, RATE_A);",
        "if nargin, mpc.branch(:, 6) = []; end",
        "if nargin, return, end; mpc.bus(1, PD) = 1;",
        "try mpc.bus(1, PD) = 1; end",
        "mpc.(name)(1, 4) = 2;",
        "mpc(1).branch(1, 4) = 2;",
        "eval('mpc.branch(1, 4) = 2');",
        "load changes.mat",
        "apply_outages",
        "x = nested(); function y = nested(), mpc.baseMVA = 1; y = 1; end\nend",
        "mpc.switch = switches();",
        "mpc.bus(1e9, 1e9) = 1;",
        "mpc.bus(1, PD) = sqrt(-1);",
    ],
)
def test_what_could_change_the_grid_is_refused(read, code):
    with pytest.raises(InputError, match="may be changed by code that is not run"):
        read(CASE + code)


def test_the_refusal_names_the_statement_and_what_savecase_writes_is_read():
    with pytest.raises(InputError, match=r"`\[mpc, n\] = deal\(scale_case\(mpc\), 1\)`.*savecase"):
        load(CASES / "mp_multi.m")
    # MATPOWER 8.1 in Octave wrote this from mp_area.m, after scale_load(2, mpc).
    assert load(CASES / "mp_saved.m").grid.bus.pd.tolist() == [0, 20, 20, 20]


def test_damaged_tables_are_named(read):
    with pytest.raises(InputError, match=r"mpc.branch is no table: row 2 has 10 entries"):
        read(CASE.replace("1.05 0 1", "1.05 - 0 1"))
    with pytest.raises(InputError, match="cut short"):
        read(CASE[:-4])
    with pytest.warns(UserWarning, match="first at bus 9, are at no bus"):
        read(CASE + "mpc.gen(2, GEN_BUS) = 9;")


def test_a_case_without_its_loads_is_not_written(read, tmp_path):
    result = reduce(read(CASE + "mpc.bus(2, PD) = NaN;"), 2)
    with pytest.raises(NotApplicable, match=r"NaN; fill them in, or save \.mat"):
        result.save(tmp_path / "o.m")
    result.save(tmp_path / "o.mat")
    assert load(tmp_path / "o.mat").nodes == 2


def test_a_closed_switch_joins_its_buses(read):
    text = (CASES / "mp_switch.m").read_text()
    with pytest.warns(UserWarning, match="buses 1 and 4 were joined"):
        assert read(text).labels == ("1", "2", "3")
    assert (
        read(text.replace("1 1000 1", "0 1000 1")).nodes == read(text.replace("1000 1", "1000 0")).nodes == 4
    )


def test_the_code_of_shipped_cases():
    # Baran and Wu's first line has 0.047 Ω at 12.66 kV, and their loads sum to 3,715 kW.
    feeder = load("case33bw").grid
    assert (feeder.branch.x[0], feeder.bus.pd.sum()) == pytest.approx((0.047 * 10 / 12.66**2, 3.715))
    bus = load("case141").grid.bus
    assert bus.pd.sum() / np.hypot(bus.pd.sum(), bus.qd.sum()) == pytest.approx(0.85)
