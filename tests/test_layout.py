import ast
import functools
import graphlib
import tomllib

import pytest

from support.shared import ROOT

MAY_IMPORT = {
    "estimators": set(),
    "stream": set(),
    "drivers": {"stream"},
    "dashboard": {"stream"},
    "station": {"estimators", "stream", "drivers", "dashboard"},
}

ROOMS = (
    ("rig", "radiometry", "measurement"),
    ("verdicts", "methods"),
    ("inspection", "quality"),
    ("sources", "alarms", "outputs", "reports", "planning"),
    ("monitor", "offline", "check"),
    ("processes",),
    ("commands",),
    ("cli",),
)
"""The rows of `station/`. Each room imports only from rows above its own."""
ROW = {room: row for row, rooms in enumerate(ROOMS) for room in rooms}


@functools.cache
def imports(path):
    """The dotted names that a source file imports, with relative ones made absolute."""
    return tuple(_imports(path))


def _imports(path):
    package = ["tubewatch", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    allowed = MAY_IMPORT[layer] | {layer}
    found = [(path, name) for path in (ROOT / layer).rglob("*.py") for name in imports(path)]
    assert found
    assert [(p, name) for p, name in found if name.startswith("tubewatch.") and name.split(".")[1] not in allowed] == []


def test_every_part_of_the_station_has_a_room():
    station = ROOT / "station"
    assert {path.relative_to(station).parts[0].removesuffix(".py") for path in station.rglob("*.py")} == {
        *ROW,
        "__init__",
    }


@pytest.mark.parametrize("room", ROW)
def test_a_room_imports_only_from_rows_above_its_own(room):
    paths = [*(ROOT / "station").glob(f"{room}.py"), *(ROOT / "station" / room).rglob("*.py")]
    used = {name.split(".")[2] for path in paths for name in imports(path) if name.startswith("tubewatch.station.")}
    assert {other for other in used - {room} if ROW[other] >= ROW[room]} == set()


def test_no_modules_import_each_other_in_a_cycle():
    """Imports inside functions and for type checking count too."""
    modules = {
        ".".join(["tubewatch", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): path
        for layer in MAY_IMPORT
        for path in (ROOT / layer).rglob("*.py")
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)} & modules.keys()
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == modules.keys()


def test_estimators_touch_no_sockets_files_or_rigs():
    # kernel_cache.py only looks after Numba's cache of compiled code.
    paths = [path for path in (ROOT / "estimators").rglob("*.py") if path.name != "kernel_cache.py"]
    used = {name.split(".")[0] for path in paths for name in imports(path)}
    assert not used & {"zmq", "socket", "pathlib", "pydantic", "tomllib", "pyarrow"}


def test_nothing_is_pickled():
    assert not any(
        name.split(".")[0] == "pickle"
        for layer in MAY_IMPORT
        for p in (ROOT / layer).rglob("*.py")
        for name in imports(p)
    )


def test_every_subpackage_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in (*MAY_IMPORT, "replay_data") for path in (ROOT / layer).rglob("*.py")}
    assert sorted(listed) == sorted(".".join(["tubewatch", *folder.relative_to(ROOT).parts]) for folder in folders)
    assert all((folder / "__init__.py").exists() for folder in folders)


def test_the_examples_stay_under_five_megabytes():
    assert sum(path.stat().st_size for path in (ROOT / "replay_data").rglob("*") if path.is_file()) < 5e6
