"""A written MATPOWER case solves in pandapower, with the totals and the angles of the full case."""

import numpy as np
import pytest

from reduction import NotApplicable, load, reduce
from tests.reduction.grid_files import shipped, small_raw

pytestmark = pytest.mark.filterwarnings("ignore")


def totals(network):
    grid = network.grid
    return [grid.bus.pd.sum(), grid.bus.qd.sum(), grid.bus.gs.sum(), grid.gen.pg.sum(), grid.gen.pmax.sum()]


def solved(path):
    from pandapower import rundcpp
    from pandapower.converter.matpower import from_mpc

    rundcpp(net := from_mpc(str(path)), numba=False)
    return net.res_bus.va_degree.to_numpy()


def dc_angles(case):
    """By MATPOWER's equations, from the tables as another reader gives them."""
    from matpowercaseframes import CaseFrames

    case = CaseFrames(str(shipped("matpower", f"data/{case}.m")))
    bus, branch, gen = case.bus, case.branch, case.gen
    at_tail, at_head, at_gen = (
        ends.to_numpy()[:, None] == bus.BUS_I.to_numpy() for ends in (branch.F_BUS, branch.T_BUS, gen.GEN_BUS)
    )
    C, b = 1.0 * at_tail - at_head, (branch.BR_STATUS / branch.BR_X / branch.TAP.replace(0, 1)).to_numpy()
    powers = (at_gen.T @ (gen.PG * gen.GEN_STATUS) - bus.PD - bus.GS).to_numpy() / case.baseMVA
    powers += C.T @ (b * np.radians(branch.SHIFT))
    B, held = C.T * b @ C, bus.BUS_TYPE.to_numpy() == 3
    B[held], powers[held] = np.eye(len(B))[held], np.radians(bus.VA[held])
    return np.degrees(np.linalg.solve(B, powers))


# case89pegase has phase shifters, and case300 a negative reactance. Neither keeps its slack bus here.
@pytest.mark.parametrize("case", ["case14", "case89pegase", "case300"])
def test_kron_keeps_the_angles_and_the_totals(case, tmp_path):
    full = load(case, branch_weight="dc")
    reduce(full.with_ports(full.labels[:1]), method="kron", keep=full.labels[::12]).save(tmp_path / "small.m")
    small = load(tmp_path / "small.m")
    assert small.labels == full.labels[::12] and totals(small) == pytest.approx(totals(full))
    assert solved(tmp_path / "small.m") == pytest.approx(dc_angles(case)[::12], abs=1e-8)


def test_each_cell_is_a_bus_with_its_loads_and_generators(tmp_path):
    result = reduce(full := load("case57", inputs=["1"]), 6, "kmeans")
    result.save(tmp_path / "small.m")
    small = load(tmp_path / "small.m")
    assert abs(small.L - result.network.L).max() < 1e-10 and totals(small) == pytest.approx(totals(full))
    assert small.grid.bus.pd == pytest.approx(np.bincount(result.partition.assignment, full.grid.bus.pd))
    assert np.isfinite(solved(tmp_path / "small.m")).all()


def test_each_island_gets_a_slack_bus(tmp_path):
    (tmp_path / "grid.raw").write_text(small_raw().replace("2,3,'1 ',0.01,0.2,0.02,0,0,0,0,0,0,0,1\n", ""))
    reduce(load(tmp_path / "grid.raw"), 3, "kmeans").save(tmp_path / "small.m")
    small = load(tmp_path / "small.m")
    assert np.bincount(small.components, small.grid.bus.type == 3).tolist() == [1, 1]


def test_labels_stay_text(tmp_path):
    labels = ["'}; system('x'); a={'", "50% ...", "two\nrows", "Łódź", "]"]
    reduce(load("mass-damper").replace(labels=labels), 5).save(path := tmp_path / "1 odd-name.m")
    assert path.read_text("utf-8").startswith("function mpc = reduced\n")
    assert "\t'''}; system(''x''); a={''';\n" in path.read_text("utf-8")
    assert load(path).grid.columns["name"].tolist() == [label.replace("\n", " ") for label in labels]


def test_a_model_without_buses_is_refused(tmp_path):
    with pytest.raises(NotApplicable, match="cells or kept nodes"):
        reduce(load("mass-damper"), 3, "moment-matching").save(tmp_path / "small.m")
