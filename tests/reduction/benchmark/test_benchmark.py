import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import lmi
from lmi.solvers import catalogue
from reduction.benchmark.cases import Case, family_cases
from reduction.benchmark.report import summarize
from reduction.benchmark.runs import Unfinished, read_rows, run_benchmark
from reduction.cli import main
from reduction.cli.executors import open_executor
from reduction.errors import InputError

SMALL = Path(__file__).parents[2] / "lmi" / "small.dat-s"


def test_outcomes_are_told_apart_and_a_cut_file_resumes(tmp_path):
    cases = [*family_cases(["gramian", "diagonal-gramian"], [3]), Case("dies", 1, partial(os._exit, 3))]
    path, ran = tmp_path / "rows.jsonl", []
    rows = run_benchmark(cases, ["route"], path=path)
    assert [row["status"] for row in rows] == ["solved", "skipped", "crashed"]
    path.write_bytes(path.read_bytes()[:-20])
    assert run_benchmark(cases, ["route"], path=path, progress=ran.append) == rows == read_rows(path)
    assert [row["problem"] for row in ran] == ["dies"]
    assert run_benchmark(cases[:1], ["route"], time_limit=1e-9)[0]["status"] == "timeout"


def test_another_file_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(InputError, match="line 1"):
        run_benchmark([], path=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "my notes"


def test_rates_and_means():
    row = read_rows(Path(__file__).with_name("format1.jsonl"))[0] | {"compile_seconds": 0, "expected": 2.0}
    rows = [
        row | {"problem": "a", "objective": 2.0, "solve_seconds": 0.9},
        row | {"problem": "b", "objective": 2.1, "solve_seconds": 1.9},
        row | {"problem": "c", "status": "timeout", "time_limit": 3.9},
        row | {"problem": "d", "status": "skipped"},
    ]
    (line,) = summarize(rows)
    assert (line["success"], line["correct"], line["mean_seconds"]) == pytest.approx((2 / 3, 1 / 2, 1.9))


def test_a_folder_on_a_dask_cluster(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "small.dat-s").write_bytes(SMALL.read_bytes())
    (tmp_path / "optimal.csv").write_text("name,optimal\nsmall,2.5\n")
    options = ["--solvers", "clarabel", "--out", str(tmp_path / "rows.jsonl"), "--json"]
    cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
    with cluster, pytest.raises(SystemExit) as stop:
        main(["bench", str(tmp_path), "--scheduler", cluster.scheduler_address, *options])
    assert stop.value.code == 0
    assert json.loads(capsys.readouterr().out)["summary"][0]["correct"] == 1
    assert (tmp_path / "rows.png").read_bytes().startswith(b"\x89PNG")


OWN = """
import cvxpy as cp, numpy as np, lmi

def top(size):
    t = cp.Variable(name="t")
    return lmi.minimize(t, top=lmi.psd(t * np.eye(size) - np.ones((size, size))))

FAMILIES, ANSWERS = {"Top": top}, {"Top": lambda size: size}
"""


def bench(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["bench", *map(str, arguments)])
    return stop.value.code, capsys.readouterr()


def test_a_users_family_under_two_settings_of_one_solver(tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN)
    solvers = "clarabel,Clarabel:max_iter=1:retry=false"
    code, output = bench(
        capsys, tmp_path / "own.py", "--sizes", 3, "--solvers", solvers, "--out", tmp_path / "r", "--json"
    )
    full, cut = json.loads(output.out)["rows"]
    assert code == 0 and (full["problem"], full["expected"], full["status"]) == ("Top", 3, "solved")
    assert (cut["contestant"], cut["status"]) == ("clarabel:max_iter=1:retry=false", "unverified")
    assert len(full["dimacs"]) == 6 and max(map(abs, full["dimacs"])) < 1e-8 < max(map(abs, cut["dimacs"]))


@pytest.mark.parametrize(
    ("text", "solvers", "cause"),
    [
        ("x = 1", "auto", "must define FAMILIES"),
        ("\n1 / 0", "auto", "line 2: ZeroDivisionError"),
        (OWN, "scs:alhpa=1", "did you mean: alpha"),
        (OWN, "scs:alpha", "name=value"),
        (OWN, "auto:alpha=1", "needs a named solver"),
        (OWN, "auto:reformulate=no", "true or false"),
    ],
)
def test_a_bad_file_or_setting_is_refused(tmp_path, capsys, text, solvers, cause):
    (tmp_path / "own.py").write_text(text)
    code, output = bench(capsys, tmp_path / "own.py", "--solvers", solvers, "--out", tmp_path / "r")
    assert code == 2 and cause in output.err


def test_a_skipped_run_is_made_once_its_solver_is_usable(tmp_path, monkeypatch):
    (case,) = (case for case in family_cases(["bank"], []) if case.name == "max-cut-cycle-5")
    path = tmp_path / "rows.jsonl"
    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "_obstacle", lambda module, package: "not installed")
        for _ in range(2):
            assert run_benchmark([case], ["scs"], path=path)[0]["status"] == "skipped"
    assert path.read_text().count("\n") == 1
    (row,) = run_benchmark([case], ["scs"], path=path)
    assert row["objective"] == pytest.approx(25 / 8 + 5**1.5 / 8, rel=1e-6) and read_rows(path) == [row]


def test_a_registered_solver_reaches_the_process_of_its_run(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    lmi.register_solver("zeros", lambda A, b, c, cones: ("inaccurate", 0 * c, 0 * b))
    (row,) = run_benchmark(family_cases(["gramian"], [2]), ["zeros:retry=false"])
    assert (row["claimed"], row["status"]) == ("inaccurate", "unverified")


@pytest.mark.parametrize("version", [1, 2])
def test_stored_rows_open_whole_and_resume(tmp_path, version):
    stored = Path(__file__).with_name(f"format{version}.jsonl").read_text()
    (tmp_path / "rows").write_text(stored)
    rows = run_benchmark(family_cases(["gramian"], [3]), ["clarabel"], path=tmp_path / "rows")
    assert rows == [{"dimacs": None, "reformulation": None} | json.loads(stored)]
    assert (tmp_path / "rows").read_text() == stored


def test_a_lost_scheduler_leaves_the_finished_rows(tmp_path):
    pytest.importorskip("distributed")
    script = (
        "import distributed, time\n"
        "cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol='tcp',"
        " host='127.0.0.1', dashboard_address=None)\n"
        "print(cluster.scheduler_address, flush=True); time.sleep(120)"
    )
    cases, path = family_cases(["gramian"], range(2, 9)), tmp_path / "rows.jsonl"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as cluster:
        try:
            lost = pytest.raises(Unfinished, match=r"went away.*again to resume")
            with open_executor(cluster.stdout.readline().strip(), 1) as executor, lost as stop:
                run_benchmark(
                    cases, ["route"], path=path, executor=executor, progress=lambda _: cluster.kill()
                )
        finally:
            cluster.kill()
    assert 0 < len(stop.value.rows) < len(cases) and read_rows(path) == stop.value.rows
