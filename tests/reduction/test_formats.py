"""Graphs and systems in other programs' formats are read rightly or refused, and no hint leads astray."""

import contextlib
import io
import json
import os
import pickle
import tarfile
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from reduction import InputError, Network, PositiveNetwork, balance, h2_norm, load, reduce

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES = Path(__file__).parent / "data" / "files"


def facts(network):
    return network.nodes, network.edge_count, pytest.approx(network.arcs().sum() / 2)


def edges(network):
    return {
        (network.labels[a], network.labels[b]): w for (a, b), w in sp.triu(network.arcs()).todok().items()
    }


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def reader(content, name="graph", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(folder / name, **options)

    return reader


def mat(**variables):
    scipy.io.savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("pypsa_lines.csv", {}, (4, 4, 1000)),
        ("gridkit_plain.csv", {"weight_column": "voltage"}, (3, 3, 980)),
        ("gridkit_quotes.csv", {}, (3, 2, 3)),
        ("branches_x.csv", {"weight_column": "X", "reciprocal": True}, (4, 3, 201)),
        ("ring6.graph", {}, (6, 6, 6)),
        ("path3.gr", {}, (3, 2, 12)),
        ("path3.gr", {"reciprocal": True}, (3, 2, 1 / 5 + 1 / 7)),
        ("path3.gexf", {}, (3, 2, 5)),
        ("one_list.zip", {}, (3, 2, 5)),
        ("level1.csv.bz2", {}, (3, 2, 5)),
        ("unsigned.mtx", {}, (3, 2, 5)),
    ],
)
def test_small_files(name, options, expected):
    network = load(FILES / name, **options)
    assert facts(network) == expected and network.component_count == 1 and not network.directed


@pytest.mark.parametrize(
    "text",
    [
        "name,bus0,bus1\nL1,1,2\nL2,2,3\nL3,1,4\n",
        "line,u,v\n1,1,2\n2,2,3\n3,1,4\n",
        "start,end,source,target\n5,6,1,2\n5,7,2,3\n6,7,1,4\n",
        "source,from,to\nosm,1,2\nosm,2,3\nmap,1,4\n",
        "from_id,from_name,to_id,to_name\n1,a,2,b\n2,b,3,c\n1,a,4,d\n",
        "length,here,there\n0.5,1,2\n0.5,2,3\n1,1,4\n",
        "here,there,remark\n1,2,old\n2,3,new\n1,4,old\n",
    ],
)
def test_the_ends_are_found(read, text):
    assert set(edges(read(text, weight_column="none"))) == {("1", "2"), ("2", "3"), ("1", "4")}


@pytest.mark.parametrize(
    ("text", "hint", "followed"),
    [
        ("tag,p,q,weight\nk,a,b,2\nl,b,c,3\n", "--ends", {"ends": "p,q"}),
        ("owner,zone,p,q,weight\n1,1,a,b,2\n2,1,b,c,3\n", "--ends", {"ends": ["p", "q"]}),
        ("caller,callee,start,end,weight\na,b,1,2,2\nb,c,2,4,3\n", "--ends", {"ends": "caller,callee"}),
        ("node1,node2,from,to,weight\na,b,1,2,2\nb,c,1,4,3\n", "--ends", {"ends": (1, 2)}),
        ("7,a,b,2\n8,b,c,3\n", "--ends A,B.*--weight-column", {"ends": "2,3", "weight_column": 4}),
        ("from,to,r,x\na,b,1,0.5\nb,c,1,0.3333333333\n", "--weight-column.*--reciprocal", {"weight_column": "x", "reciprocal": True}),
    ],
)  # fmt: skip
def test_following_a_hint_gives_the_right_graph(read, text, hint, followed):
    with pytest.raises(InputError, match=hint):
        read(text)
    assert edges(read(text, **followed)) == pytest.approx({("a", "b"): 2, ("b", "c"): 3})


def test_the_other_hints(read):
    with pytest.warns(UserWarning, match="'X' looks like a reactance.*--reciprocal"):
        assert facts(load(FILES / "branches_x.csv", weight_column="X")) == (4, 3, 1.02)
    with pytest.warns(UserWarning, match="--model positive"):
        load(FILES / "weakly_grounded.mat")
    assert load(FILES / "weakly_grounded.mat", model="positive").A.sum(axis=1) == pytest.approx(-0.01)
    feeder = "branch,fed,feeder\n1,2,1\n2,3,1\n3,4,1\n4,5,2\n5,6,2\n"
    with pytest.raises(InputError, match="--ends"):
        read(feeder, weight_column="none")
    square = "id,a,b,cost\n1,1,2,5\n2,2,3,5\n3,3,4,5\n4,4,1,5\n"
    with pytest.raises(InputError, match="--format matrix or edges"):
        read(square)
    assert facts(read(square, format="edges")) == (4, 4, 20)
    counted = "5 4\n1 2\n2 3\n3 4\n4 5\n"
    with pytest.raises(InputError, match="--header if it counts them"):
        read(counted)
    assert facts(read(counted, header=True)) == (5, 4, 4)
    with pytest.raises(InputError, match="--ends"):
        read("7,a,b,2\n8,b,c,3\n", weight_column=4)
    assert read("'s-Hertogenbosch,b\nb,L'Aquila\n").labels == ("'s-Hertogenbosch", "b", "L'Aquila")


def tarred():
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        archive.add(FILES / "unsigned.mtx", "a.mtx")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.csv", (FILES / "matrix_one_label_differs.csv").read_text(), "row Q2 has no column"),
        ("g", "1 2 3 4\n2 3\n3 4\n", "adjacency list"),
        ("g.adjlist", "1 2 3\n2 3 4\n", "adjacency list"),
        ("g", "/* a */\ngraph G {\n a -- b\n}\n", "DOT"),
        ("g", pickle.dumps({}), "pickle"),
        ("g", tarred(), "tar archive.*unpack"),
        ("g.mat", "# Created by Octave 9\n# name: L\n# type: matrix\n", "save -v7"),
        ("g", "# Created by Octave 9\n# name: L\n# type: matrix\n1 2\n# name: F\n# type: matrix\n1 2\n", "save -v7"),
        ("g", json.dumps(nx.adjacency_data(nx.path_graph(3))), "node_link_data"),
        ("g", "<html><p>Not found</p></html>\n", "web page"),
        ("g.graph", "6 6\n2 6\n1 3\n2 4\n", "claims 6 edges"),
        ("g.graph", "3 2\n2\n1 3\n1\n", "other end"),
        ("g", "p sp 3 4\na 1 2 5\n", "claims 4 edges"),
        ("g", "p min 3 1\na 1 2 0 5 1\n", "'min' is not read"),
        ("g", (FILES / "path3.gexf").read_text().replace('weight="2"', 'start="1"'), "changes over time"),
        ("g", zipped({"a.csv": "a,b\n", "b.csv": "b,c\n"}), "a.csv, b.csv"),
        ("g", zipped({"a.zip": zipped({"a.csv": "a,b\n"})}), "another archive"),
        ("g", mat(A=[[-1.0, -2], [2, -1]], B=[[1.0], [0]], C=[[1.0, 0]]), "not a network.*balance"),
        ("g", mat(A=-np.eye(2), B=[[1.0], [0]], C=[[1.0, 0]], E=[[2.0, 1], [1, 2]]), "E is not a diagonal"),
        ("g", mat(A=-np.eye(2), B=[[1.0], [0]], C=[[1.0, 0]], E=np.diag([1.0, 0])), "E is singular"),
        ("g", mat(A=-np.eye(2), B=[[1.0], [0]], C=[[1.0, 0]], D=3.0), "feedthrough D"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)  # fmt: skip
def test_what_is_not_read_is_named(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def test_an_archive_stays_in_its_folder(read):
    assert facts(read(zipped({"../../e.csv": "a,b,2\n", "__MACOSX/._e.csv": "x", "README.txt": "Hi"}))) == (
        2,
        1,
        2,
    )


def spellings(graph):
    """As NetworkX and pandas write it, and by the descriptions of METIS and DIMACS."""
    n, listed = len(graph), list(graph.edges(data="weight"))
    rows = (" ".join(f"{b} {graph[a][b]['weight']}" for b in graph[a]) for a in graph)
    both = [f"a {a} {b} {w}\n" for x, y, w in listed for a, b in ((x, y), (y, x))]
    links = [{"source": a - 1, "target": b - 1, "value": w} for a, b, w in listed]
    return {
        "g.gexf": "\n".join(nx.generate_gexf(graph)),
        "g.json": json.dumps(nx.node_link_data(graph)),
        "d3.json": json.dumps({"nodes": [{"name": str(a)} for a in graph], "links": links}),
        "g.graph": f"% made here\n{n} {len(listed)} 1\n" + "\n".join(rows) + "\n",
        "g.gr": f"c made here\np sp {n} {len(both)}\n" + "".join(both),
        "g.col": f"p edge {n} {len(listed)}\n" + "".join(f"e {a} {b} {w}\n" for a, b, w in listed),
    }


def random_graph(seed):
    rng = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(
        nx.gnm_random_graph(int(rng.integers(2, 9)), 1 + seed % 9, seed), 1
    )
    nx.set_edge_attributes(graph, {edge: int(rng.integers(1, 9)) for edge in graph.edges}, "weight")
    return graph


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_every_format_gives_the_same_graph(read, seed):
    graph = random_graph(seed)
    for name, text in spellings(graph).items():
        for network in (read(text, name), read(zipped({name: text})), read(text.replace("\n", "\r\n"))):
            assert network.labels == tuple(map(str, graph))
            assert (nx.laplacian_matrix(graph) != network.L).nnz == 0


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 5), st.floats(0, 1), st.integers(0, 20), st.text('\n ,:"[]{}<>%-.e019²', max_size=3))
def test_damage_gives_a_network_or_a_clear_error(read, which, place, length, insert):
    name, text = list(spellings(random_graph(4)).items())[which]
    start = int(place * len(text))
    with contextlib.suppress(InputError):
        assert np.isfinite(read(text[:start] + insert + text[start + length :], name).L.data).all()


def test_directions_defaults_and_masses(read):
    arcs = nx.DiGraph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 1})])
    gephi = "\n".join(nx.generate_gexf(arcs)).replace(' weight="1"', "")
    for text in (gephi, json.dumps(nx.node_link_data(arcs))):
        assert read(text).L.toarray().tolist() == [[0, 0, 0], [-2, 2, 0], [0, -1, 1]]
    assert read("3 2 10\n4 2\n5 1 3\n6 2\n").masses.tolist() == [4, 5, 6]
    assert facts(read("3 1\n1 7\n7 2\n", "edges.graph")) == (4, 3, 3)


def test_parquet(read):
    import pandas as pd

    lines = pd.DataFrame({"x": [0.5, 0.25], "bus0": ["007", "NA"], "bus1": ["NA", "7"]}, index=["L1", "L2"])
    assert edges(read(lines.to_parquet(), reciprocal=True)) == {("007", "NA"): 2, ("NA", "7"): 4}
    graph = nx.relabel_nodes(random_graph(5), lambda node: f"n{node}")
    assert (nx.laplacian_matrix(graph) != read(nx.to_pandas_adjacency(graph).to_parquet()).L).nnz == 0


def lyapunov_norm(A, B, C, E):
    A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return np.sqrt(np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T))


def test_a_system_keeps_all_its_matrices(read, tmp_path):
    for options in ({}, {"variable": "A"}):
        assert reduce(load(FILES / "rod_abc.mat", **options), 2).h2.norm == pytest.approx(0.0748736, rel=1e-6)
    found = scipy.io.loadmat(FILES / "rod_abce.mat")
    system = {letter: sp.csr_array(found[letter]).toarray().astype(float) for letter in "ABCE"}
    assert lyapunov_norm(**system) == pytest.approx(0.0469042, rel=1e-6)
    sources = [FILES / "rod_abce.mat"]
    for k, pattern in enumerate(("{}.mtx", "rod_{}.mtx", "rod.{}")):
        (folder := tmp_path / str(k)).mkdir()
        for letter, matrix in system.items():
            with (folder / pattern.format(letter)).open("wb") as stream:
                scipy.io.mmwrite(stream, matrix if letter in "BC" else sp.coo_array(matrix))
        sources += [folder, folder / pattern.format("A")]
    collection = mat(Problem={"A": system["A"], "aux": {letter: system[letter] for letter in "BCE"}})
    for network in (*map(load, sources), read(collection)):
        assert isinstance(network, PositiveNetwork) and h2_norm(network) == pytest.approx(0.0469042, rel=1e-6)


def test_a_system_of_masses_is_a_network_and_other_variables_are_named(read):
    L = nx.laplacian_matrix(nx.path_graph(3)).toarray().astype(float)
    network = read(mat(A=-L, B=[[1.0], [0], [0]], C=[[1.0, 0, -1]], E=np.diag([1.0, 2, 3])))
    assert isinstance(network, Network) and network.masses.tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="only W made the model, and not mass"):
        read(mat(W=np.diag(L.diagonal()) - L, mass=[1.0, 2, 3]))


def test_an_agent_keeps_its_E_and_is_refused_a_D():
    assert reduce(load("ten-node", agent=FILES / "agent_e.mat"), 4).h2.norm == pytest.approx(
        0.460165, rel=1e-5
    )
    with pytest.raises(InputError, match="feedthrough D"):
        load("ten-node", agent=FILES / "agent_d.mat")


def test_balance_takes_E():
    rng = np.random.default_rng(0)
    E, B, C = np.eye(4) + 0.3 * rng.random((4, 4)), rng.random((4, 1)), rng.random((2, 4))
    A = E @ (0.3 * rng.random((4, 4)) - 2 * np.eye(4))
    P, Q = (
        np.linalg.solve(np.kron(a, e) + np.kron(e, a), -(b @ b.T).ravel()).reshape(4, 4)
        for a, e, b in ((A, E, B), (A.T, E.T, C.T))
    )
    values = np.sort(abs(np.linalg.eigvals(P @ E.T @ Q @ E)))[:-3:-1] ** 0.5
    for found in (balance(A, B, C, E=E), balance(A, B, C, P, Q, E), balance((A, B, C, 0, E))):
        assert found.values[:2] == pytest.approx(values)


def test_hdf5_files_are_limited_in_total_and_octaves_are_named(read):
    import h5py

    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name in "ABCDEF":
            file.create_dataset(name, (11_000, 11_000), float, compression="gzip")
    with pytest.raises(InputError, match="past the limit"):
        read(stream.getvalue())
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_group("L").attrs["OCTAVE_NEW_FORMAT"] = 1
    with pytest.raises(InputError, match="save -v7"):
        read(stream.getvalue())


def test_a_written_model_keeps_its_labels_and_the_old_files_mode(tmp_path):
    labels, path = ["Zürich", "Łódź", "北京", "a", "𝔸 b"], tmp_path / "r.mat"
    path.touch(0o600)
    reduce(load("mass-damper").replace(labels=labels), 5).save(path)
    stored = scipy.io.loadmat(path, squeeze_me=True)
    assert list(stored["labels"]) == list(stored["original_labels"]) == list(load(path).labels) == labels
    assert "Łódź".encode("utf-16-le") in path.read_bytes()  # which Octave reads whole
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o600
