"""The differences between two versions of a rig, key by key."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from ...stream.audit import AuditChange
from .loading import cleaned

RECIPE_TABLES = (
    *("regions", "core", "limits", "masters", "method", "tolerances", "simulator"),
    *("tube", "fins", "fin", "body", "wall", "fluid"),
)
"""The tables that describe a part and how it is judged. The others describe the station."""


def differences(old: Mapping[str, bytes], new: Mapping[str, bytes]) -> tuple[AuditChange, ...]:
    """Each version is its files by name: `rig.toml`, and its attachments under their keys."""
    before, after = _values(old), _values(new)
    keys = [key for key in after | before if before.get(key) != after.get(key)]
    return tuple(AuditChange(key, before.get(key), after.get(key)) for key in keys)


def is_of_station(change: AuditChange) -> bool:
    """Whether a change takes a restart of the station's processes."""
    return change.key.partition(".")[0] not in (*RECIPE_TABLES, "name")


def _values(files: Mapping[str, bytes]) -> dict[str, str]:
    tables = tomllib.loads(cleaned(files["rig.toml"].decode()))
    regions = {region["name"]: region for region in tables.pop("regions", [])}
    values = dict(_flattened(tables, ""))
    if regions:
        values["regions"] = ", ".join(regions)
        own = {name: {key: value for key, value in keys.items() if key != "name"} for name, keys in regions.items()}
        values |= _flattened(own, "regions.")
    attached = {key: content for key, content in files.items() if key != "rig.toml"}
    return values | {f"{key} (content)": hashlib.sha256(content).hexdigest()[:12] for key, content in attached.items()}


def _flattened(table: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False, default=str)
