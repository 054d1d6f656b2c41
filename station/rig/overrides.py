"""Keys of a rig that are set from the command line or from Python. They go into its text, so a store keeps them."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from ...stream.errors import InputError

_STEP = re.compile(r"([\w-]+)(?:\[(\d+)\])?")


def parse_settings(settings: Sequence[str]) -> dict[str, object]:
    """`KEY=VALUE` as the command line gives it. A value is TOML, or else text; none at all removes the key."""
    keys: dict[str, object] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set {setting}: write it as KEY=VALUE")
        try:
            keys[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            keys[key] = text or None  # The shell has taken its quotes.
    return keys


def with_overrides(text: str, overrides: Mapping[str, object]) -> str:
    """The rig with keys such as `fin.length_mm` or `regions[2].name` set. Lists count from 1, and None removes."""
    document = tomlkit.parse(text)
    for key, value in overrides.items():
        try:
            _set(document, key.split("."), _plain(value))
        except (TOMLKitError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"{key} cannot be set: {error}") from None
    return tomlkit.dumps(document)


def _set(holder: Any, steps: list[str], value: object) -> None:
    if not (match := _STEP.fullmatch(steps[0])):
        raise ValueError("write a key as table.key, or as regions[1].key")
    if not isinstance(holder, Mapping):
        raise ValueError("what stands before it is no table; an entry of a list is written as regions[1]")
    table: Any = holder
    place: Any = match[1]
    if match[2]:
        table, place = table.get(match[1]), int(match[2]) - 1
        if not isinstance(table, list) or not 0 <= place < len(table):
            raise ValueError(f"{match[1]} has no entry {match[2]}; they count from 1")
    is_there = isinstance(place, int) or place in table
    if len(steps) > 1:
        if not is_there and value is not None:
            table[place] = {}
        if is_there or value is not None:
            _set(table[place], steps[1:], value)
    elif value is not None:
        table[place] = value
    elif is_there:
        del table[place]


def _plain(value: Any) -> Any:
    """Paths, tuples and NumPy's values as TOML has them."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
