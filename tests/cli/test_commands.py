import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import scene_unmix as su
from scene_unmix.cli import app
from scene_unmix.cli.options import StorageOptions
from scene_unmix.libraries.writing import write_library
from scene_unmix.pipeline.jobs import unmixing
from scene_unmix.storage import Location
from scene_unmix.synthetic import make_scene

TRUTH = make_scene((30, 40), n_bands=24, n_endmembers=3)
COMMAND = [sys.executable, "-m", "scene_unmix"]


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH[["reflectance"]].to_zarr("scene.zarr", zarr_format=2)
    names = ["[bold]grass[/x]", ":leaves:", "water"]
    write_library(TRUTH.spectra.assign_coords(endmember=names), Location("library.csv"))


def call(line, exit_code=0):
    outcome = CliRunner().invoke(app, line.split())
    assert outcome.exit_code == exit_code, outcome.output
    return outcome


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    for arguments in (["--help"], ["run", "--help"]):
        command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
        shown = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
        assert "typer" in imported
        assert not imported & {"numba", "matplotlib", "distributed", "rasterio"}


@pytest.mark.parametrize("command", ["", "run", "report"])
def test_a_flag_is_shown_without_a_value(command):
    shown = call(f"{command} --help").stdout
    assert "--help" in shown
    assert "bool" not in shown.lower()


def test_run_prints_a_table_in_which_names_stay_text():
    outcome = call("run scene.zarr -o result.zarr --library library.csv")
    result = su.open_result("result.zarr")
    for name, share in zip(result.endmember.values, result.attrs["shares"], strict=True):
        assert any(name in line and f"{share:.1%}" in line for line in outcome.stdout.splitlines())
    verdict, *lines = outcome.stdout.splitlines()
    assert verdict.startswith("Verdict: good")
    for index, share in enumerate(result.attrs["cover_shares"]):
        assert f"{share:.1%}" in lines[3 + index]
    assert "[bold]grass[/x]" in outcome.stdout
    assert ":leaves:" in outcome.stdout
    assert "with 2" in outcome.stdout
    assert "--brightness free" not in outcome.stdout
    assert "Mapping" in outcome.stderr
    assert "Mapping" not in outcome.stdout


def test_a_shaded_scene_gets_the_hint_unless_brightness_is_free():
    shade = 0.4 + 0.6 * (TRUTH.x - TRUTH.x.min()) / (TRUTH.x.max() - TRUTH.x.min())
    (TRUTH.reflectance * shade).to_dataset(name="shaded").to_zarr("shaded.zarr", zarr_format=2)
    line = "run shaded.zarr -o result.zarr --n-endmembers 3 --overwrite"
    assert "--brightness free" in call(line).stdout
    assert "--brightness free" not in call(f"{line} --brightness free").stdout


def test_options_reach_the_job_and_json_is_all_that_is_printed():
    west, south, east, north = TRUTH.rio.bounds()
    outcome = call(
        "run scene.zarr -o result.zarr --json --n-endmembers 2 --seed 7 --sample-size 200 "
        "--uncertainty --brightness free --zarr-format 2 --exclude-wavelengths 300-500 "
        f"--bbox {west} {south} {(west + east) / 2} {north} --save-endmembers found.csv"
    )
    summary, result = strict_json(outcome.stdout), su.open_result("result.zarr")
    assert (summary["seed"], summary["sample_size"], summary["width"]) == (7, 200, 20)
    assert summary["complete"] is True
    assert [item["row"] for item in summary["endmembers"]] == result.row.values.tolist()
    assert summary["verdict"] == result.attrs["verdict"]
    shares = dict(zip(result.material.values, result.attrs["cover_shares"], strict=True))
    assert {item["name"]: item["share"] for item in summary["materials"]} == shares
    assert {"abundance_std", "brightness"} < set(result)
    assert result.wavelength.min() > 500
    assert Path("result.zarr/.zgroup").exists()
    assert su.read_library("found.csv").values == pytest.approx(result.spectra.values)


def test_a_library_in_percent_is_refused_and_then_scaled():
    write_library(TRUTH.spectra * 100, Location("percent.csv"))
    line = "run scene.zarr -o result.tif --endmembers percent.csv --json"
    assert "--endmember-scale 0.01" in call(line, 2).stderr
    assert strict_json(call(f"{line} --endmember-scale 0.01").stdout)["mean_rmse"] < 0.02


def test_a_librarys_own_columns_do_not_replace_the_names_and_shares():
    labels = {"name": ("endmember", ["a", "a", "b"]), "share": ("endmember", ["x", "y", "z"])}
    write_library(TRUTH.spectra.assign_coords(labels), Location("labelled.sli"))
    outcome = call("run scene.zarr -o result.zarr --endmembers labelled.sli --json")
    first = strict_json(outcome.stdout)["endmembers"][0]
    share = su.open_result("result.zarr").attrs["shares"][0]
    assert first == {"name": "vegetation", "share": share, "name_label": "a", "share_label": "x"}


def test_the_name_of_a_class_sends_no_control_code_to_the_terminal():
    Path("places.csv").write_text("row,col,kind\n15,20,a\x1b[2Jb\n15,21,soil\n15,22,soil\n")
    outcome = call("spectra scene.zarr --places places.csv --classes kind -o picked.csv")
    assert outcome.stdout.splitlines()[-1] == "a?[2Jb: 1, soil: 2"


def test_info_convert_and_report():
    assert "EPSG:32632" in call("info scene.zarr").stdout
    call("convert scene.zarr -o copy.zarr --exclude-wavelengths 300-500")
    assert strict_json(call("info copy.zarr --json").stdout)
    assert su.open_scene("copy.zarr").wavelength.min() > 500
    call("run copy.zarr -o result.zarr --endmembers library.csv")
    call("report result.zarr -o report.html --scene copy.zarr")
    assert ":leaves:" in Path("report.html").read_text()
    assert "--overwrite" in call("report result.zarr -o report.html", 2).stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run missing.tif -o out.zarr", "missing.tif"),
        ("run scene.zarr -o out.png", ".zarr or .tif"),
        ("run scene.zarr -o scene.zarr --overwrite", "input"),
        ("run scene.zarr -o out.zarr --n-endmembers 0", "endmembers"),
        ("run scene.zarr -o out.zarr --brightness dim", "dim"),
        ("run scene.zarr -o out.zarr --workers 0", "--workers"),
        ("run scene.zarr -o out.zarr --endmembers library.csv --n-endmembers 2", "Leave out"),
        ("run scene.zarr -o out.zarr --endmember-scale 2", "--endmembers"),
        ("run scene.zarr -o out.zarr --library missing.csv", "missing.csv"),
        ("run scene.zarr -o out.zarr --save-endmembers out.xlsx", ".csv"),
        ("run scene.zarr -o out.zarr --save-endmembers library.csv", "--overwrite"),
        ("run scene.zarr -o out.zarr --storage-option hunter2", "KEY=VALUE"),
        ("info missing.tif --json", "missing.tif"),
        ("report scene.zarr -o out.html", "not a result"),
    ],
)
def test_bad_input_gets_exit_2_and_one_message(line, cause):
    outcome = call(line, 2)
    (message,) = outcome.stderr.splitlines()
    assert cause in message
    assert "hunter2" not in message
    assert not outcome.stdout
    assert not list(Path().glob("out*"))


def test_a_bug_gets_exit_1_and_a_traceback_with_no_secret(monkeypatch):
    def fail(*_, storage_options, **__):
        raise RuntimeError(f"https://host.invalid/a.tif?token={'hunter' + '2'} {storage_options}")

    monkeypatch.setattr(unmixing, "unmix", fail)
    outcome = call("run scene.zarr -o out.zarr --storage-option secret=swordfish", 1)
    assert "Traceback" in outcome.stderr
    assert "hunter2" not in outcome.output
    assert "swordfish" not in outcome.output


def test_storage_options_are_typed_and_only_inputs_are_anonymous():
    options = StorageOptions("http://store.invalid", True, ["requester_pays=true", "key=12345"])
    expected = {"endpoint_url": "http://store.invalid", "requester_pays": True, "key": "12345"}
    assert options.for_output() == expected
    assert options.for_input() == {**expected, "anon": True}


def test_an_error_on_a_worker_is_one_message():
    next(Path("scene.zarr/reflectance").glob("0*")).write_bytes(b"not a chunk")
    command = [*COMMAND, "run", "scene.zarr", "-o", "result.zarr", "--workers", "1"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 2
    (message,) = outcome.stderr.splitlines()
    assert "scene.zarr" in message


@pytest.mark.parametrize("cluster", [[], ["--workers", "2"]], ids=["threads", "workers"])
def test_ctrl_c_stops_cleanly_and_the_same_command_resumes(cluster):
    arguments = ["run", "scene.zarr", "-o", "result.zarr", "--endmembers", "library.csv"]
    running = subprocess.Popen(
        [*COMMAND, *arguments, "--tile-size", "3", *cluster],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background ignores the signal, and the command would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while running.poll() is None and not list(Path().glob("result.zarr/_progress/tiles/*/[0-9]*")):
        time.sleep(0.01)
    os.killpg(running.pid, signal.SIGINT)  # As a terminal does, to the workers too.
    said = running.communicate()[1]
    assert running.returncode == 130
    assert "Traceback" not in said
    assert "same command" in said.splitlines()[-1]

    assert "Resuming" in call(" ".join(arguments)).stderr
    expected = su.unmix("scene.zarr", endmembers="library.csv")
    xr.testing.assert_equal(su.open_result("result.zarr").compute(), expected)


def test_info_tells_of_every_input_and_is_brief():
    scene = TRUTH.reflectance.assign_coords(band_name=("band", [f"{n:x>120}" for n in range(24)]))
    for year, offset in ((2021, 0), (2023, -0.1)):
        packing = {"dtype": "u2", "scale_factor": 1e-4, "add_offset": offset, "_FillValue": year}
        scene.to_netcdf(f"{year}-07-01.nc", encoding={scene.name: packing})
    lines = call("info 20*.nc --by-date").stdout.splitlines()
    shown = {name: [x[16:] for x in lines if x.startswith(name)] for name in ("Size", "Stored as")}
    assert shown["Size"][0].startswith("2 inputs of 30 rows × 40 columns")
    assert [text.split()[4] for text in shown["Stored as"]] == ["0", "-0.1"]
    assert "No data         2021, 2023" in lines
    assert [len(line) for line in lines if line.startswith("Band names")] == [88]
