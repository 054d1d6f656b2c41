"""The public surface as lines of text. Run as a script, it prints them."""

import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path

import msgspec
import typer.main
from pydantic import BaseModel

from tubewatch.station import cli
from tubewatch.station.rig import Rig, kinds
from tubewatch.stream import schemas

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
# A method is public if the reference lists it with its class.
METHODS = {
    item[1]: re.findall(r"`\.(\w+)\(", item[2]) for item in re.finditer(r"^- `(\w+)(.*(?:\n  .*)*)", REFERENCE, re.M)
}
# Arguments that only the station itself gives.
PRIVATE = (
    "drivers.Bench(checking:",
    "station.Frames(",
    "stream.Reply(setup:",
    "stream.State(masters:",
    "stream.State(versions:",
)


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
            yield f"{name}({parameter.name}: {where}{'' if parameter.default is parameter.empty else ', optional'})"


def python(name, thing):
    yield name
    is_record = inspect.isclass(thing) and (issubclass(thing, msgspec.Struct) or dataclasses.is_dataclass(thing))
    is_built = inspect.isfunction(vars(thing).get("__init__")) and not getattr(thing, "_is_protocol", False)
    if is_record or is_built or not inspect.isclass(thing):
        yield from parameters(name, thing)
    for key in METHODS[name.rpartition(".")[2]] if inspect.isclass(thing) else ():
        yield from python(f"{name}.{key}", getattr(thing, key))


def keys(path, annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from keys(f"{path}.{field.alias or name}", field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys(path, inner)


def rig_keys():
    yield from keys("rig", Rig)
    tables = {"method": kinds.METHODS, "camera": kinds.CAMERAS, "meter": kinds.METERS, "valve": kinds.VALVES}
    for table, choices in tables.items():
        for kind, place in choices.items():
            module, name = place.split(":")
            yield from keys(f"rig.{table}:{kind}", getattr(importlib.import_module(f"tubewatch.{module}"), name))


def surface():
    for layer in ("estimators", "stream", "drivers", "station"):
        package = importlib.import_module(f"tubewatch.{layer}")
        for name in package.__all__:
            lines = python(f"{layer}.{name}", getattr(package, name))
            yield from (line for line in lines if not line.startswith(PRIVATE))
    for name, command in typer.main.get_command(cli.application()).commands.items():
        yield from (f"tubewatch {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from rig_keys()
    for table in ("RESULTS", "EVENTS"):
        yield from (f"{table.lower()}.{field.name}: {field.type}" for field in getattr(schemas, table))


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
