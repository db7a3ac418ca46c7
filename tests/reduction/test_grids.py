"""One grid gives one network in every format, and agrees with each format's own library."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from reduction import load, reduce
from reduction.views import plots
from tests.reduction.grid_files import CASES, loaded, shipped, weight

pytestmark = pytest.mark.filterwarnings("ignore")
FILES = Path(__file__).parent / "data" / "files"
CASE57 = shipped("pandapower", "networks/power_system_test_case_jsons/case57.json")


@pytest.fixture
def read(tmp_path):
    return partial(loaded, tmp_path)


def test_matpower_cases_are_taken_as_matpower_takes_them(caplog):
    caplog.set_level("INFO", "netred.files")
    assert load(FILES / "type4.m").L.diagonal().tolist() == [10, 20, 10]
    assert load(FILES / "tap.m").L[1, 1] == 15 and "taps of 1 of the transformers" in caplog.text
    assert load(FILES / "tap.m", branch_weight="dc").L[1, 1] == pytest.approx(17.5)
    with pytest.warns(UserWarning, match="buses 2 and 3 were joined"):
        joined = load(FILES / "zero_x.m", inputs=["3"])
    assert joined.labels == ("1", "2") and joined.L[0, 0] == 10 and joined.F[1, 0] == 1


def test_names_and_dc_lines_of_a_case(read):
    case = (FILES / "tap.m").read_text() + "mpc.bus_name={'A 50%'; 'it''s }; ...'; 'C'}; % 'x'\n"
    with pytest.warns(UserWarning, match="DC lines of mpc.dcline, 1 in all"):
        network = read(case + "mpc.dcline = [1 3 1 10 9];\n")
    assert network.indices(["C", "A 50%", "it's }; ..."]).tolist() == [2, 0, 1]


def test_a_table_of_nodes_may_list_buses_out_of_service(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,mass\n1,1\n2,2\n3,3\n4,4\n")
    with pytest.warns(UserWarning, match="left out 1 of the rows"):
        assert load(FILES / "type4.m", node_table=tmp_path / "buses.csv").masses.tolist() == [1, 2, 3]


def test_one_grid_is_one_network_in_every_format():
    for source, case in ((CASE57, "case57"), (shipped("andes", "cases/ieee39/ieee39.raw"), "case39")):
        ours, theirs = load(source), load(case)
        assert ours.labels == theirs.labels and abs(ours.L - theirs.L).max() < 1e-9
    assert abs(load(CASE57, branch_weight="dc").L - load("case57", branch_weight="dc").L).max() < 1e-9


def test_a_pandapower_file_imports_nothing(read):
    stored = json.loads(CASE57.read_text())
    foreign = {"_module": "this", "_class": "s", "_object": "{}"}
    stored["_object"] |= {"controller": foreign, "name": foreign}
    stored["_object"]["bus"]["_module"] = "this"
    assert read(json.dumps(stored)).nodes == 57 and "this" not in sys.modules


def test_a_bus_that_is_joined_to_the_slack_bus_has_its_angle(tmp_path):
    grid = load(CASES / "pp_joined_slack.json.gz", branch_weight="dc")
    reduce(grid, method="kron", keep=["1", "2"]).save(tmp_path / "o.m")
    assert sorted(load(tmp_path / "o.m").grid.bus.va) == pytest.approx([4.951, 10], abs=5e-4)


def test_impedances_that_depend_on_the_tap():
    with pytest.warns(UserWarning, match="taken at their rated values"):
        assert load(CASES / "pp_tap_dependent.json.gz").edge_count == 2


@pytest.mark.parametrize("version", [1.5, "1.6.1"])
def test_files_of_pandapower_1_count_in_kw_and_what_is_drawn(read, version):
    def table(**columns):
        if version == 1.5:
            return {name: dict(enumerate(values)) for name, values in columns.items()}
        rows = list(zip(*columns.values(), strict=True))
        return {"_object": json.dumps({"columns": list(columns), "index": [0, 1][: len(rows)], "data": rows})}

    def element(**values):
        return table(**{name: [value] for name, value in values.items()}, in_service=[True])

    per_km = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 0.0}
    stored = {
        "bus": table(name=["a", "b"], vn_kv=[20.0, 20.0], type=["b", "b"], in_service=[True, True]),
        "line": element(from_bus=0, to_bus=1, length_km=5.0, parallel=1, max_i_ka=1.0, df=1.0, **per_km),
        "load": element(
            bus=1, p_kw=3000.0, type=None, q_kvar=0.0, scaling=1.0, const_z_percent=0.0, const_i_percent=0.0
        ),
        "sgen": element(bus=0, p_kw=-500.0, type=None, q_kvar=0.0, scaling=1.0),
    }
    own = {"version": version, "f_hz": 50.0, "sn_kva": 10_000.0}
    network = read(json.dumps(stored | ({"parameters": {"parameter": own}} if version == 1.5 else own)))
    assert weight(network, "a", "b") == pytest.approx(20**2 / 10 / 2)
    assert (network.grid.bus.pd.tolist(), network.grid.gen.pg.tolist()) == ([0, 3], [0.5])


def test_switches_and_three_windings_give_pandapowers_own_angles(read):
    import pandapower as pp

    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(
        net, 7, [110, 110, 110, 20, 10, 20, 20], name=list("abcdefg"), index=[9, 1, 2, 3, 4, 5, 6]
    )
    pp.create_ext_grid(net, 9)
    pp.create_lines(
        net,
        [9, 9, 3, 5],
        [1, 1, 5, 6],
        [5, 7, 2, 3],
        "149-AL1/24-ST1A 110.0",
        in_service=[False, True, True, True],
    )
    pp.create_transformer3w(net, 2, 3, 4, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_transformer(net, 1, 6, "25 MVA 110/20 kV", tap_pos=-2)
    net.trafo["shift_degree"] = 0.0
    pp.create_switches(net, [1, 5], [2, 3], ["b", "l"], closed=[True, False])
    pp.create_loads(net, [4, 5, 6], [3, 4, 5])
    pp.create_sgen(net, 3, 2, scaling=0.5)
    networks = [load(net, branch_weight="dc"), read(pp.to_json(net), branch_weight="dc")]
    pp.rundcpp(net, trafo_model="pi", numba=False)
    for network in networks:
        assert network.labels == ("b", "d", "e", "f", "g", "a", "trafo3w 0")
        grid, L = network.grid, network.L.toarray()
        powers = (np.bincount(grid.gen.bus.astype(int), grid.gen.pg, 7) - grid.bus.pd) / grid.base
        free = grid.bus.type != 3
        angles = np.insert(np.degrees(np.linalg.solve(L[free][:, free], powers[free])), 5, 0)
        assert angles[network.indices(net.bus.name)] == pytest.approx(net.res_bus.va_degree.to_numpy())


def test_pypsas_own_reactances_on_100_mva(tmp_path):
    import pypsa

    n = pypsa.Network()
    n.add(
        "Bus",
        ["a", "b", "c", "d"],
        v_nom=[380, 380, 110, 20],
        x=[0, 4, 4, 0],
        y=[1, 1, 3, 3],
        country=list("FFDD"),
    )
    n.add("Bus", "heat", carrier="heat")
    n.add("Line", "ab", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=80, num_parallel=2)
    n.add("Line", "off", bus0="a", bus1="b", x=1, active=False)
    n.add("Transformer", "bc", bus0="b", bus1="c", type="160 MVA 380/110 kV", tap_position=2)
    n.add("Transformer", "cd", bus0="c", bus1="d", x=0.1, s_nom=40, tap_ratio=1.05)
    n.add("Link", "boiler", bus0="d", bus1="heat")
    n.export_to_csv_folder(tmp_path / "grid")
    n.export_to_netcdf(tmp_path / "grid.nc")
    with pytest.warns(UserWarning, match="1 links, and 1 buses that are not AC"):
        found = {"x_pu": load(n), "x_pu_eff": load(tmp_path / "grid", branch_weight="dc")}
    assert (load(tmp_path / "grid.nc").L != found["x_pu"].L).nnz == 0 and n.lines.x["ab"] == 0
    n.calculate_dependent_values()
    for column, network in found.items():
        theirs = [n.lines[column]["ab"], *n.transformers[column]]
        assert [1 / weight(network, *pair) for pair in ("ab", "bc", "cd")] == pytest.approx(
            100 * np.array(theirs)
        )
    assert theirs[0] == pytest.approx(0.246 * 80 / 2 / 380**2)
    result = reduce(network, 2, zones="country")
    assert result.partition.cells == (("a", "b"), ("c", "d"))
    drawn = plots.network(result, Figure().subplots()).collections[1].get_offsets()
    assert drawn.tolist() == [[0, 0], [1, 0], [1, 0.5], [0, 0.5]]
