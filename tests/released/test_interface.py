"""All that a release offered is still there. Additions pass, unless they break an old call."""

import pytest

import scene_unmix as su
from scene_unmix import synthetic
from tests.released import recording


def losses(released, today, where=""):
    """List what a record has, and today's description lacks or has changed."""
    if isinstance(released, list):
        return [f"{where}: {item} is gone" for item in released if item not in today]
    if not isinstance(released, dict):
        return [] if released == today else [f"{where} was {released}, and is now {today}"]
    found = [f"{where}/{key} is gone" for key in released if key not in today]
    for key, item in today.items():
        if key in released:
            found += losses(released[key], item, f"{where}/{key}")
        elif isinstance(item, dict) and item.get("required") is True:
            found.append(f"{where}/{key} is new, and must be given")
    return found


def test_functions_classes_and_methods_keep_their_arguments(interface):
    assert losses(interface["python"], recording.describe_python()) == []


def test_the_next_record_will_hold_every_generator():
    assert {f"synthetic.{name}" for name in synthetic.__all__} <= set(recording.describe_python())


def test_a_selection_keeps_its_fields(interface):
    assert losses(interface["selection"], recording.describe_selection()) == []


def test_commands_keep_their_flags(interface):
    assert losses(interface["flags"], recording.describe_flags()) == []


@pytest.mark.usefixtures("truth")
@pytest.mark.parametrize("name", recording.JSON_COMMANDS)
def test_json_keeps_its_keys_and_their_types(interface, name):
    assert losses(interface["json"][name], recording.describe_json(name)) == []


@pytest.mark.usefixtures("truth")
@pytest.mark.parametrize("name", recording.GEOTIFFS)
def test_a_geotiff_keeps_each_band_at_its_number(interface, name):
    recording.run("today.tif", recording.GEOTIFFS[name])
    released = interface["bands"][name]
    assert recording.band_names("today.tif")[: len(released)] == released


@pytest.mark.usefixtures("truth")
def test_name_from_keeps_the_option_that_no_signature_shows():
    found, library = su.read_library("found.csv"), su.read_library("truth.csv")
    unnamed = found.assign_coords(endmember=["a", "b", "c"])
    assert unnamed.unmix.name_from(library, max_angle=1e-6).endmember.values.tolist() == [*"abc"]
    named = unnamed.unmix.name_from(library, max_angle=20)
    assert set(named.endmember.values) == set(library.endmember.values)


def released_function(scene, output=None, *, seed=0, **options): ...


@pytest.mark.parametrize(
    ("today", "loss"),
    [
        (lambda scene, output=None, *, seed=0, **others: ..., None),
        (lambda scene, output=None, maps=None, *, crs=None, seed=0, **options: ..., None),
        (lambda scene, output=None, seed=0, **options: ..., None),
        (lambda scene, output=None, **options: ..., "/seed is gone"),
        (lambda scene, output=None, *, seed=0: ..., "/** is gone"),
        (lambda cube, output=None, *, seed=0, **options: ..., "/scene is gone"),
        (lambda scene, /, output=None, *, seed=0, **options: ..., "/scene/by_name is gone"),
        (lambda scene, *, output=None, seed=0, **options: ..., "/output/position is gone"),
        (lambda scene, maps=None, output=None, *, seed=0, **options: ..., "was 1, and is now 2"),
        (lambda scene, output=None, *, seed=1, **options: ..., "default was 0, and is now 1"),
        (lambda scene, output=None, *, crs, seed=0, **options: ..., "/crs is new"),
    ],
)
def test_the_comparison_passes_additions_and_names_losses(today, loss):
    found = losses(*map(recording.describe_arguments, (released_function, today)))
    assert loss in "\n".join(found) if loss else found == []
