import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "tuning.ipynb"


def test_the_notebook_runs_and_shows_a_table_and_a_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    notebook = nbformat.read(NOTEBOOK, 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        out.data["text/html"]
        for c in notebook.cells
        for out in c.get("outputs", ())
        if "data" in out
    ]
    assert "0 violations" in shown[0]
    assert "% better than the start" in shown[0]
    assert "<table>" in shown[0]
    assert "data:image/png" in shown[0]
    assert "<th>kp</th>" in shown[1]
