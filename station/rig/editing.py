"""Changes to a rig file's text that keep its comments, its order and its other keys."""

import re
from collections.abc import MutableMapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, Comment, Table, Whitespace

from ...stream.errors import InputError
from ...stream.requests import SaveSetup
from ...stream.state import Box


def with_setup(text: str, setup: SaveSetup) -> str:
    """The rig with these regions and relative limits. A limit of None is removed.

    A region keeps its comments and other keys if its name or its box is unchanged.
    """
    source = text.replace("\r\n", "\n").rstrip("\n") + "\n"
    try:
        document = tomlkit.parse(source)
    except TOMLKitError as error:
        raise InputError(f"the rig file is no longer valid TOML ({error}). Mend it, then save again.") from None
    _set_limits(document, {"flow_tolerance": setup.flow_tolerance, "htc_tolerance": setup.htc_tolerance})
    _set_regions(document, setup.regions, source)
    edited = tomlkit.dumps(document).rstrip("\n") + "\n"
    return edited.replace("\n", "\r\n") if "\r\n" in text else edited


def _set(table: MutableMapping[str, Any], key: str, value: object) -> None:
    if value is None:
        table.pop(key, None)
    elif table.get(key) != value:
        table[key] = value


def _set_limits(document: tomlkit.TOMLDocument, limits: dict[str, float | None]) -> None:
    if "limits" not in document and any(value is not None for value in limits.values()):
        document["limits"] = tomlkit.table()
    table = document.get("limits", {})
    if not isinstance(table, MutableMapping):
        raise InputError("limits in the rig file is not a table. Write it as [limits], then save again.")
    for key, value in limits.items():
        _set(table, key, value)


def _set_regions(document: tomlkit.TOMLDocument, boxes: tuple[Box, ...], source: str) -> None:
    old = document.get("regions", [])
    if not isinstance(old, list) or not all(isinstance(table, MutableMapping) for table in old):
        raise InputError("regions in the rig file is not a list of tables. Write each as [[regions]], then save again.")
    is_inline = isinstance(old, Array)
    kept = _matches(list(old), boxes)
    tables = [
        table if table is not None else tomlkit.inline_table() if is_inline else tomlkit.table() for table in kept
    ]
    for table, box in zip(tables, boxes, strict=True):
        for key, value in (("name", box.name), ("rows", list(box.rows)), ("columns", list(box.columns))):
            _set(table, key, value)
    if len(tables) == len(old) and all(new is before for new, before in zip(tables, old, strict=True)):
        return
    if is_inline:
        old.clear()
        old.extend(tables)
        old.multiline(True)
    else:
        _arrange(document, old, tables, source)


def _matches(old: list[Any], boxes: tuple[Box, ...]) -> list[Any]:
    """For each box its table, by name or else by place, or None."""
    found: list[Any] = [None] * len(boxes)
    for keys in (("name",), ("rows", "columns")):
        for place, box in enumerate(boxes):
            wanted = {"name": box.name, "rows": list(box.rows), "columns": list(box.columns)}
            index = next((i for i, table in enumerate(old) if all(table.get(key) == wanted[key] for key in keys)), None)
            if found[place] is None and index is not None:
                found[place] = old.pop(index)
    return found


def _arrange(document: tomlkit.TOMLDocument, old: list[Any], tables: list[Any], source: str) -> None:
    """Put the tables in their new order. A comment that stands above a header belongs to what follows it."""
    trailers = [_take_trailer(table) for table in old]
    # tomlkit gathers scattered regions, and with them the comments of the tables that stood between.
    above: dict[int, list[Comment | Whitespace]] = {}
    closing = trailers[-1] if trailers else []
    for table, trailer in zip(old[1:], trailers, strict=False):
        comment = "".join(line.as_string() for line in trailer).strip()
        if comment and not re.search(rf"{re.escape(comment)}\s*\[\[\s*regions", source):
            closing = [*trailer, *closing]
        else:
            above[id(table)] = trailer
    for table, following in zip(tables, [*tables[1:], None], strict=False):
        table.trivia.indent = ""
        for line in closing if following is None else above.get(id(following)) or [tomlkit.nl()]:
            table.add(line)
    if not tables:
        document.pop("regions", None)
        for line in closing:
            document.add(line)
        return
    opening = "".join(line.as_string() for line in above.get(id(tables[0]), [])).lstrip("\n")
    tables[0].trivia.indent = opening if old else "\n"
    document["regions"] = AoT(tables, parsed=True)


def _take_trailer(table: Table) -> list[Comment | Whitespace]:
    """Remove and give the empty lines and comments that follow the first empty line after a table's last key."""
    body = table.value.body
    first = len(body)
    for index in reversed(range(len(body))):
        if body[index][0] is not None:
            break
        if isinstance(body[index][1], Whitespace):
            first = index
    trailer = [item for _, item in body[first:] if isinstance(item, Comment | Whitespace)]
    del body[first:]
    return trailer
