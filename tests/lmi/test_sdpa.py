import gzip
import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import lmi
from reduction.cli import main

SMALL = Path(__file__).with_name("small.dat-s")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_and_its_declaration_agree(tmp_path, encoding):
    (tmp_path / "a").write_text(SMALL.read_text(), encoding=encoding, newline="\r\n")
    problem = lmi.read_sdpa(tmp_path / "a")
    assert lmi.solve(problem)["x"] == pytest.approx([2, 0.5], rel=1e-6)
    assert lmi.solve(problem.declare()).objective == pytest.approx(2.5, rel=1e-6)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        (2, "two"),
        (3, "1.5"),
        (4, "2 0"),
        (5, "1 1 1"),
        (5, "1 1e"),
        (6, "0 1 1 3 1"),
        (6, "0 3 1 1 1"),
        (7, "0 1 2 1 5"),
        (8, "3 1 1 1 1"),
        (9, "1 2 1 1 nan"),
        (10, "2 1 2 2"),
    ],
)
def test_a_malformed_file_gets_its_line(tmp_path, line, text):
    lines = SMALL.read_text().splitlines()
    lines[line - 1] = text
    (tmp_path / "a").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=f"line {line}:"):
        lmi.read_sdpa(tmp_path / "a")


def test_a_gzipped_file(tmp_path):
    (path := tmp_path / "a.dat-s.gz").write_bytes(gzip.compress(SMALL.read_bytes()))
    assert lmi.solve(lmi.read_sdpa(path)).objective == pytest.approx(2.5, rel=1e-6)
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(ValueError, match="damaged gzip"):
        lmi.read_sdpa(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"# a comment\nVER\n3\n", "CBF"),
        (b"MATLAB 5.0 MAT-file", "SeDuMi"),
        (b"* a comment\nNAME afiro\nROWS\n", "MPS"),
        (b"PK\x03\x04", "archive"),
    ],
)
def test_another_format_is_named(tmp_path, content, name):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(ValueError, match=name):
        lmi.read_sdpa(tmp_path / "a")


@pytest.mark.filterwarnings("ignore")
def test_an_export_keeps_its_optimum(tmp_path):
    X, x = lmi.symmetric("X", 2), cp.Variable(2, name="x")
    objective = cp.trace(np.array([[2.0, 1], [1, 2]]) @ X) + np.array([3, 4]) @ x + 1
    path = str(tmp_path / "a.dat-s")
    lmi.write_sdpa(
        lmi.maximize(objective, cone=lmi.psd(X), unit=cp.trace(X) == 1, disc=cp.norm(x) <= 1), path
    )
    assert lmi.solve(lmi.read_sdpa(path)).objective == pytest.approx(-9, rel=1e-6)
    sdpap = pytest.importorskip("sdpap")
    info = sdpap.solve(*sdpap.importsdpa(path), {"print": "no"})[2]
    assert abs(info["primalObj"]) == pytest.approx(9, rel=1e-4)


def test_the_commands(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, capsys.readouterr().out

    code, output = run("solve", str(SMALL), "--json")
    assert code == 0 and json.loads(output)["objective"] == pytest.approx(2.5, rel=1e-6)
    assert run("solve", str(SMALL), "--solver", "nothing")[0] == 2
    assert run("solve", str(SMALL), "--time-limit", "0")[0] == 1
    assert {"clarabel", "scs"} <= {
        s["name"] for s in json.loads(run("solvers", "--json")[1]) if s["available"]
    }
