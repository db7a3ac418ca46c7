import json
import subprocess
import sys

import pytest
import scipy.io

from reduction.cli import main


@pytest.fixture
def netred(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def test_verify_confirms_a_reduction(netred):
    code, out, _ = netred("reduce case118 --nodes 10 --inputs 17,80 --out reduced.mat --json")
    assert code == 0
    checked = json.loads(netred("verify case118 reduced.mat --inputs 17,80 --json")[1])
    for norm in ("h2", "hinf"):
        assert checked[norm]["error"] == pytest.approx(json.loads(out)[norm]["error"], rel=1e-9)
    assert set(scipy.io.loadmat("reduced.mat")["partition"].ravel()) == set(range(1, 11))
    assert netred("verify case118 reduced.mat")[0] == 2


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
