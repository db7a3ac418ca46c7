"""Each format that is not read is refused by name, and the way out that is named leads to the network.

Where the way out is another program, the test starts from a file of the kind that the program would write.
"""

import csv
import io
import pickle
import sqlite3
import tarfile
from contextlib import closing

import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse as sp

from reduction import InputError, load
from reduction.files.formats import unread
from tests.reduction.grid_files import CASES, loaded

pytestmark = pytest.mark.filterwarnings("ignore")
PATH, EDGES = nx.path_graph(3), b"from,to\na,b\nb,c\n"
L = sp.csc_array(nx.laplacian_matrix(PATH), dtype=float)
TABLE = pa.table({"from": ["a", "b"], "to": ["b", "c"]})
CASE = b"""function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 1 1 1.1 0.9; 3 1 0 0 0 0 1 1 0 1 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 1 0];
mpc.branch = [1 2 0 1 0 0 0 0 0 0 1 -360 360; 2 3 0 1 0 0 0 0 0 0 1 -360 360];
"""


def holding(content):
    return lambda path: path.write_bytes(content)


def exported(write):
    return lambda path, to: write(to)


def as_graphml(read):
    return lambda path, to: nx.write_graphml(read(path), to)


def in_stream(write):
    def written(path):
        with path.open("wb") as stream:
            write(stream)

    return written


def tarred(path):
    with tarfile.open(path, "w") as archive:
        (member := tarfile.TarInfo("edges.csv")).size = len(EDGES)
        archive.addfile(member, io.BytesIO(EDGES))


def untarred(path, to):
    with tarfile.open(path) as archive:
        to.write_bytes(archive.extractfile("edges.csv").read())


def database(path):
    with closing(sqlite3.connect(path)) as base:
        base.executescript("create table e (source, target); insert into e values ('a', 'b'), ('b', 'c');")


def dumped(path, to):
    with closing(sqlite3.connect(path)) as base, to.open("w", newline="") as stream:
        csv.writer(stream).writerows([("source", "target"), *base.execute("select * from e")])


def workbook(path):
    book = openpyxl.Workbook()
    for row in EDGES.decode().split():
        book.active.append(row.split(","))
    book.save(path)


GRAPHML, GEXF = (
    exported(lambda to, write=write: write(PATH, to)) for write in (nx.write_graphml, nx.write_gexf)
)
CSV, GRID, XLSX = exported(holding(EDGES)), exported(holding(CASE)), exported(workbook)
MAT = exported(in_stream(lambda stream: scipy.io.savemat(stream, {"L": L}, do_compression=True)))
MTX = exported(in_stream(lambda stream: scipy.io.mmwrite(stream, L)))
LEDA = b"LEDA.GRAPH\nstring\nint\n-2\n3\n|{a}|\n|{b}|\n|{c}|\n2\n1 2 0 |{1}|\n2 3 0 |{1}|\n"
FORMATS = [
    ("a pickle", "g.pkl", holding(pickle.dumps(PATH)), "GraphML", as_graphml(lambda path: pickle.loads(path.read_bytes()))),
    ("a tar", "g.tar", tarred, "unpack it", untarred),
    ("Zstandard", "g.zst", holding(pa.compress(EDGES, "zstd", asbytes=True)), "unpack it", lambda path, to: to.write_bytes(pa.input_stream(str(path)).read())),
    ("Excel 97", "g.xls", holding(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), "xlsx", XLSX),
    ("OpenDocument", "g.ods", holding(b"PK\3\4" + bytes(26) + b"mimetypeapplication/vnd.oasis"), "xlsx", XLSX),
    ("Feather", "g.feather", lambda path: pyarrow.feather.write_feather(TABLE, path), "Parquet", lambda path, to: pyarrow.parquet.write_table(pyarrow.feather.read_table(path), to)),
    ("SQLite", "g.db", database, "CSV", dumped),
    ("a file of R", "g.rdata", holding(b"RDX3\nX\n\0\0\0\3"), "CSV", exported(holding(b'"","from","to"\n"1","a","b"\n"2","b","c"\n'))),
    ("Octave's own", "g.mat", holding(b"Octave-1-L\0\1"), "save -v7", MAT),
    ("a binary case", "g.sav", holding(b"FuP_pHyS\0\1"), "MATPOWER", GRID),
    ("Octave's text", "g.txt", holding(b"# Created by Octave 9\n# name: s\n# type: scalar struct\n"), "save -v7", MAT),
    ("a web page", "g.csv", holding(b"<!DOCTYPE html><p>a,b</p>"), "download the file itself", CSV),
    ("DOT", "g.dot", holding(b"graph G {\n a -- b -- c\n}\n"), "GraphML", GRAPHML),
    ("graph6", "g.g6", lambda path: nx.write_graph6(PATH, path), "NetworkX", as_graphml(nx.read_graph6)),
    ("LEDA", "g.gw", holding(LEDA), "NetworkX", as_graphml(nx.read_leda)),
    ("adjacency list", "g.adjlist", lambda path: nx.write_adjlist(PATH, path), "NetworkX", as_graphml(nx.read_adjlist)),
    ("UCINET", "g.dl", holding(b"dl n=3\ndata:\n0 1 0\n1 0 1\n0 1 0\n"), "GEXF", GEXF),
    ("GDF", "g.gdf", holding(b"nodedef>name\na\nb\nc\nedgedef>node1,node2\na,b\nb,c\n"), "GEXF", GEXF),
    ("VNA", "g.vna", holding(b"*tie data\nfrom to\na b\nb c\n"), "GEXF", GEXF),
    ("Tulip", "g.tlp", holding(b'(tlp "2.3"\n(nodes 0..2)\n(edge 0 0 1)\n(edge 1 1 2))\n'), "GEXF", GEXF),
    ("Trivial Graph", "g.tgf", holding(b"1 a\n2 b\n3 c\n#\n1 2\n2 3\n"), "GraphML", GRAPHML),
    ("Harwell-Boeing", "g.rua", lambda path: scipy.io.hb_write(str(path), L), "hb_read and mmwrite", lambda path, to: in_stream(lambda stream: scipy.io.mmwrite(stream, scipy.io.hb_read(str(path))))(to)),
    ("TSPLIB", "g.tsp", holding(b"NAME : path\nTYPE : HCP\nDIMENSION : 3\n"), "list of edges", CSV),
    ("Gmsh", "g.msh", holding(b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"), "Matrix Market", MTX),
    ("Common Data Format", "g.cdf", holding(b" 08/19/93 ARCHIVE 100.0\nBUS DATA FOLLOWS 3 ITEMS\n"), "cdf2mpc", GRID),
    ("a case of PSLF", "g.epc", holding(b"title\n!\n"), "MATPOWER", GRID),
]  # fmt: skip
GRID_FORMATS = [
    "UCTE",
    "CGMES",
    "RAWX",
    "data of machines",
]  # the last is followed with the other hints on machines


def refused(hint, path):
    with pytest.raises(InputError, match=hint):
        load(path)


def test_every_unread_format_is_followed():
    names = [case[0] for case in FORMATS] + GRID_FORMATS
    assert [own.name for own in unread._BINARY + unread._TEXT if not any(n in own.name for n in names)] == []


@pytest.mark.parametrize("called, name, write, hint, convert", FORMATS, ids=[case[0] for case in FORMATS])
def test_a_format_that_is_not_read_converts(tmp_path, called, name, write, hint, convert):
    write(tmp_path / name)
    refused(f"{called}.*is not read.*{hint}", tmp_path / name)
    convert(tmp_path / name, tmp_path / "converted")
    assert np.array_equal(load(tmp_path / "converted").L.toarray(), L.toarray())


def test_a_rawx_file_is_saved_as_raw(tmp_path):
    (path := tmp_path / "grid.rawx").write_text('{"network": {"caseid": {"fields": ["ic", "sbase"]}}}')
    refused("RAWX.*as RAW, version 35 or lower", path)
    assert load(CASES / "raw_v34_apostrophe.raw").component_count == 1


def test_a_cim_model_comes_through_pandapower(tmp_path):
    from pandapower import to_json
    from pandapower.networks import case9

    (path := tmp_path / "grid.xml").write_text('<rdf:RDF xmlns:cim="cim16#" xmlns:rdf="rdf#"></rdf:RDF>')
    refused("CGMES.*pandapower's from_cim, and write it with to_json.*lxml", path)
    assert loaded(tmp_path, to_json(case9())).nodes == 9


def test_a_ucte_file_converts(tmp_path):
    from pandapower import to_json
    from pandapower.converter.ucte.from_ucte import from_ucte

    node = "{}              0 {} 400.00 10.0000 0.00000 0.00000 0.00000 9000.00 -9000.0 9000.00 -9000.0\n"
    nodes = node.format("FAAAAA11", 3) + node.format("FBBBBB11", 0)
    line = "FAAAAA11 FBBBBB11 1 0 1.0000 16.000 0.000000   5000\n"
    (path := tmp_path / "grid.uct").write_text(f"##C 2007.05.01\n##N\n##ZFR\n{nodes}##L\n{line}##T\n##R\n")
    refused("from_ucte, and write it with to_json", path)
    network = loaded(tmp_path, to_json(from_ucte(str(path))))
    assert network.L[0, 0] * network.grid.base == pytest.approx(380**2 / 16)
