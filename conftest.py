"""Set-up shared by the tests and the examples in docstrings."""

import os

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _examples_write_to_an_empty_folder(request):
    if isinstance(request.node, pytest.DoctestItem) or request.path.name == "test_docs.py":
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
