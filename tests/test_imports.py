import ast
from pathlib import Path

import pytest

import scene_unmix

ROOT = Path(scene_unmix.__file__).parent
# Each part of the package may import itself and those before it.
ORDER = [
    *("_version", "errors", "solvers", "endmembers", "io", "synthetic", "pipeline", "viz"),
    *("demo", "accessor", "cli", "__init__", "__main__"),
]


def imports(part):
    """Give the dotted name of all that a part imports, even inside functions."""
    for path in [*ROOT.glob(f"{part}.py"), *ROOT.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_has_its_place():
    parts = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert parts == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_imports_point_one_way(part):
    used = {name.split(".")[1] for name in imports(part) if name.startswith("scene_unmix.")}
    assert used <= set(ORDER[: ORDER.index(part) + 1])


@pytest.mark.parametrize("part", ["solvers", "endmembers"])
def test_the_numerical_core_knows_only_arrays(part):
    libraries = {name.split(".")[0] for name in imports(part)}
    assert not libraries & {"dask", "distributed", "xarray"}
