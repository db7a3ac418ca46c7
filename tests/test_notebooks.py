"""The notebooks run, and hold the outputs that `make notebooks` stores."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MOST_BYTES = 150_000

pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def shown(notebook):
    """The kinds of thing that each cell displays."""
    return [[sorted(out.data) for out in cell.get("outputs", []) if "data" in out] for cell in notebook.cells]


def test_a_notebook_runs_from_a_fresh_kernel_and_shows_what_it_stores(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored = shown(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert shown(notebook) == stored, "run `make notebooks`"


def test_a_notebook_stores_one_clean_run_with_a_plot(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"] == []
    assert not any(cell.metadata for cell in notebook.cells)
    texts = [output.get("text") or output.data["text/plain"] for output in outputs]
    assert re.findall(r"(?<!\w)/\w+/\w+\S*|[A-Z]:\\\w+| at 0x\w+", "\n".join(texts)) == []
    assert path.stat().st_size < MOST_BYTES
