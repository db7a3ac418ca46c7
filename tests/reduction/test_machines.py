"""The classical machine model, against ANDES's modes, a closed form and the equations of the class."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reduction import InputError, MachineNetwork, NotApplicable, load, reduce, verify, write_report
from reduction.analysis.oscillations import modes_hz
from reduction.analysis.statespace.machines import Machines
from reduction.cli import main
from tests.class_oracle import h2_between, laplacian, machine_model, poles, transfer
from tests.reduction.grid_files import CASES as OWN_CASES
from tests.reduction.grid_files import shipped

CASES = shipped("andes", "cases")
# Two machines on 200 and 100 MVA at the ends of a line without load, at 50 Hz. A third may share bus 2.
PAIR = """0, 100, 33, 0, 1, 50 /


1,'A',110,3,1,1,1,1,0
2,'B',110,2,1,1,1,1,0
0
0
0
1,'1',0,0,9,-9,1,0,200,0,0.4
2,'1',0,0,9,-9,1,0,100,0,0.3
2,'b',0,0,9,-9,1,0,100,0,0.3,0,0,1,{third}
0
1,2,'1',0,0.5
0
0
Q
"""
RECORDS = {
    "GENCLS": "{bus} 'GENCLS' {unit} {H} 0 /",
    "GENROU": "{bus},'GENROU','{unit}',8,.03,.4,.05\n {H},0,1.8,1.7,{x},.55,.25,.06,0,0/ a remark",
    "GENSAL": "// one more\n{bus} 'GENSAL' {unit} 5 .05 .1 {H} 0 1.1 .7\n{x} .2 .1 .1 .3 /\n1 'SEXS' 1 .1 10 /",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machines")

    def reader(dyr, raw=PAIR, third=0, **options):
        (folder / "grid.raw").write_text(raw.format(third=third))
        (folder / "grid.dyr").write_text(dyr)
        return load(folder / "grid.raw", dynamics=folder / "grid.dyr", **options)

    return reader


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(RECORDS)), st.floats(1, 9), st.floats(0.1, 0.5), st.booleans())
def test_two_machines_swing_as_the_closed_form_says(read, model, H, x, shared):
    units = [(1, "1"), (2, "1"), (2, "B")]
    machines = read(
        "\n".join(RECORDS[model].format(bus=b, unit=u, H=H, x=x) for b, u in units), third=int(shared)
    )
    first, second = (0.4, 0.3) if model == "GENCLS" else (x, x)
    coupling = 1 / (first / 2 + 0.5 + second / (1 + shared))
    inertias = 2 * H * np.array([2, 1 + shared]) / (100 * np.pi)
    assert machines.labels == (("1", "2:1", "2:B") if shared else ("1", "2"))
    assert modes_hz(machines)[0] == pytest.approx(np.sqrt(coupling * np.sum(1 / inertias)) / (2 * np.pi))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 1), st.integers(0, 9), st.text("\n ,/'-.e019", max_size=3))
def test_damaged_records_give_a_model_or_a_clear_error(read, place, length, insert):
    text = "\n".join(RECORDS[model].format(bus=k, unit=1, H=4, x=0.3) for k, model in enumerate(RECORDS))
    start = int(place * len(text))
    with contextlib.suppress(InputError):
        assert np.isfinite(read(text[:start] + insert + text[start + length :]).L.data).all()


def test_what_the_model_cannot_use_is_named(read):
    both = "1 'GENCLS' 1 4 0 /\n2 'GENCLS' 1 4 0 /\n"
    for dyr, raw, message in (
        (both, PAIR.replace("2,'1',0,0", "2,'1',50,0"), "miss the power flow.*bus 2"),
        (both[:-2], PAIR, "cut short"),
        (both.replace("4 0", "0 0"), PAIR, "every machine has H = 0"),
        (both.replace("4 0", "-1 0", 1), PAIR, "infinite bus is a GENCLS record with H = 0"),
        (both + "2 'GENTPJ' b 1 2 3 /", PAIR, "GENTPJ is not read"),
        (both, "a,b\n", "RAW file"),
    ):
        with pytest.raises(InputError, match=message):
            read(dyr, raw)
    with pytest.warns(UserWarning, match="no record of a machine for 1 of"):
        read(both, third=1)
    with pytest.raises(NotApplicable, match=r"without damping.*--damping"):
        reduce(read(both), 1)
    assert read(both, damping=2).damping.diagonal() == pytest.approx(np.array([4, 2]) / (100 * np.pi))


def test_an_infinite_bus_holds_its_angle(tmp_path):
    full = load(OWN_CASES / "stiff_bus.raw", dynamics=OWN_CASES / "stiff_bus.dyr")
    assert modes_hz(full) == pytest.approx([1.367302, 1.721522], abs=1e-6)
    # A steady push on the far machine meets the reactances between it and the infinite bus.
    assert transfer(full, 1e-9)[:, 2].real == pytest.approx([0, 0.11, 0.61], abs=1e-6)
    result = reduce(full, 2)
    result.save(tmp_path / "r.mat")
    small = load(tmp_path / "r.mat")
    assert result.partition.cells == (("1",), ("2", "3")) and small.infinite.tolist() == [True, False]
    assert result.h2.error == pytest.approx(h2_between(full, small), rel=1e-4)
    with pytest.raises(InputError, match="name a machine among the --inputs"):
        full.with_ports(["1"])
    assert full.with_ports(["1", "3"]).F.sum() == 1


@pytest.mark.parametrize("source, sources", [("0.4", 1), ("0", 1), ("0.4", 2)])
def test_one_machine_against_infinite_buses(read, source, sources):
    records = "1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 4 0 /\n2 'GENCLS' b 0 0 /"
    raw, line = PAIR.replace("200,0,0.4", f"200,0,{source}"), float(source) / 2 + 0.5
    reactance = 0.3 + (line if sources == 1 else 1 / (1 / line + 1 / 0.3))
    machines = read(records, raw, third=sources - 1)
    assert machines.nodes == 2
    assert modes_hz(machines) == pytest.approx([np.sqrt(100 * np.pi / 8 / reactance) / (2 * np.pi)])
    with pytest.raises(NotApplicable, match=r"without damping.*--damping, such as 2"):
        reduce(machines, 2)
    assert reduce(read(records, raw, third=sources - 1, damping=2), 2).h2.relative_error < 1e-6


def test_the_wecc_system(tmp_path, capsys):
    source = [str(CASES / "wecc/wecc.raw"), "--dynamics", str(CASES / "wecc/wecc_gencls.dyr"), "--json"]
    outputs = []
    for line in (["info"], ["reduce", "--nodes", "8", "--out", f"{tmp_path}/r.mat"]):
        with pytest.raises(SystemExit, match="0"):
            main([*line, *source])
        outputs.append(json.loads(capsys.readouterr().out))
    andes = [0.2158, 0.2823, 0.4110, 0.4408, 0.6423, 0.7062]
    assert outputs[0]["modes_hz"][:6] == pytest.approx(andes, abs=1e-4) and len(outputs[0]["modes_hz"]) == 10
    full, small = load(source[0], dynamics=source[2]), load(tmp_path / "r.mat")
    found = poles(small)[0]
    assert np.sort(found.imag[found.imag > 0])[:2] / (2 * np.pi) == pytest.approx(andes[:2], rel=0.05)
    assert small.nodes == 8 and np.sum(found.real > -1e-9) == 1 and outputs[1]["details"]["stable"]
    assert np.sum(full.arcs().data < 0) == 99 and small.inertia.sum() == pytest.approx(full.inertia.sum())
    assert outputs[1]["h2"]["error"] == pytest.approx(verify(full, small).h2.error)
    assert outputs[1]["h2"]["error"] == pytest.approx(h2_between(full, small), rel=1e-4)


def test_the_report_sets_the_modes_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr("reduction.views.report._further_plots", lambda result: "")
    kundur = load(CASES / "kundur/kundur.raw", dynamics=CASES / "kundur/kundur_full.dyr", damping=2)
    write_report(tmp_path / "r.html", result := reduce(kundur, 2))
    assert result.partition.cells == (("1", "2"), ("3", "4"))
    table = (tmp_path / "r.html").read_text("utf-8").partition("Slow modes")[2]
    assert all(f">{hz:.4g}<" in table for hz in modes_hz(kundur) + modes_hz(result.network))


@pytest.mark.parametrize("held", [False, True], ids=["free", "infinite bus"])
@pytest.mark.parametrize("seed", range(3))
def test_the_figures_hold_for_badly_scaled_machines(seed, held):
    model = machine_model(seed, spread=1.5)
    if held:
        infinite, own = np.arange(model.nodes) == seed, (model.inertia, model.damping.diagonal())
        model = MachineNetwork(model.L * ~infinite[:, None], *own, model.F, model.H, infinite=infinite)
        assert Machines(model).patterns().sum(axis=1) == pytest.approx(model.L.toarray().ravel())
    h2 = (result := reduce(model, 4, fit=("weights", "outputs", "all")[seed])).h2
    assert (
        h2.floor <= h2_between(model, result.network) == pytest.approx(h2.error, rel=1e-4)
        and h2.error <= h2.bound
    )


def test_a_machine_with_a_negative_share_keeps_the_common_angle():
    W = np.array([[0, 2, -0.5], [2, 0, 0.1], [3, 3, 0]])
    model = MachineNetwork(laplacian(W), [1, 2, 1], [2, 1, 3])
    result = reduce(model, partition=[0, 1, 1])
    assert model.shares().min() < 0 and result.h2.error == pytest.approx(
        h2_between(model, result.network), rel=1e-4
    )


def test_an_unstable_model_is_never_returned():
    """Machines that follow each other round a ring make a wave grow, and so may the cells of a stable model."""
    ring = MachineNetwork(laplacian(np.roll(np.eye(3), 1, axis=1)), 1, 0.1)
    with pytest.raises(NotApplicable, match="3 machines is not stable"):
        reduce(ring, 2)
    W = np.array([[0, 2, 0, 3], [3, 0, 1, 3], [2, 3, 0, 1], [3, 0, 1, 0]])
    model = MachineNetwork(laplacian(W), 1, 0.1)
    with pytest.raises(NotApplicable, match="3 machines is not stable"):
        reduce(model, partition=[0, 0, 1, 2])
    assert np.sum(poles(reduce(model, 3).network)[0].real > -1e-9) == 1


def test_the_modes_of_a_chain_of_masses():
    chain = load("mass-damper", model="second-order")
    values = np.linalg.eigvalsh(chain.L.toarray())[1:]
    assert modes_hz(chain) == pytest.approx(np.sqrt(values - 1 / 4) / (2 * np.pi))
