"""PyPSA's tables as people edit them, and its networks with periods or a solved model."""

import shutil
from itertools import count

import pytest

from reduction import InputError, load
from tests.reduction.grid_files import CASES, weight

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BUSES, LINES = "name,v_nom\nA,100\nB,100\nC,100\n", "name,bus0,bus1,x\nL1,A,B,{}\nL2,B,C,20\n"


@pytest.fixture
def folder(tmp_path):
    """With the given tables, or else a path whose weights are 10 and 5."""
    numbers = count()

    def write(**tables):
        (path := tmp_path / str(next(numbers))).mkdir()
        for name, text in ({"buses": BUSES, "lines": LINES.format(10)} | tables).items():
            (path / f"{name.replace('__', '-')}.csv").write_text(text, "utf-8")
        return path

    return write


def test_tables_as_a_spreadsheet_saves_them(folder):
    assert weight(load(CASES / "pypsa_semicolons"), "A", "B") == pytest.approx(380**2 / 10 / 100)
    path = folder(
        buses="My buses\n\nV_nom (kV);Name;country\n100;NA;NA\n100;007;DE\n100;B 1;DE\n300;Total;\n",
        lines="\ufeffname\tBus0\tbus1\tx\tactive\nL1\tNA\t007\t2,5\tTRUE\nL2\t007\tB 1\t1.000,0\t\nL3\tNA\tB 1\t\tno\n",
        loads="name,bus,p_set\n1,NA,7\nl2,B 1,9\n",
        loads__p_set=",L2\n0,3\n1,4\n",
    )
    with pytest.warns(UserWarning, match="'Total', was taken for a total"):
        network = load(path)
    assert network.labels == ("NA", "007", "B 1") and network.grid.bus.pd.tolist() == [7, 0, 3]
    assert network.L.diagonal() == pytest.approx([40, 40.1, 0.1])
    assert network.grid.columns["country"].tolist() == ["NA", "DE", "DE"]


def test_names_that_look_like_something_else(folder):
    path = folder(buses="name\nDE0 0\n#2\n", lines="name,bus0,bus1,x\n1,DE0 0,#2,0.001\n")
    with pytest.warns(UserWarning, match="no comments, so the row '#2' was read as data"):
        assert weight(load(path), "DE0 0", "#2") == pytest.approx(10)


@pytest.mark.parametrize(
    "name, faulty, message, mended",
    [
        ("lines", (CASES / "pypsa_blank/lines.csv").read_text(), "lines.csv: row 2: 'L1' has no type", None),
        ("lines", LINES.format("n/a"), "row 2, column x: the value is 'n/a'", None),
        ("lines", LINES.format("inf"), "row 2: 'L1' has no type and no finite x", None),
        ("lines", LINES.format("10,0"), "row 2 has 5 cells.*put quotes", LINES.format('"10,0"')),
        ("lines", LINES.format(10).replace(",x", ",x [pu]"), "must be in Ohm.*call it x", LINES.format(10)),
        ("lines", LINES.format(10).replace(",x", ",x,x"), "two columns give x; delete one", LINES.format(10)),
        ("lines", LINES.format(10).replace("A,B", "A,b"), "row 2: 'L1' has the bus1 'b'", None),
        ("lines", "name,bus0,bus1,type\nL,A,B,Al/St 240/40 2-bundle 220.0", "no finite length", None),
        ("buses", BUSES.replace("A,100", "A,"), "buses.csv: row 2: 'A' needs a positive v_nom", None),
        ("buses", BUSES + "A,20\n", "row 5: the name 'A' is there twice", None),
        ("transformers", "name,bus0,bus1,x\nT,A,C,0.1\n", "needs a positive s_nom", None),
        ("generators", "name,bus,active\ng,A,maybe\n", "row 2: active is 'maybe'", None),
    ],
    ids=lambda value: "",
)
def test_a_fault_is_named_with_its_row(folder, name, faulty, message, mended):
    with pytest.raises(InputError, match=message):
        load(folder(**{name: faulty}))
    if mended:
        assert load(folder(**{name: mended})).L.diagonal() == pytest.approx([10, 15, 5])


def test_the_other_hints_work(folder):
    with pytest.warns(UserWarning, match="buses A and B were joined"):
        assert load(folder(lines=LINES.format(0))).labels == ("A", "C")
    with pytest.warns(UserWarning, match="call it v_nom"):
        load(folder(buses=BUSES.replace("v_nom", "voltage")))
    with pytest.warns(UserWarning, match="loads without a value of p_set, 1 in all and first 'l'"):
        load(folder(loads="name,bus,p_set\nl,A,\n"))
    with pytest.raises(InputError, match="give --decimal"):
        load(path := folder(lines=LINES.format('"1,250"')))
    assert load(path, decimal=",").grid.branch.x == pytest.approx([0.0125, 0.2])
    (path / "lines.csv").rename(path / "lines.xlsx")
    with pytest.raises(InputError, match=r"save this one as lines\.csv"):
        load(path)
    (path / "lines.csv").write_text(LINES.format(10))
    assert load(path).edge_count == 2


def test_a_network_with_periods_is_read_in_the_first(tmp_path):
    import pypsa

    with pypsa.option_context("general.allow_network_requests", False):
        original = pypsa.Network(CASES / "pypsa_periods")
    for source in (CASES / "pypsa_periods", original):
        with pytest.warns(UserWarning, match="in the first, 2025, without the 2 components"):
            network = load(source)
        assert weight(network, "a", "c") == 0 and network.grid.gen.pmax.tolist() == [100]
    # Without periods, the years mean nothing to PyPSA.
    shutil.copytree(
        CASES / "pypsa_periods", tmp_path / "one", ignore=shutil.ignore_patterns("snap*", "invest*")
    )
    assert weight(load(tmp_path / "one"), "a", "c") == pytest.approx(100)


@pytest.mark.filterwarnings("ignore")
def test_a_network_that_was_optimized_or_has_scenarios():
    import pypsa

    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=50)
    n.add("Generator", "g", bus="a", p_nom=50, marginal_cost=1)
    n.add("Load", "l", bus="b", p_set=30)
    several = n.copy()
    several.set_scenarios({"low": 0.5, "high": 0.5})
    with pytest.raises(InputError, match="choose one with get_scenario"):
        load(several)
    assert n.optimize(log_to_console=False)[1] == "optimal"
    for network in map(load, (n, several.get_scenario("low"))):
        assert weight(network, "a", "b") == pytest.approx(10) and network.grid.bus.pd.tolist() == [0, 30]
    assert n.model.solver_model is not None
