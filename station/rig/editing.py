"""Changes to a rig file's text that keep its comments, its order and its other keys."""

import contextlib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, MutableMapping, Sequence
from typing import Any

import msgspec
import tomlkit

from ...stream.errors import InputError
from ...stream.requests import Masters, SaveSetup
from ...stream.state import Box
from .loading import cleaned
from .sections import RigSection, joined, split

_UPSTREAM = {"bottom": ("rows", 1), "top": ("rows", -1), "right": ("columns", 1), "left": ("columns", -1)}
_PER_TUBE_LISTS = ("h_w_m2k", "flow_kg_s")


def with_setup(text: str, setup: SaveSetup) -> str:
    """The rig with these regions, or this core, and these relative limits. A limit of None is removed.

    What belongs to a tube follows it through a move, a new name or a new order: its comments, its other keys, its
    taught limits and its simulated faults. `view_starts_at_mm` follows the regions' upstream edge.
    """
    draft = _Draft(text)
    draft.set("limits", flow_tolerance=setup.flow_tolerance, htc_tolerance=setup.htc_tolerance)
    if core := setup.core:
        sizes = {"tubes": core.tubes, "pitch_mm": core.pitch_mm, "length_mm": core.length_mm}
        draft.set("core", **sizes, corners_px=list(map(list, core.corners_px)), passes=list(core.passes) or None)
    old = draft.before.get("regions", [])
    origins = _origins(old, setup.regions)
    draft.set_regions(setup.regions, origins)
    names = {
        old[origin]["name"]: box.name for box, origin in zip(setup.regions, origins, strict=True) if origin is not None
    }
    draft.set_taught(_still_taught(draft, setup, names if old else None))
    if old and setup.regions:
        _follow_tubes(draft, len(old), names, origins)
        _follow_upstream_edge(draft, old, setup.regions)
    return draft.text()


def with_taught(text: str, tubes: Mapping[str, Mapping[str, float]]) -> str:
    """The rig with this `[limits.tubes]` in place of any that it has."""
    draft = _Draft(text)
    draft.set_taught(tubes)
    return draft.text()


def with_masters(text: str, masters: Masters | None) -> str:
    """The rig with these master parts, or with none."""
    if masters is None:
        return with_tables_of(text, "", ["masters"])
    draft, keys = _Draft(text), msgspec.structs.asdict(masters) | {"bad_tubes": list(masters.bad_tubes) or None}
    draft.set("masters", **keys)
    return draft.text()


def with_tables_of(text: str, other: str, tables: Collection[str]) -> str:
    """The rig with these top-level tables as the `other` rig has them."""
    draft, taken = _Draft(text), [one for one in _Draft(other).sections if one.path and one.path[0] in tables]
    draft.sections = [one for one in draft.sections if not (one.path and one.path[0] in tables)]
    draft.sections[-1:-1] = taken
    return draft.text()


def _assign(table: MutableMapping[str, Any], values: Mapping[str, object]) -> None:
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value


def _inline(values: Mapping[str, object]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


class _Draft:
    """A rig's text under edit. `before` holds its values as they were."""

    def __init__(self, text: str) -> None:
        self._newline = "\r\n" if "\r\n" in text else "\n"
        source = cleaned(text).rstrip("\n") + "\n"
        try:
            self.before = tomllib.loads(source)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"the rig file is no longer valid TOML ({error}). Mend it, then save again.") from None
        self.sections = split(source)

    def text(self) -> str:
        return joined(self.sections).replace("\n", self._newline)

    def table(self, name: str) -> dict[str, Any]:
        return self.before.get(name, {})

    def headed(self, *path: str) -> list[RigSection]:
        return [section for section in self.sections if section.path == path]

    def _is_at_top(self, name: str) -> bool:
        """Whether a table is written inline or with dotted keys."""
        return name in tomllib.loads(self.sections[0].body)

    @contextlib.contextmanager
    def keys(self, name: str) -> Iterator[MutableMapping[str, Any]]:
        if not (self.headed(name) or self._is_at_top(name)):
            self.sections.insert(-1, RigSection((name,), f"[{name}]\n"))
        section = (self.headed(name) or self.sections)[0]
        with section.keys() as keys:
            yield keys if section.path else keys[name]

    def set(self, name: str, **values: object) -> None:
        if any(self.table(name).get(key) != value for key, value in values.items()):
            with self.keys(name) as keys:
                _assign(keys, values)

    def set_taught(self, tubes: Mapping[str, Mapping[str, float]]) -> None:
        if tubes == self.table("limits").get("tubes", {}):
            return
        old = [one for one in self.sections if one.path and one.path[:2] == ("limits", "tubes")]
        self.sections = [one for one in self.sections if one not in old]
        rows = {name: _inline(keys) for name, keys in tubes.items()}
        with self.keys("limits") as keys:
            _assign(keys, {"tubes": _inline(rows) if rows and not self.headed("limits") else None})
        if rows and self.headed("limits"):
            section = RigSection(
                ("limits", "tubes"), "[limits.tubes]\n" + tomlkit.dumps(rows), old[0].comment if old else ""
            )
            self.sections.insert(self.sections.index(self.headed("limits")[0]) + 1, section)

    def set_regions(self, boxes: Sequence[Box], origins: Sequence[int | None]) -> None:
        wanted = [{"name": box.name, "rows": list(box.rows), "columns": list(box.columns)} for box in boxes]
        if self._is_at_top("regions"):
            with self.sections[0].keys() as keys:
                tables = [tomlkit.inline_table() if origin is None else keys["regions"][origin] for origin in origins]
                for table, values in zip(tables, wanted, strict=True):
                    _assign(table, values)
                if list(origins) != list(range(len(keys["regions"]))):
                    keys["regions"].clear()
                    keys["regions"].extend(tables)
                    keys["regions"].multiline(True)
            return
        old = self.headed("regions")
        if old and re.search(r"\b(tubes|regions)\b", old[0].comment, re.IGNORECASE):  # It heads them all.
            old[0].gap, old[0].comment = old[0].gap + old[0].comment, ""
        new = [RigSection(("regions",), "[[regions]]\n") if origin is None else old[origin] for origin in origins]
        for section, values in zip(new, wanted, strict=True):
            with section.keys() as keys:
                _assign(keys, values)
        self._rearrange(old, new)

    def _rearrange(self, old: list[RigSection], new: list[RigSection]) -> None:
        """Put sections in the places of the old ones. What stands between those places stays."""
        places = [(self.sections.index(section), section.gap) for section in old]
        for section in new:
            section.gap = "\n"
        self.sections[(after := places[-1][0] + 1 if places else -1) : after] = new[len(old) :]
        for i, (place, gap) in enumerate(places):
            self.sections[place] = new[i] if i < len(new) else RigSection(None, "")
            self.sections[place].gap = gap if i < len(new) or gap.strip() else ""


def _overlap(table: Mapping[str, Any], box: Box) -> float:
    """The area that two regions share, as a fraction of the smaller."""
    shared, areas = 1, [1, 1]
    for spans in ((table["rows"], box.rows), (table["columns"], box.columns)):
        shared *= max(0, min(end for _, end in spans) - max(start for start, _ in spans))
        areas = [area * max(1, end - start) for area, (start, end) in zip(areas, spans, strict=True)]
    return shared / min(areas)


def _origins(old: Sequence[Mapping[str, Any]], boxes: Sequence[Box]) -> list[int | None]:
    """For each box the index of the region that it was: as it says, or else by its place, or else by its name."""
    claims = []
    for new, box in enumerate(boxes):
        for index, table in enumerate(old):
            overlap, is_namesake = _overlap(table, box), table["name"] == box.name
            if box.was == table["name"] or overlap > 0.3 or is_namesake:
                claims.append(((box.was == table["name"], overlap > 0.3, is_namesake, overlap), new, index))
    origins: list[int | None] = [None] * len(boxes)
    for _, new, index in sorted(claims, reverse=True):
        if origins[new] is None and index not in origins:
            origins[new] = index
    return origins


def _still_taught(draft: _Draft, setup: SaveSetup, names: Mapping[str, str] | None) -> dict[str, dict[str, float]]:
    """The taught limits under the tubes' new `names`. They go with their tube, their core or the general limit."""
    core, before = setup.core, draft.table("core")
    if core and (core.tubes, list(core.passes)) != (before.get("tubes"), before.get("passes", [])):
        return {}
    kept = ("flow_share", "flow_tolerance") * bool(setup.flow_tolerance) + ("h_share", "htc_tolerance") * bool(
        setup.htc_tolerance
    )
    return {
        name if names is None else names[name]: own
        for name, keys in draft.table("limits").get("tubes", {}).items()
        if (names is None or name in names) and (own := {key: keys[key] for key in keys if key in kept})
    }


def _follow_tubes(draft: _Draft, count: int, names: Mapping[str, str], origins: Sequence[int | None]) -> None:
    """Bring the other tables that name or list the tubes, of which there were `count`, into step."""

    def renamed(given: Any) -> Any:
        return [names.get(name, name) for name in given] if isinstance(given, list) else names.get(given, given)

    draft.set("masters", bad_tubes=renamed(draft.table("masters").get("bad_tubes")))
    for section in draft.headed("simulator", "faults"):
        with section.keys() as fault:
            _assign(fault, {"tubes": renamed(fault.get("tubes"))})
    if draft.table("simulator").get("faults") and not draft.headed("simulator", "faults"):
        with draft.keys("simulator") as keys:
            for fault in keys["faults"]:
                _assign(fault, {"tubes": renamed(fault.get("tubes"))})
    for key in _PER_TUBE_LISTS:
        values = draft.table("simulator").get(key)
        if isinstance(values, list) and len(values) == count > 1:
            typical = sorted(values)[len(values) // 2]
            draft.set("simulator", **{key: [typical if origin is None else values[origin] for origin in origins]})


def _follow_upstream_edge(draft: _Draft, old: Sequence[Mapping[str, Any]], boxes: Sequence[Box]) -> None:
    tube, pixel_mm = draft.table("tube"), draft.table("camera").get("pixel_size_mm")
    if not (pixel_mm and "view_starts_at_mm" in tube and "flow_towards" in tube):
        return
    axis, sign = _UPSTREAM[tube["flow_towards"]]
    before = min(sign * edge for table in old for edge in table[axis])
    moved_px = min(sign * edge for box in boxes for edge in getattr(box, axis)) - before
    starts_mm = round(tube["view_starts_at_mm"] + moved_px * pixel_mm, 6)
    if starts_mm < 0:
        raise InputError(
            f"the regions would begin {-starts_mm:g} mm before the point from which tube.view_starts_at_mm is "
            "measured; move their upstream edge back"
        )
    if moved_px:
        draft.set("tube", view_starts_at_mm=starts_mm)
