"""Writes the generated parts of docs/reference/ from the code. Run it after changing a key, flag or public name.

A page marks each part with `<!-- generated:NAME -->` and `<!-- /generated -->`, and the rest of it is left alone.
"""

import ast
import functools
import importlib
import inspect
import itertools
import re
import sys
import textwrap
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import msgspec
import tomlkit
import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tubewatch.dashboard.api import ACTIONS
from tubewatch.station import cli
from tubewatch.station.rig import Rig, kinds
from tubewatch.station.rig.secrets import Secret
from tubewatch.stream import Event, RegionResult, Result

REFERENCE = Path(__file__).parent / "reference"

_ESTIMATOR = "add_frame add_samples result reset"
PUBLIC_METHODS = {
    "Analysis": "to_dataframe curves to_xarray",
    "Frames": "to_xarray",
    **dict.fromkeys(("LockIn", "PeriodicEstimator", "FlushEstimator"), _ESTIMATOR),
    **dict.fromkeys(("CoolingCurve", "SteadyFin", "InverseEstimator"), _ESTIMATOR),
    **dict.fromkeys(("Circle", "Rectangle", "Outline"), "depth"),
    "HeatedTube": "plain_flux",
    "Radiation": "flux",
    "Tikhonov": "solve",
    "Store": "results last_result parts part events batches picture rig rig_path damage",
    "Client": "ask",
    "Subscriber": "receive",
    "Driver": "messages duration_s",
    "FramePublisher": "publish restart",
    "Link": "wait state",
    "Reporter": "stamp restart notice fault",
}
"""By class. A method that is listed here is kept for good once it has been released."""

PAGES_OWN_ROUTES = {
    "/pictures", "/api/masters", "/api/recipes/restore", "/api/study", "/api/teach", "/api/teach/parts",
    "/api/teach/propose",
}  # fmt: skip
"""The routes that only the dashboard's pages use, and that may change."""

_KINDS = {
    "camera": ("driver", kinds.CAMERAS),
    "electrical": ("driver", kinds.METERS),
    "valve": ("driver", kinds.VALVES),
    "method": ("kind", kinds.METHODS),
}
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "path", Secret: "secret"}
_NOT_CALLED = {
    "Analysis", "Frames", "Event", "RegionResult", "Reply", "Result", "State", "InputError",
    "Bench", "Camera", "Driver", "Link", "Unreachable",
}  # fmt: skip
_MOST_ARGUMENTS = 6
_SIMULATED = {"simulator", "scene", "simulated"}


@functools.cache
def _attribute_docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and attribute. Python does not keep them, so they are read from the source."""
    found = {}
    for owner in ast.parse(inspect.getsource(sys.modules[module])).body:
        for field, below in itertools.pairwise(owner.body if isinstance(owner, ast.ClassDef) else ()):
            match field, below:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[owner.name, name] = " ".join(text.split())
    return found


def description(owner: type, name: str) -> str:
    """The docstring under an attribute, in its class or the nearest base that has one."""
    for base in owner.__mro__:
        if name in inspect.get_annotations(base) and (
            text := _attribute_docstrings(base.__module__).get((base.__name__, name))
        ):
            return text
    raise LookupError(f"{owner.__module__}.{owner.__name__}.{name} needs a docstring on the line below it")


def _first_paragraph(text: str | None) -> str:
    return " ".join((text or "").split("\n\n")[0].split())


def _wrapped(text: str, indent: str = "") -> str:
    """Lines of up to 120 characters, with no break inside backquotes."""
    whole = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.fill(whole, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def _items(entries: Iterable[tuple[str, str, str]]) -> str:
    """A list of (name, note, meaning). Names of one meaning share an item, and those of one note the note too."""
    grouped: dict[str, list[tuple[str, str]]] = {}
    for name, note, meaning in entries:
        grouped.setdefault(meaning, []).append((name, note))
    lines = []
    for meaning, group in grouped.items():
        names = (
            ", ".join(f"`{name}`" for name, _ in alike) + (f" ({note})" if note else "")
            for note, alike in itertools.groupby(group, lambda each: each[1])
        )
        lines.append(_wrapped(f"- {', '.join(names)}: {meaning}", "  "))
    return "\n".join(lines)


def _options(annotation: Any) -> list[Any]:
    """The types or literal values that an annotation allows, apart from None."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _options(inner[0])
    if origin in (typing.Union, types.UnionType):
        return [option for each in inner for option in _options(each)]
    return list(inner) if origin is Literal else [] if annotation is types.NoneType else [annotation]


def _toml(value: Any) -> str:
    return f"`{tomlkit.item(list(value) if isinstance(value, tuple) else value).as_string()}`"


def _type_name(option: Any) -> str:
    if isinstance(option, str | int):
        return _toml(option)
    if typing.get_origin(option) is tuple:
        first, *rest = typing.get_args(option)
        if len(rest) == 1 and rest != [...]:
            return "pair"
        each = _type_name(_options(first)[0]).split()[0]
        return "list" if each.startswith("`") else f"list of {each}s"
    return _TYPES.get(option, "table")


def _note(field: FieldInfo, above: Iterable[FieldInfo]) -> str:
    """A key's type or choices, with its default in bold. Choices that a key `above` has shown are not repeated."""
    names = list(dict.fromkeys(map(_type_name, _options(field.annotation))))
    if field.is_required():
        return f"{', '.join(names)}; required"
    if field.default_factory or field.default in (None, ()):
        return ", ".join(names)
    default = _toml(field.default)
    if default not in names:
        return f"{', '.join(names)}; **{default}**"
    if any(other.annotation == field.annotation for other in above):
        names = [default]
    return ", ".join(f"**{name}**" if name == default else name for name in names)


def _nested(path: str, field: FieldInfo) -> tuple[str, type[BaseModel]] | None:
    """The header and the model of the table that a key holds, if it holds one."""
    for option in _options(field.annotation):
        origin, inner = typing.get_origin(option), typing.get_args(option)
        header = f"[[{path}]]" if origin is tuple else f"[{path}.NAME]" if origin else f"[{path}]"
        for model in _options(inner[0 if origin is tuple else 1]) if origin else [option]:
            if isinstance(model, type) and issubclass(model, BaseModel) and model is not Secret:
                return header, model
    return None


@dataclass(frozen=True)
class _Section:
    title: str
    level: int
    simulated: bool
    text: str


class _RigSections:
    """The rig's tables in order. A table or a key that stands in several places is described in the first."""

    def __init__(self) -> None:
        tables = filter(None, (_nested(key, field) for key, field in reversed(Rig.model_fields.items())))
        self._titles: dict[type, str] = {model: f"`{header}`" for header, model in tables}
        self._keys: dict[tuple[type, str], str] = {}
        self.sections = list(self._table(Rig, "", _Section("The top of the file", 2, False, "")))

    def _table(self, model: type[BaseModel], path: str, start: _Section, base: type = object) -> Iterator[_Section]:
        """One table and those within it. The keys of a driver's or a method's `base` stand in the section above."""
        chooser, choices = _KINDS[path] if path in _KINDS and base is object else ("", {})
        entries, elsewhere, tables, above = [], {}, [], []
        for name, field in model.model_fields.items():
            owner = next(each for each in model.__mro__ if name in inspect.get_annotations(each))
            key, meaning = field.alias or name, description(model, name)
            header, inner = _nested(f"{path}.{key}".lstrip("."), field) or ("", None)
            if key == chooser:
                entries.insert(0, (key, f"{', '.join(map(_toml, choices))}; required", meaning))
            elif issubclass(base, owner) or (base is not object and key in ("driver", "kind")):
                continue
            elif self._keys.setdefault((owner, name), start.title) != start.title:
                elsewhere.setdefault(self._keys[owner, name], []).append(f"`{key}`")
            elif inner and self._titles.setdefault(inner, f"`{header}`") == f"`{header}`":
                tables.append((key, header, inner, meaning))
            elif inner:
                entries.append((header, f"as {self._titles[inner]}", meaning))
            else:
                entries.append((key, _note(field, above), meaning))
                above.append(field)
        also = (f"It takes {', '.join(keys)} as in {title}." for title, keys in elsewhere.items())
        if text := "\n\n".join(filter(None, [_wrapped(" ".join([start.text, *also]).strip()), _items(entries)])):
            yield replace(start, text=text)
        for key, header, inner, meaning in tables:
            title = f"`{header}`" + ("" if base is object else f" for {start.title.split()[-1]}")
            simulated = start.simulated or key in _SIMULATED
            yield from self._table(inner, header.strip("[]"), _Section(title, 3 if path else 2, simulated, meaning))
        for kind, place in choices.items():
            module, name = place.split(":")
            title = f"{'Meter' if path == 'electrical' else path.capitalize()} `{kind}`"
            chosen = getattr(importlib.import_module(f"tubewatch.{module}"), name)
            yield from self._table(chosen, path, _Section(title, 3, kind in _SIMULATED, ""), model)


@functools.cache
def _rig_sections() -> list[_Section]:
    return _RigSections().sections


def rig_keys(simulated: bool) -> str:
    """The tables of a real rig, or those of the simulator."""
    chosen = [section for section in _rig_sections() if section.simulated == simulated]
    return "\n\n".join(f"{'#' * (3 if simulated else each.level)} {each.title}\n\n{each.text}" for each in chosen)


def commands() -> str:
    """Each command with its options. An option that several share is described once, at the top."""
    group = typer.main.get_command(cli.application())
    found, context = group.commands, typer.Context(group)

    def entry(option: Any) -> tuple[str, str, str]:
        usage, _ = option.get_help_record(context)
        default = "" if option.default is None or option.is_flag else f"**`{option.default}`**"
        if not option.help:
            raise LookupError(f"{option.opts[0]} needs a help text")
        return usage, "required" if option.required else default, option.help

    options = {
        name: [entry(each) for each in command.params if each.param_type_name == "option"]
        for name, command in found.items()
    }
    everyone = [each for own in options.values() for each in own]
    shared = [each for each in dict.fromkeys(everyone) if everyone.count(each) > 1 and each[0] != "--json"]
    parts = ["## Shared options", _items(shared)]
    for name, command in found.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["tubewatch", name, *((each.metavar or each.name).upper() for each in arguments)])
        also = ", ".join(f"`{each[0].split()[0]}`" for each in options[name] if each in shared)
        words = _first_paragraph(command.help) + (f" It takes {also}." if also else "")
        parts += [f"## `{usage}`", _wrapped(words), _items(each for each in options[name] if each not in shared)]
    return "\n\n".join(filter(None, parts))


def fields(record: type[msgspec.Struct]) -> str:
    """The fields of a result or an event."""
    return _items((name, "", description(record, name)) for name in record.__struct_fields__)


def actions() -> str:
    """The routes that make a request of the monitor."""
    entries = []
    for route, (request, role) in ACTIONS.items():
        keys = [
            f"**`{field.name}`**" if field.required else f"`{field.name}`"
            for field in msgspec.structs.fields(request)
            if field.name not in ("user", "version")
        ]
        if route not in PAGES_OWN_ROUTES:
            meaning = _first_paragraph(request.__doc__).replace("None", "`null`")
            entries.append((route, f"{role}; {', '.join(keys)}", meaning))
    return _items(entries)


def _argument(parameter: inspect.Parameter) -> str:
    default = parameter.default
    if default is parameter.empty:
        return "**" * (parameter.kind is parameter.VAR_KEYWORD) + parameter.name
    return f"{parameter.name}={repr(default) if type(default) in (types.NoneType, bool, int, float, str) else '…'}"


def _call(name: str, thing: Any) -> str:
    """A name with its arguments. Where those are many, the optional ones are left to `help()`."""
    if name in _NOT_CALLED:
        return name
    given = [each for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    shown = [each for each in given if len(given) <= _MOST_ARGUMENTS or each.default is each.empty]
    words = [_argument(each) for each in shown]
    return f"{name}({', '.join(words + ['…'] * (shown != given))})"


def public_names(layer: str) -> str:
    """What a package exports, each with the first sentence of its docstring and its public methods."""
    package, entries = importlib.import_module(f"tubewatch.{layer}"), []
    for name in package.__all__:
        thing = getattr(package, name)
        sentence = re.split(r"(?<!\bal\.)(?<!\bEq\.)(?<=\.) ", _first_paragraph(thing.__doc__))[0]
        methods = [f"`.{_call(each, getattr(thing, each))}`" for each in PUBLIC_METHODS.get(name, "").split()]
        entries.append((_call(name, thing), "", sentence + (f" It has {', '.join(methods)}." if methods else "")))
    return _items(entries)


PARTS: Mapping[str, Callable[[], str]] = {
    "rig": lambda: rig_keys(simulated=False),
    "simulator": lambda: rig_keys(simulated=True),
    "commands": commands,
    "result": lambda: fields(Result),
    "region": lambda: fields(RegionResult),
    "event": lambda: fields(Event),
    "actions": actions,
    **{layer: functools.partial(public_names, layer) for layer in ("station", "estimators", "stream", "drivers")},
}


def refreshed(text: str) -> str:
    """A page with its generated parts as the code now gives them."""
    return re.sub(
        r"(<!-- generated:(\w+) -->\n).*?(<!-- /generated -->)",
        lambda part: f"{part[1]}\n{PARTS[part[2]]()}\n\n{part[3]}",
        text,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in REFERENCE.glob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
