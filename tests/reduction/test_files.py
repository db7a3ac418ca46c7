"""Files as people save them give the right network, or a message that says what to do."""

import contextlib
import gzip
import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from reduction import InputError, MarkovChain, Network, Partition, PositiveNetwork, load
from reduction.cli import main
from reduction.files.loading import load_partition
from reduction.files.model_file import write_model
from reduction.files.writing import write_cells, write_graph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
W = np.array([[0, 1.5, 0, 0], [1.5, 0, 2, 0], [0, 2, 0, 3], [0, 0, 3, 0]])
L = np.diag(W.sum(axis=1)) - W
CSV = "source,target,weight\n1,2,1.5\n2,3,2\n3,4,3\n"
CASE = """function mpc = small
mpc.baseMVA = 50/5;
mpc.bus = [1 3 12/sqrt(3); 2 1 0; 3 1 0; 4 1 0];
mpc.branch = [ % from, to, r, x
1 2 0 20/3 0 0 0 0 0 0 1; 2 3 0 -5 0 0 0 0 0 0 1
3 4 0 10/3 0 0 0 0 0 0 1; 1 4 0 1 0 0 0 0 0 0 0];
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / mpc.baseMVA;
"""
EDGES = [(1, 2, 1.5), (2, 3, 2.0), (3, 4, 3.0)]
GRAPH = nx.Graph([(str(a), str(b), {"weight": w}) for a, b, w in EDGES])
SAME = {
    "clean": CSV,
    "european": "My grid;;\r\n\r\nFROM;To;Weight\r\n1;2;1,5\r\n;;\r\n2;3;2\r\n3;4;3\r\n",
    "reordered": "Id,Weight,Target,Source,Type\n0,1.5,2,1,Undirected\n1,2,3,2,Undirected\n2,3,4,3,Undirected",
    "spaces": "A small grid\n1 2 1,5\n2  3\t2\n3 4 3\n",
    "loops, parallels, zeros": "1,1,9\n1,2,1\n1,2,0.5\n2,3,2\n3,4,3\n1,4,0\n",
    "mirrored": "".join(f"{a}\t{b}\t{w}\n{b}\t{a}\t{w}\n" for a, b, w in EDGES),
    "konect": "% sym posweighted\n% 3 4 4\n1 2 1.5 99\n2 3 2 99\n3 4 3 99\n",
    "networkx": "\n".join(nx.generate_edgelist(GRAPH)),
    "adjacency": "\n".join(" ".join(map(str, row)) for row in W + np.eye(4)),
    "laplacian": "\n".join(",".join(map(str, row)) for row in L),
    "labelled": ",2,1,3,4\n1,1.5,0,0,0\n2,0,1.5,2,0\n3,2,0,0,3\n4,0,0,3,0\n",
    "mtx": "%%MatrixMarket matrix coordinate real symmetric\n% c\n4 4 3\n2 1 1.5\n3 2 2\n4 3 3\n",
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "pajek": "\n".join(nx.generate_pajek(GRAPH)),
    "matpower": CASE,
    "unknown header": "id,weight,here,there\n7,1.5,1,2\n8,2,2,3\n9,3,3,4\n",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "graph"

    def reader(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return reader


def saved(writer, *arguments, **named):
    stream = io.BytesIO()
    writer(stream, *arguments, **named)
    return stream.getvalue()


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_network(read, name):
    text = SAME[name]
    for data in (
        text,
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        gzip.compress(text.encode("utf-16-be")),
    ):
        network = read(data)
        assert network.labels == ("1", "2", "3", "4")
        assert np.allclose(network.L.toarray(), L)


def test_binary_formats(read):
    import h5py
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["My grid"], [], ["Source", "Target", "Weight"], *EDGES]:
        book.active.append(row)
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        group, columns = file.create_group("L"), sp.csc_array(L)
        group.attrs["MATLAB_sparse"] = 4
        group.update(data=columns.data, ir=columns.indices, jc=columns.indptr)
        file["F"] = [[1.0, 0, 0, 0]]
    files = [saved(np.save, W), saved(np.savez, L=L), saved(sp.save_npz, sp.csr_array(W)), saved(book.save)]
    for data in [*files, saved(scipy.io.savemat, {"Problem": {"A": sp.csc_array(W)}}), stream.getvalue()]:
        assert np.allclose(read(data).L.toarray(), L)
    assert read(stream.getvalue()).F.shape == (4, 1)
    assert np.allclose(read(saved(np.save, (2 * W).astype(np.uint8))).L.toarray(), 2 * L)
    with pytest.raises(InputError, match="pickled"):
        read(saved(np.save, np.array([{}])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\nb,c,1\nc,d,1\nb,a,2\n", r"row 1 and row 4.*--directed.*--undirected"),
        ("a b\nb a\nb c\n", "--directed"),
        (CSV + "4,5,-1\n", "row 5"),
        (CSV + "4,5,\n", "row 5: the weight is missing"),
        (CSV + "4,5,inf\n", "row 5"),
        (CSV + "4,5,1,5\n", "row 5 has 4 cells"),
        ("1,2,-1\n2,3,1\n1,3,1\n", "row 1"),
        ("a,b,nan\nb,c,1\n", "row 1"),
        ("a\tb\t1,234\nb\tc\t2\n", "--decimal"),
        (",a,b,c\na,0,1,\nb,1,0,0\nc,2,0,0\n", "row 2: the entry under 'c' is missing"),
        ("from,to,km,cost\na,b,1,2\n", "--weight-column"),
        ("Alice,Bob\nc,d\nd,e\ne,f\n", "--header"),
        ("source,target\n#tag,b\nb,c\n", "quotes around a label"),
        ("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n", "limit"),
        (SAME["mtx"].replace("1.5", "1,5"), "row 4"),
        (SAME["mtx"][:-6], "claims 3 entries"),
        ("*Vertices 99999999999\n", "limit"),
        (CASE + "mpc.branch(outages, BR_STATUS) = 0;", "not run"),
        (CASE + "mpc.branch(:, 4) = mpc.branch(:, 4) * rand;", "not run"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_directions_and_labels(read):
    network = read("007,NA,1\nNA,007,2\n10,2,4\nNA,2,1\n", directed=True, inputs=["NA"])
    assert network.labels == ("007", "NA", "10", "2")
    assert network.L[3, 2] == -4 and network.L[2, 3] == 0 and network.F[1, 0] == 1
    assert read("a,b,1\nb,a,2\n", directed=False).L[0, 1] == -3
    assert read("# Directed graph: x\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n").directed
    assert read("é,b\nb,c\ne\u0301,c\n").nodes == 3
    assert read("node1,node2\nnode2,node3\n").edge_count == 2
    assert read("Zürich,Genève\nGenève,Bern\n".encode("cp1252")).labels[0] == "Zürich"


def test_square_matrices_are_told_apart(read):
    def printed(matrix, spec):
        return read("\n".join(" ".join(format(x, spec) for x in row) for row in matrix))

    for spec in (".3g", ".2f", ".5f"):
        assert np.allclose(printed(L / 7, spec).L.toarray(), L / 7, atol=0.011)
        assert isinstance(printed(L / 7, spec), Network)
    for grounding in (np.diag([1, 0, 0, 0]), 0.01 * np.eye(4)):
        assert np.allclose(printed(L + grounding, "g").A.toarray(), -L - grounding)
        assert isinstance(printed(-L - grounding, "g"), PositiveNetwork)
    chain = printed(W / W.sum(axis=0), ".17g")
    assert isinstance(chain, MarkovChain) and chain.P[0, 1] == 1


@pytest.mark.parametrize("first", ["7", "007"])
def test_the_quick_reader_keeps_weights_rows_and_labels(read, first):
    text = (
        "from to weight\n" + "".join(f"{k} {k + 1} {k % 3 + 0.5}\n" for k in range(9000)) + f"{first} 9 2\n"
    )
    network = read(text)
    assert network.nodes == 9001 + (first == "007") and network.L.diagonal().sum() == 2 * (13500 + 2)
    with pytest.raises(InputError, match="row 9003"):
        read(text + "1 5 -1\n")


def test_node_table_and_agents(read, tmp_path):
    table, agents = tmp_path / "nodes.csv", tmp_path / "agents.json"
    table.write_text(
        "Node;Mass;Input;Output1;Cell;Agent\n4;4,5;yes;-1;b;p\n1;1;;1;a;p\n2;2;;;a;q\n3;3;;;b;q\n"
    )
    network = read(CSV, node_table=table)
    assert list(network.masses) == [1, 2, 3, 4.5]
    assert network.F.toarray().T.tolist() == [[0, 0, 0, 1]] and network.H.toarray().tolist() == [
        [1, 0, 0, -1]
    ]
    assert load_partition(table, network).cells == (("1", "2"), ("3", "4"))
    agents.write_text(json.dumps({"p": {"A": 0, "B": 1, "C": 1}, "q": {"A": -1, "B": 1, "C": 1}}))
    assert [agent.A.item() for agent in read(CSV, node_table=table, agent=agents).agents] == [0, -1, -1, 0]


def test_a_table_of_inertias_is_used_or_said_not_to_be(tmp_path):
    table = tmp_path / "buses.csv"
    table.write_text("bus,inertia\n2,1.5\n4,0.25\n")
    grid = load("case9", model="power", node_table=table)
    assert np.allclose(grid.inertia[:5], [0.1 / np.pi, 1.5, 0.1 / np.pi, 0.25, 0])
    with pytest.warns(UserWarning, match="inertia was not used; it needs --model power"):
        load("case9", node_table=table)
    table.write_text("bus,inertia\n")
    with pytest.raises(InputError, match="no rows"):
        load("case9", model="power", node_table=table)


def test_stored_formats_stay_readable():
    folder = Path(__file__).parent / "data"
    network = load(folder / "format1.mat")
    assert network.labels == ("007", "NA", "é ", "=1") and np.allclose(network.L.toarray(), L)
    assert np.allclose(load(folder / "format2.mat").A.toarray(), -L - np.eye(4))
    machines = load(folder / "format2_machines.mat")
    assert machines.L.toarray().tolist() == [[2, -2], [1, -1]] and machines.inertia.tolist() == [3, 4]


def test_the_command_writes_each_format(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "reduce",
                "ten-node",
                "--nodes",
                "4",
                "--out",
                f"{tmp_path}/r.graphml",
                "--cells",
                f"{tmp_path}/c.csv",
            ]
        )
    assert sum(mass for _, mass in nx.read_graphml(tmp_path / "r.graphml").nodes(data="mass")) == 10
    assert load_partition(tmp_path / "c.csv", load("ten-node")).size == 4
    write_cells(tmp_path / "c.csv", Partition([0, 1], ["=1+1", "@x"]))
    assert (tmp_path / "c.csv").read_text().splitlines()[1:] == ['"\'=1+1",1', '"\'@x",2']


LABELS = st.text("ab07=#%,;'\" é<&-\t", min_size=1, max_size=4).filter(lambda label: label == label.strip())


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(LABELS, min_size=2, max_size=5, unique=True), st.booleans(), st.integers(0, 99))
def test_round_trips(tmp_path_factory, labels, directed, seed):
    rng, folder, n = np.random.default_rng(seed), tmp_path_factory.getbasetemp(), len(labels)
    A = rng.random((n, n)) * (rng.random((n, n)) < 0.4)
    A = A if directed else A + A.T
    network = Network(np.diag(A.sum(axis=1)) - A, labels=labels)
    for name in ("g.csv", "g.tsv", "g.graphml", "g.mat"):
        (write_model if name == "g.mat" else write_graph)(folder / name, network)
        back = load(folder / name)
        order = back.indices(labels)
        assert back.nodes == n and np.allclose(back.L.toarray()[np.ix_(order, order)], network.L.toarray())
    partition = Partition(rng.integers(2, size=n), labels)
    write_cells(folder / "c.csv", partition)
    assert load_partition(folder / "c.csv", network).cells == partition.cells


@settings(max_examples=700, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(sorted(SAME)),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.text('\n ,;"[]<>*%#-.e019=²(\t', max_size=3)),
        max_size=3,
    ),
)
def test_damage_gives_a_network_or_a_clear_error(read, name, edits):
    text = SAME[name]
    for place, length, insert in edits:
        start = int(place * len(text))
        text = text[:start] + insert + text[start + length :]
    with contextlib.suppress(InputError):
        assert np.isfinite(read(text).L.data).all()


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["format1.mat", "format2.mat"]), st.integers(128, 999), st.integers(0, 255))
def test_a_damaged_model_file_does_not_crash(read, name, place, byte):
    data = bytearray((Path(__file__).parent / "data" / name).read_bytes())
    data[place % len(data)] = byte
    with contextlib.suppress(InputError):
        assert read(bytes(data)).nodes == 4
