import pytest

from reduction.cli import main


@pytest.fixture
def netred(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its exit code and its two streams."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run
