"""Systems whose matrices lie side by side, and what else a file may hold that changes its meaning."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from reduction import InputError, PositiveNetwork, SecondOrderNetwork, load, reduce, verify
from reduction.analysis.oscillations import modes_hz
from tests.class_oracle import h2_of, transfer

FILES = Path(__file__).parent / "data" / "files"
K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
M, B, C = np.diag(np.arange(1.0, 7)), np.eye(6, 1), np.eye(1, 6, 5)


def side_by_side(folder, pattern, **matrices):
    for name, matrix in matrices.items():
        scipy.io.mmwrite(stream := io.BytesIO(), matrix)
        (folder / pattern.format(name)).write_bytes(stream.getvalue())
    return folder / pattern.format(next(iter(matrices)))


def responds_as(model, pencil, B=B, C=C):
    return np.allclose(transfer(model, 0.7j), C @ np.linalg.solve(pencil(0.7j), B), 1e-10, 1e-14)


@pytest.mark.parametrize("pattern", ["{}6.mtx", "rod{}.mtx", "{}matrix.mtx", "ALPHA_{}_6.mtx", "rail_c60.{}"])
def test_a_system_is_found_under_its_usual_names_and_beside_a_note(tmp_path, pattern):
    path = side_by_side(tmp_path, pattern, A=-K, B=B, C=C, E=M)
    (tmp_path / "source.txt").write_text("Six cells.\n")
    for source in (path, tmp_path, shutil.make_archive(tmp_path.parent / tmp_path.name, "zip", tmp_path)):
        assert responds_as(load(source), lambda s: s * M + K)


@pytest.mark.parametrize(
    "pattern, matrices",
    [
        ("{}.mtx", {"K": K, "M": M, "D": K / 10, "B": B, "C": C}),
        ("beam.{}", {"K": K, "M": M, "E": K / 10, "B": B, "C": C}),
        ("beam_{}.mtx", {"k": K, "m": M, "c": K / 10}),
        ("{}.mtx", {"Stiffness": K, "Mass": M, "Damping": K / 10}),
    ],
)
def test_stiffness_mass_and_damping_make_a_second_order_network(tmp_path, pattern, matrices):
    ports = (B, C) if "B" in matrices else (np.eye(6), np.eye(6))
    sources = [side_by_side(tmp_path, pattern, **matrices), tmp_path]
    if "Mass" not in matrices:
        scipy.io.savemat(file := tmp_path.with_suffix(".mat"), matrices)
        sources.append(file)
    for source in sources:
        assert responds_as(load(source), lambda s: s**2 * M + s * K / 10 + K, *ports)


def test_a_chain_between_two_walls_is_reduced_proved_and_stored(tmp_path):
    chain = load(FILES / "chain" / "K.mtx", ["1"])
    assert isinstance(chain, SecondOrderNetwork) and chain.inertia.tolist() == [1, 2, 3, 4, 5, 6]
    squares = np.sort(np.linalg.eigvals(np.linalg.solve(M, K)).real)
    assert modes_hz(chain) == pytest.approx(np.sqrt(squares - (squares / 20) ** 2) / (2 * np.pi))
    result = reduce(chain, 3, prove=True)
    error = h2_of(lambda s: transfer(chain, s) - transfer(result.network, s))
    assert [result.h2.error, float(result.proof.upper)] == pytest.approx([error, error], rel=1e-5)
    result.save(tmp_path / "r.mat")
    assert verify(chain, load(tmp_path / "r.mat")).h2.error == pytest.approx(error, rel=1e-5)


def test_a_grounded_system_keeps_its_masses():
    rod, stored = load(FILES / "rod.mat"), scipy.io.loadmat(FILES / "rod.mat")
    assert isinstance(rod, PositiveNetwork) and not rod.directed
    assert rod.masses.tolist() == [1, 2, 5, 10, 50, 100]
    assert responds_as(rod, lambda s: s * stored["E"] - stored["A"], stored["B"], stored["C"])
    with pytest.warns(UserWarning, match=r"not the input matrix of A.*of\(network.graph, network.L\)"):
        A = rod.A.toarray()
    plain = PositiveNetwork.of(rod.graph, rod.L)
    assert np.allclose(plain.A.toarray(), A) and responds_as(
        plain, lambda s: s * np.eye(6) - A, stored["B"] / rod.masses[:, None], stored["C"]
    )
    result = reduce(rod, 3, prove=True)
    error = h2_of(lambda s: transfer(rod, s) - transfer(result.network, s))
    assert not result.network.directed and float(result.proof.upper) == pytest.approx(error, rel=1e-4)


def test_the_third_format_of_the_model_file_still_opens():
    rod, chain = (load(FILES.parent / f"format3_{kind}.mat") for kind in ("positive", "second_order"))
    assert responds_as(rod, lambda s: s * M + K)
    assert responds_as(chain, lambda s: s**2 * M + s * K / 10 + K)


def test_matrices_that_are_not_used_are_mentioned_and_other_structures_refused(tmp_path):
    path = side_by_side(tmp_path, "{}.mtx", conduction=K, heater=B)
    with pytest.warns(UserWarning, match="heater.mtx beside it was not used"):
        load(path)
    (tmp_path / "M.mtx").touch()
    with pytest.warns(UserWarning, match="M.mtx.* not used"):
        load(side_by_side(tmp_path, "{}.mtx", K=K))
    for fault, changed in (("M is not diagonal", {"M": abs(K)}), ("negative spring", {"K": abs(K)})):
        with pytest.raises(InputError, match=fault):
            load(side_by_side(tmp_path, "{}.mtx", **{"K": K, "M": M, "D": K} | changed))


def test_a_note_in_a_folder_is_passed_over_and_a_second_list_is_not(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\n")
    (tmp_path / "about.txt").write_text("Three nodes in a row, measured in May.\n")
    assert load(tmp_path).nodes == 3
    (tmp_path / "about.txt").write_text("x y\ny z\n")
    with pytest.raises(InputError, match="must hold one network"):
        load(tmp_path)


@pytest.mark.parametrize("name, step", [("Ts", 0.1), ("Ts", -1), ("dt", True), ("sampling_time", 2)])
def test_discrete_time_is_refused(tmp_path, name, step):
    system = {"A": [[-0.5]], "B": [[1.0]], "C": [[1.0]], name: step}
    (tmp_path / "agent.json").write_text(json.dumps(system))
    for file, variables in {
        "agent": system,
        "inner": {"sys": system},
        "whole": system | {"L": [[0.0]]},
    }.items():
        scipy.io.savemat(tmp_path / f"{file}.mat", variables)
    agents = [("ten-node", tmp_path / file) for file in ("agent.json", "agent.mat", "inner.mat")]
    for source, agent in [
        *agents,
        *((tmp_path / f"{file}.mat", None) for file in ("agent", "inner", "whole")),
    ]:
        with pytest.raises(InputError, match="discrete time"):
            load(source, agent=agent)
    scipy.io.savemat(tmp_path / "agent.mat", system | {name: 0})
    assert load("ten-node", agent=tmp_path / "agent.mat").agent.A.item() == -0.5


def test_an_index_that_parquet_stores_as_a_range(tmp_path):
    network = load(FILES / "range_index.parquet", ends="a,b", weight_column="c")
    assert np.array_equal(network.arcs().diagonal(1), [3, 1, 2, 4])
    assert (load(FILES / "range_index.parquet").L != network.L).nnz == 0
    pd.DataFrame({"to": [2, 3, 4]}, pd.RangeIndex(1, 4, name="from")).to_parquet(
        path := tmp_path / "e.parquet"
    )
    assert load(path, node_table=FILES / "nodes_range.parquet").masses.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "name, text",
    [
        ("ladder.cir", (FILES / "ladder.cir").read_text()),
        ("ladder.txt", (FILES / "ladder.cir").read_text()),
        ("grid.net", "Power grid\nv1 n1 0 1.8\nr1 n1 n2 2.5e-1\ni1 n2 0 1m\n.op\n.end\n"),
        ("cell", ".subckt rc in out\nrload in out 1k\ncload out 0 1p\n.ends\n"),
    ],
)
def test_a_netlist_is_refused_by_name(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="SPICE netlist"):
        load(tmp_path / name)


def test_a_mixed_graph_of_graphology():
    assert load(FILES / "graphology_mixed.json").arcs().toarray().tolist() == [
        [0, 1, 0],
        [0, 0, 1],
        [0, 1, 0],
    ]


def test_what_a_pajek_file_holds_beyond_one_network_is_mentioned(tmp_path):
    (tmp_path / "r.net").write_text('*Vertices 2\n*Edges :1 "likes"\n1 2\n*Edges :2 "fears"\n1 2\n')
    for path, message in (
        (FILES / "temporal.net", "over time"),
        (FILES / "two_nets.paj", "2 networks"),
        (tmp_path / "r.net", "2 relations"),
    ):
        with pytest.warns(UserWarning, match=message):
            load(path)
