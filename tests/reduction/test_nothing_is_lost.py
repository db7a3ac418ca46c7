"""No output replaces a source, or another output of the same run."""

import shutil
from pathlib import Path

import pytest

from reduction import InputError, load, reduce
from reduction.design import controller
from reduction.views.report import write_report

FILES = Path(__file__).parent / "data" / "files"
SYSTEM = "%%MatrixMarket matrix array real general\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("folder", "problems", "found"):
        Path(folder).mkdir()
    texts = {
        "e.csv": "from,to\na,b\nb,c\nc,d\n",
        "folder/e.csv": "from,to\na,b\nb,c\nc,d\n",
        "folder/README.html": "A path.\n",
        "nodes.csv": "node,mass,cell\na,1,1\nb,2,1\nc,1,2\nd,1,2\n",
        "kept.txt": "a\nd\n",
        "A.mtx": SYSTEM + "2 2\n-2\n1\n1\n-2\n",
        "B.mtx": SYSTEM + "2 1\n1\n0\n",
        "problems/p.dat-s": "1\n1\n1\n1\n0 1 1 1 2\n1 1 1 1 1\n",
        "claims.py": "from reduction.theorems import survey_claims\nCLAIM = survey_claims()['tree-bound']\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    shutil.copy(FILES / "agent_e.mat", "agent.mat")
    Path("hard.csv").hardlink_to("e.csv")
    links = {"soft.csv": "e.csv", "here": ".", "ahead.csv": "new.csv", "found/tree-bound.mat": "../claims.py"}
    for link, target in links.items():
        Path(link).symlink_to(target)


def contents():
    return {path: path.read_bytes() for path in (*Path().glob("*"), *Path().glob("*/*")) if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        *(f"reduce e.csv --nodes 2 --out {name}" for name in ("e.csv", "folder/../e.csv", "hard.csv", "soft.csv", "here/e.csv")),
        "reduce soft.csv --nodes 2 --cells e.csv",
        "reduce e.csv --nodes 2 --out new.mat --report e.csv",
        *(f"reduce e.csv --nodes 2 --out new.csv --cells {name}" for name in ("new.csv", "here/new.csv", "ahead.csv")),
        "reduce e.csv --nodes 2 --node-table nodes.csv --cells nodes.csv",
        "reduce e.csv --partition nodes.csv:cell --cells nodes.csv",
        "reduce e.csv --method kron --keep kept.txt --out kept.txt",
        "reduce e.csv --nodes 2 --agent agent.mat --out agent.mat",
        "reduce A.mtx --nodes 1 --report B.mtx",
        "reduce folder --nodes 2 --out folder/e.csv",
        "reduce folder --nodes 2 --report folder/README.html",
        "solve problems/p.dat-s --proof-out here/problems/p.dat-s",
        "bench problems --out problems/p.dat-s",
        "bench problems --out new.png --plot here/new.png",
        "theorems claims.py --out found",
    ],
)  # fmt: skip
def test_a_command_that_would_replace_a_file_writes_nothing(netred, line):
    before = contents()
    code, out, message = netred(line)
    assert (code, out) == (2, "") and "would replace" in message
    assert contents() == before


def test_an_earlier_output_may_be_replaced_but_not_while_it_is_a_source(netred):
    for _ in range(2):
        assert netred("reduce e.csv --nodes 2 --out small.mat --cells cells.csv")[0] == 0
    before = contents()
    assert netred("design e.csv small.mat --out small.mat")[0] == 2
    assert contents() == before


def test_python_keeps_the_sources_too(monkeypatch):
    network, before = (
        load("e.csv", node_table="nodes.csv").largest_component().replace(masses=None),
        contents(),
    )
    monkeypatch.chdir("folder")
    result = reduce(network, 2)
    for write in (
        result.save,
        result.save_cells,
        reduce(network, 2, "markov").save,
        lambda path: write_report(path, result),
    ):
        for path in ("../hard.csv", "../nodes.csv"):
            with pytest.raises(InputError, match="which is a source"):
                write(path)
    monkeypatch.chdir("..")
    assert contents() == before
    result.save("small.mat")
    with pytest.raises(InputError, match="which is a source"):
        controller(reduce(load("small.mat"), 1)).save("small.mat")
