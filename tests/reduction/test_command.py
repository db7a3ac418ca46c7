import json
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Executor, Future

import numpy as np
import pytest
import scipy.io

from tests.class_oracle import laplacian, weights


def test_a_reduction_is_proved_on_request(netred):
    code, out, _ = netred("reduce ten-node --nodes 5 --prove --json")
    report = json.loads(out)
    assert code == 0 and report["proof"]["lower"] <= report["proof"]["upper"]
    assert [report["proof"][end] for end in ("lower", "upper")] == pytest.approx([report["h2"]["error"]] * 2)
    assert "Proved: the H2 error lies between 0.1" in netred("reduce ten-node --nodes 5 --prove")[1]
    code, _, message = netred("reduce case1354pegase --nodes 5 --prove")
    assert code == 2 and "at most 300 states" in message


def test_a_list_option_needs_no_brackets(netred):
    line = "reduce ten-node --nodes 5 --method moment-matching --json --option shifts="
    plain, bracketed = (json.loads(netred(line + shifts)[1])["h2"] for shifts in ("0.5,2", "[0.5,2]"))
    assert plain == bracketed != json.loads(netred(line + "[0.5,3]")[1])["h2"]


def test_verify_confirms_a_reduction(netred):
    code, out, _ = netred("reduce case118 --nodes 10 --inputs 17,80 --out reduced.mat --json")
    assert code == 0
    checked = json.loads(netred("verify case118 reduced.mat --inputs 17,80 --json")[1])
    for norm in ("h2", "hinf"):
        assert checked[norm]["error"] == pytest.approx(json.loads(out)[norm]["error"], rel=1e-9)
    assert set(scipy.io.loadmat("reduced.mat")["partition"].ravel()) == set(range(1, 11))
    assert netred("verify case118 reduced.mat")[0] == 2
    assert "This agrees with" in netred("verify case118 reduced.mat --inputs 17,80")[1]
    assert "This differs from" in netred("verify case118 reduced.mat --inputs 17,81")[1]


@pytest.mark.filterwarnings("ignore:the table's column")
@pytest.mark.parametrize(
    "source",
    [
        "arcs.csv --directed",
        "grounded.mtx",
        "chain.mtx",
        "case30 --model second-order",
        "case30 --model power --controller --node-table buses.csv",
        "case30 --agent agents.json --node-table buses.csv",
        "case30 --model kuramoto",
        "case30 --model scale-free",
    ],
)
def test_each_class_reduces_saves_and_verifies(netred, tmp_path, source):
    W = weights(np.random.default_rng(0), directed=True)
    (tmp_path / "arcs.csv").write_text("".join(f"n{i},n{j},{W[i, j]}\n" for i, j in np.argwhere(W)))
    scipy.io.mmwrite("grounded.mtx", laplacian(W + W.T) + np.eye(12))
    scipy.io.mmwrite("chain.mtx", W / W.sum(axis=0))
    rows = "".join(f"{bus},{bus % 3},0.5,{'ab'[bus % 2]}\n" for bus in range(1, 31))
    (tmp_path / "buses.csv").write_text("bus,inertia,damping,agent\n" + rows)
    agents = {"a": {"A": [[0]], "B": [[1]], "C": [[1]]}, "b": {"A": [[-1]], "B": [[2]], "C": [[2]]}}
    (tmp_path / "agents.json").write_text(json.dumps(agents))
    code, out, err = netred(f"reduce {source} --nodes 4 --out r.mat --cells cells.csv --json")
    assert code == 0, err
    report, checked = json.loads(out), json.loads(netred(f"verify {source} r.mat --json")[1])
    if report["h2"]["error"] is None:
        assert checked["notes"][0] == report["notes"][0]
    else:
        assert checked["h2"]["error"] == pytest.approx(report["h2"]["error"], rel=1e-8)
    described = [json.loads(netred(f"info {name} --json")[1]) for name in (source, "r.mat")]
    assert described[1]["nodes"] == 4 and described[0]["model"] == described[1]["model"]
    stored = scipy.io.loadmat("r.mat")
    if "grounded" in source:
        assert np.linalg.eigvalsh(stored["L"]).min() >= 0.1
    if "power" in source:
        assert np.allclose(
            stored["M"].diagonal(),
            np.bincount(stored["partition"].ravel().astype(int), np.arange(1, 31) % 3)[1:],
        )
        assert (tmp_path / "cells.csv").read_text().splitlines()[-1].startswith('"30",')


def test_zones_and_cells_come_from_the_table_of_nodes(netred, tmp_path):
    (tmp_path / "edges.csv").write_text("".join(f"n{k},n{k + 1},1\n" for k in range(7)) + "x,y,1\n")
    rows = "".join(f"n{k},{'FR' if k < 3 else 'DE'},{k // 2}\n" for k in range(8))
    (tmp_path / "nodes.csv").write_text("bus,Country,my cells\n" + rows + "x,IT,9\ny,IT,9\n")
    source = "reduce edges.csv --node-table nodes.csv"
    code, out, err = netred(f"{source} --largest-component --nodes 2 --zones country --fit all --cells c.csv")
    assert code == 0 and "with --fit all" in out and "How close is it to the best" in out, err
    assert [line[-1] for line in (tmp_path / "c.csv").read_text().splitlines()[1:]] == list("11122222")
    for line in (f"{source} --partition my_cells", "reduce edges.csv --partition nodes.csv:my_cells"):
        assert json.loads(netred(f"{line} --json")[1])["reduced_nodes"] == 5
    assert "crosses two zones" in netred(f"{source} --partition my_cells --zones country")[2]
    assert "no column 'area'" in netred(f"{source} --nodes 3 --zones area")[2]
    assert "needs a --node-table" in netred("reduce edges.csv --nodes 3 --zones area")[2]


def test_demo_info_and_methods(netred):
    assert "Relative H2 error" in netred("demo")[1]
    assert json.loads(netred("info case118 --json")[1])["edges"] == 179
    assert json.loads(netred("methods --json")[1])[0]["name"] == "auto"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ten-node --nodes 11", "ask for fewer"),
        ("ten-node --nodes 0", "at least 1"),
        ("ten-node", "--nodes"),
        ("ten-node --nodes 3 --inputs 99", "'99'"),
        ("ten-node --nodes 3 --method best", "unknown method"),
        ("ten-node --nodes 3 --weights best", "unknown weights"),
        ("ten-node --nodes 3 --solver best", "best"),
        ("ten-node --nodes 3 --out missing/reduced.mat", "cannot write"),
        ("absent.csv --nodes 3", "absent.csv"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(netred, line, message):
    code, out, err = netred(f"reduce {line}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_failed_write_leaves_the_old_file(netred, tmp_path, monkeypatch):
    def fail(stream, *_, **__):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "reduced.mat").write_text("old")
    monkeypatch.setattr(scipy.io, "savemat", fail)
    assert netred("reduce ten-node --nodes 3 --out reduced.mat")[0] == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_help_imports_no_numerics():
    script = (
        "import sys; from reduction.cli import application; application(); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_closed_pipe_costs_no_file(tmp_path):
    line = ["reduce", "ten-node", "--nodes", "3", "--out", "r.mat", "--cells", "c.csv"]
    command = [sys.executable, "-u", "-c", "from reduction.cli import main; main()", *line]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        run.stdout.close()
    assert {path.name for path in tmp_path.iterdir()} == {"r.mat", "c.csv"}


def test_compare_says_when_its_workers_are_lost(netred, monkeypatch):
    class OneRun(Executor):
        used = False

        def submit(self, function, *arguments):
            future = Future()
            if self.used:
                future.set_exception(BrokenExecutor("the scheduler went away"))
            else:
                future.set_result(function(*arguments))
            self.used = True
            return future

    monkeypatch.setattr("reduction.cli.executors.open_executor", lambda *_: OneRun())
    code, out, err = netred("compare ten-node --nodes 5 --methods kmeans,auto")
    assert code == 1 and "kmeans" in out and "1 of 2 runs were lost" in err
    code, out, _ = netred("compare ten-node --nodes 5 --methods auto")  # the lost row alone, as the hint says
    assert code == 0 and "auto" in out


def test_a_grids_own_columns_are_zones(netred, tmp_path):
    assert netred("reduce case39 --nodes 3 --zones area --cells c.csv")[0] == 0
    cells = [line[-1] for line in (tmp_path / "c.csv").read_text().splitlines()[1:]]
    assert [cells.count(cell) for cell in "123"] == [10, 14, 15]
    assert json.loads(netred("reduce case118 --partition voltage --json")[1])["reduced_nodes"] == 3
    assert "it has: area, zone, voltage" in netred("reduce case39 --nodes 3 --zones country")[2]


@pytest.mark.parametrize(
    ("keep", "text"),
    [
        ("1,7,14", ""),
        ("keep.txt", "1\n\n7\n# the last\nBus 14    LV\n"),
        ("keep.txt", "Bus\r\n1\r\n7\r\n14\r\n"),
        ("keep.txt", "1, 7, 14"),
        ("keep.txt", "bus,keep\n1,1\n2,0\n7,yes\n14,x\n"),
        ("keep.txt", "remark;bus\nx;1\ny;7\nz;14\n"),
        ("level>=2 --node-table keep.txt", "bus,level\n" + "".join(f"{k},{2 * (k in (1, 7, 14))}\n" for k in range(1, 15))),
    ],
)  # fmt: skip
def test_the_kept_nodes_come_from_a_list_a_file_or_a_column(netred, tmp_path, keep, text):
    (tmp_path / "keep.txt").write_bytes(text.encode())
    code, out, err = netred(f"reduce case14 --method kron --keep {keep} --out small.m --json")
    assert code == 0 and json.loads(out)["details"]["kept"] == ["1", "7", "14"], err
    assert json.loads(netred("info small.m --json")[1])["nodes"] == 3


def test_a_voltage_level_is_kept_and_a_case_is_refused_before_the_work(netred):
    kept = json.loads(netred("reduce case118 --method kron --keep voltage=345 --json")[1])["details"]["kept"]
    assert kept == ["8", "9", "10", "26", "30", "38", "63", "64", "65", "68", "81"]
    assert netred("reduce case14 --method balanced --nodes 3 --out small.m")[:2] == (2, "")
