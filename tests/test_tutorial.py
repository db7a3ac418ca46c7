"""The tutorial works word for word, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pytest

from reduction.cli import main

PAGE = (Path(__file__).parent.parent / "docs" / "tutorial.md").read_text("utf-8")
NUMBER = r"\d+(?:\.\d+)?(?:e-\d+)?"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def assert_same(printed, shown):
    """Descents end a little apart on other processors, which may change a last digit."""
    printed, shown = (" ".join(re.sub(r" in [\d.]+ s\n", " ", text).split()) for text in (printed, shown))
    assert re.sub(NUMBER, "#", printed) == re.sub(NUMBER, "#", shown)
    for found, expected in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown), strict=True):
        digits = len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), rel=0.01, abs=1.01 * 10**-digits * bool(digits))


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("house.csv").write_text(*blocks("csv"))
    for block in blocks("console"):
        command, _, shown = block.partition("\n")
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(command.removeprefix("$ netred ")))
        assert_same(capsys.readouterr().out, shown)
    assert {path.name for path in tmp_path.iterdir()} == {
        "house.csv",
        "cells.csv",
        "small.mat",
        "report.html",
    }
    exec(*blocks("python"), {})
    assert_same(capsys.readouterr().out, *blocks("text"))
