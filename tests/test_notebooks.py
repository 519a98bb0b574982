from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


def execute(name, folder, setting=""):
    """Run a notebook in an empty folder. Give the text that it showed, and how many pictures."""
    notebook = nbformat.read(FOLDER / name, as_version=4)
    next(cell for cell in notebook.cells if cell.cell_type == "code").source += f"\n{setting}"
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "\n".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    return text, sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.fixture(autouse=True)
def inline_pictures_and_no_cloud(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # For the reason given in conftest.py.


def test_notebooks_are_stored_without_outputs():
    notebooks = [nbformat.read(path, as_version=4) for path in FOLDER.glob("*.ipynb")]
    assert len(notebooks) == 4
    assert not any(cell.get("outputs") for notebook in notebooks for cell in notebook.cells)


def test_scene_to_maps(tmp_path):
    text, pictures = execute("1_scene_to_maps.ipynb", tmp_path)
    assert pictures == 8
    assert "forest" in text
    assert "Verdict: good" in text
    assert "The explorer of a result" in text
    assert "Mapping: " in text
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"maps.zarr", "maps.html", "maps.tif", "endmembers.csv"}


def test_glup_and_nglup(tmp_path):
    text, pictures = execute("2_glup_and_nglup.ipynb", tmp_path, "RUNS = 1")
    assert pictures == 4
    assert "Endmembers: [0 1 2]" in text
    assert "Default: 5 endmembers" in text


def test_cluster_and_bucket(tmp_path):
    text, pictures = execute("3_cluster_and_bucket.ipynb", tmp_path)
    assert pictures == 4
    assert "This result is unfinished" in text
    assert "Rechecking" in text


def test_catalogue_to_change(tmp_path):
    text, pictures = execute("4_catalogue_to_change.ipynb", tmp_path)
    assert pictures == 3
    assert "(time: 6, material: 4, y: 90, x: 120)" in text
    assert "common_area_m2" in text
