"""Outputs that lie inside inputs."""

import pytest

import scene_unmix as su
from scene_unmix.storage import Location
from scene_unmix.storage.outputs import check_output


@pytest.fixture(params=["disk", "memory"])
def root(request, tmp_path):
    return Location(tmp_path if request.param == "disk" else f"memory://{tmp_path.name}")


def check(output, source):
    check_output(output, overwrite=True, is_ours=lambda _: True, what="result", inputs=[source])


@pytest.mark.parametrize(("store", "mark"), [("a.zarr", "zarr.json"), ("a", ".zgroup")])
def test_nothing_is_written_inside_an_input_store(root, store, mark):
    (root / store / mark).write_bytes(b"{}")
    with pytest.raises(su.UnmixError, match="inside the input"):
        check(root / store / "new" / "maps.zarr", root / store)
    check(root / f"{store}2.zarr", root / store)


def test_a_folder_of_inputs_takes_new_files_and_keeps_those_it_has(root):
    (root / "field" / "old.csv").write_bytes(b"1")
    check(root / "field" / "new.csv", root / "field")
    with pytest.raises(su.UnmixError, match="replace the input"):
        check(root / "field" / "old.csv", root / "field")


def test_a_file_that_a_pattern_matches_is_an_input(tmp_path):
    (old := Location(tmp_path / "old.csv")).write_bytes(b"1")
    check(old, Location(tmp_path / "*.sli"))
    with pytest.raises(su.UnmixError, match="replace the input"):
        check(old, Location(tmp_path / "**" / "*.csv"))
