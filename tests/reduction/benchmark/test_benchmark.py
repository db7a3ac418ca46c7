import json
import os
from functools import partial
from pathlib import Path

import pytest

from reduction.benchmark.cases import Case, family_cases
from reduction.benchmark.report import summarize
from reduction.benchmark.runs import read_rows, run_benchmark
from reduction.cli import main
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
