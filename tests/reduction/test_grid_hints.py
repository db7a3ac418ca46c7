"""Each way out that a refusal about a grid or Kron reduction names is taken, and works."""

import sys
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from reduction import InputError, Network, load, reduce
from tests.reduction.grid_files import CASES, loaded

pytestmark = pytest.mark.filterwarnings("ignore")
RAW, DYR = ((CASES / f"stiff_bus.{suffix}").read_text() for suffix in ("raw", "dyr"))
PATH = nx.path_graph(3)


def refused(hint, action, *arguments, **options):
    with pytest.raises(InputError, match=hint):
        action(*arguments, **options)


def test_kron(monkeypatch):
    parts = Network(nx.laplacian_matrix(nx.disjoint_union(nx.path_graph(4), PATH)), labels=list("abcdefg"))
    refused("keep more nodes, or use --largest-component", reduce, parts, method="kron", keep=["a", "c"])
    assert reduce(parts, method="kron", keep=["a", "c", "f"]).network.nodes == 3
    path = parts.largest_component()
    assert reduce(path, method="kron", keep=["a", "c"]).network.nodes == 2
    refused("they must agree", reduce, path, 3, "kron", keep=["a", "c"])
    assert reduce(path, 2, "kron", keep=["a", "c"]).network.labels == ("a", "c")
    monkeypatch.setattr("reduction.methods.kron._MOST_OUTPUT_ENTRIES", 7)
    refused("name the --outputs, or use auto", reduce, path, 2, "kron")
    assert (
        reduce(path.with_ports(outputs=["a"]), 2, "kron").network.nodes == reduce(path, 2).network.nodes == 2
    )


def test_what_a_case_cannot_hold(tmp_path):
    chain, cancelling = (
        load("mass-damper"),
        (CASES / "mp_area.m").read_text().replace("0.01", "-0.5").replace("1.05", "0"),
    )
    for hint, result in (
        (
            "cannot hold.*write .mat",
            reduce(load(CASES / "stiff_bus.raw", dynamics=CASES / "stiff_bus.dyr"), 2),
        ),
        ("use auto or kron, or write .mat", reduce(chain, 3, "moment-matching")),
        (
            "cancel.*save .mat",
            reduce(loaded(tmp_path, cancelling, branch_weight="dc"), method="kron", keep=["1", "3"]),
        ),
    ):
        refused(hint, result.save, tmp_path / "o.m")
        result.save(tmp_path / "o.mat")
        assert load(tmp_path / "o.mat").nodes == result.network.nodes
    for method in ("auto", "kron"):
        reduce(chain, 3, method).save(tmp_path / "o.m")
        assert load(tmp_path / "o.m").nodes == 3


def test_a_column_that_the_grid_lacks(tmp_path, capsys):
    from reduction.cli import main

    (tmp_path / "owners.csv").write_text("bus,owner\n1,a\n2,b\n3,b\n4,b\n")
    line = [
        "reduce",
        str(CASES / "mp_area.m"),
        "--nodes",
        "2",
        "--zones",
        "owner",
        "--cells",
        f"{tmp_path}/cells.csv",
    ]
    with pytest.raises(SystemExit, match="2"):
        main(line)
    assert "A --node-table can add others" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main([*line, "--node-table", str(tmp_path / "owners.csv")])
    assert np.loadtxt(tmp_path / "cells.csv", delimiter=",", skiprows=1, quotechar='"')[:, 1].tolist() == [
        1,
        2,
        2,
        2,
    ]


def test_machines(tmp_path):
    def machines(raw=RAW, dyr=DYR, **options):
        (tmp_path / "m.dyr").write_text(dyr)
        return loaded(tmp_path, raw, dynamics=tmp_path / "m.dyr", **options)

    refused("name the RAW file, and give this one as --dynamics", load, CASES / "stiff_bus.dyr")
    refused("write it as one of GENCLS", machines, dyr=DYR.replace("3 'GENCLS'", "3 'GENTPJ'"))
    refused("solve the power flow first", machines, RAW.replace("2,1,1,1,1.0", "2,1,1,1,0.0"))
    assert machines().nodes == 3
    exporting = RAW.replace("2,'1',0.0", "2,'1',50.0")
    refused("with any DC lines written as loads", machines, exporting)
    assert machines(exporting.replace("0 / loads", "0 / loads\n2,'DC',1,1,1,50,0")).nodes == 3
    undamped = DYR.replace("2.0 /", "0 /")
    refused("the column damping of a --node-table", reduce, machines(dyr=undamped), 2)
    (tmp_path / "nodes.csv").write_text("node,damping\n2,0.01\n3,0.01\n")
    assert reduce(machines(dyr=undamped, node_table=tmp_path / "nodes.csv"), 2).details["stable"]


def test_the_extras_that_are_named_bring_the_libraries(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    monkeypatch.setitem(sys.modules, "pypsa", None)
    refused(r"pip install 'netred\[power\]'", load, CASES / "pypsa_semicolons")
    assert {"pypsa", "pandapower"} <= {
        need.partition(">")[0] for need in project["optional-dependencies"]["power"]
    }
