"""New versions of recipes: checked for conflicts and for a clean start, written, and entered in the audit trail."""

import tomllib
from collections.abc import Callable, Iterable, Sequence

import msgspec

from ...stream.audit import AuditChange, Changed, changed_in, summary
from ...stream.errors import InputError
from ...stream.requests import Masters, Restore, Revise, SaveMasters, SaveSetup, Setup, TeachIn
from ...stream.results import Event
from ...stream.state import Box, Core
from ...stream.store import Store
from ..inspection.window import Window
from ..methods.method import method_of
from ..quality.teaching import propose, ranges_text, taught_text
from ..rig import Rig, load_rig, parse_rig
from ..rig.catalog import RigCatalog, check_recipe, files_of, fingerprint, stored_files
from ..rig.differences import RECIPE_TABLES, differences, is_of_station
from ..rig.editing import with_masters, with_setup, with_tables_of


class ConflictError(InputError):
    """The recipe is no longer the version that was edited."""


class Revisions:
    """The versions of a station's recipes. `trail` holds the `change` events so far, oldest first."""

    def __init__(self, rigs: RigCatalog, store: Store, trail: Iterable[Event], clock: Callable[[], int]) -> None:
        self._rigs, self._store, self._clock = rigs, store, clock
        self._history: dict[str, list[Event]] = {}
        for event in trail:
            if event.kind == "change":
                self._history.setdefault(changed_in(event).recipe or "", []).append(event)

    def opening(self, time_ns: int) -> list[Event]:
        """Events for the recipes that are new to the store, or were edited while the station was stopped."""
        events = []
        for recipe, version in self._rigs.versions().items():
            before = changed_in(self._history[recipe][-1]).after if recipe in self._history else None
            if before != version:
                text = "Edited by hand" if before else "First used"
                events.append(self._record(recipe, before, self._rigs[version], text, None, time_ns))
        return events

    def setup(self, recipe: str | None, replaying: bool = False) -> Setup:
        """What the editor starts from: the recipe's file as it is now. A replay has no file of its own."""
        rig = self._in_use(recipe) if replaying else self._on_disk(recipe)
        core = rig.core and Core(**rig.core.model_dump(include=set(Core.__struct_fields__)))
        return Setup(
            recipe=recipe or None,
            version=fingerprint(rig),
            file=rig.path.name,
            regions=tuple(Box(region.name, region.rows, region.columns) for region in rig.regions),
            flow_tolerance=rig.limits.flow_tolerance,
            htc_tolerance=rig.limits.htc_tolerance,
            core=core,
            derived_regions=rig.has_derived_regions,
            masters=Masters(**rig.masters.model_dump()) if rig.masters else None,
            taught=len(rig.limits.tubes),
            by_hand=summary(self._changes(self._rigs.name_of(recipe or None), rig)),
            warnings=_warnings_of(rig),
        )

    def revise(self, request: Revise, shape: tuple[int, ...] | None, time_ns: int) -> list[Event]:
        """Carry out a request, and give its events: none if nothing changes. `shape` is that of the camera's frames."""
        recipe = request.recipe or ""
        in_use, base = self._in_use(recipe), self._on_disk(recipe)
        version_in_use = self._rigs.name_of(recipe or None)
        self._refuse_conflict(recipe, request.version, base)
        text, action = self._edited(request, base)
        if text == base.text and base is in_use:
            return []
        rig = parse_rig(text, base.path)
        self._prove_startable(recipe, rig, in_use, shape)
        sharing = self._rigs.save(rig)
        events = []
        for each in sharing:
            if base is not in_use:
                events.append(self._record(each, version_in_use, base, "Edited by hand", None, time_ns))
            if text != base.text:
                events.append(self._record(each, fingerprint(base), rig, action, request.user, time_ns))
        return events

    def _edited(self, request: Revise, base: Rig) -> tuple[str, str]:
        """The new text, and the action in words."""
        match request:
            case SaveSetup():
                return _with_setup(base, request), "Saved the set-up"
            case SaveMasters():
                return with_masters(base.text, request.masters), "Set the master parts"
            case TeachIn():
                proposal = propose(self._store, base, request.recipe or None, request.parts, request.least_tolerance)
                return taught_text(base, proposal), f"Taught in from parts {ranges_text(proposal.parts)}"
            case Restore():
                return self._restored(base, request), f"Restored version {request.to}"

    def _restored(self, base: Rig, request: Restore) -> str:
        """An old version's text. The station's own tables, such as its users and outputs, stay as they are now."""
        changes = [changed_in(event) for event in self._history.get(request.recipe or "", ())]
        if request.to not in {version for one in changes for version in (one.before, one.after)}:
            raise InputError(f"{base.path.name} has had no version {request.to[:40]!r}")
        old = stored_files(self._store, request.to)
        text = old["rig.toml"].decode()
        if any(map(is_of_station, differences(files_of(base), old))):
            text = with_tables_of(base.text, text, RECIPE_TABLES)
        left = [one for one in differences(files_of(parse_rig(text, base.path)), old) if not is_of_station(one)]
        if left := [one for one in left if one.key != "name"]:
            copy = self._store.rig_path(request.to).parent
            raise InputError(f"{left[0].key} cannot be restored from here; copy it from {copy}, and try again")
        return text

    def _in_use(self, recipe: str | None) -> Rig:
        return self._rigs[self._rigs.name_of(recipe or None)]

    def _on_disk(self, recipe: str | None) -> Rig:
        in_use = self._in_use(recipe)
        rig = load_rig(in_use.path)
        return in_use if fingerprint(rig) == self._rigs.name_of(recipe or None) else rig

    def _refuse_conflict(self, recipe: str, version: str | None, base: Rig) -> None:
        in_use, version_in_use = self._in_use(recipe), self._rigs.name_of(recipe or None)
        name, by_hand = base.path.name, self._changes(version_in_use, base)
        if self._is_main(base) and (of_station := list(filter(is_of_station, by_hand))):
            raise InputError(f"{name} has been edited by hand ({summary(of_station)}); restart the station, then save")
        if (version or version_in_use) == fingerprint(base):
            return
        user = self._history[recipe][-1].user if base is in_use and recipe in self._history else None
        what = summary(by_hand if base is not in_use else self._changes(version, base)) or "comments"
        raise ConflictError(f"Not saved: {name} was changed meanwhile{f' by {user}' if user else ''} ({what}).")

    def _is_main(self, rig: Rig) -> bool:
        return rig.path.resolve() == self._in_use(None).path.resolve()

    def _prove_startable(self, recipe: str, rig: Rig, in_use: Rig, shape: tuple[int, ...] | None) -> None:
        """Do with the rig what a start would, and raise `InputError` as that would."""
        if self._is_main(rig):
            if getattr(rig.electrical, "excitation", None) and rig.method != in_use.method:
                raise InputError(f"{rig.path.name}: a driven supply takes a new [method] only at a restart")
            for other in self._rigs.recipes:
                check_recipe(rig, self._in_use(other))
        if recipe:
            check_recipe(self._in_use(None), rig)
        window = Window(rig)
        if shape:
            window.measurer_for(shape)
        if rig.camera.driver == "simulator" and self._is_main(rig) and not rig.differs_in_limits_only(in_use):
            method_of(rig).scene(rig)

    def _changes(self, before: str | None, rig: Rig) -> Sequence[AuditChange]:
        try:
            return (
                differences(self._rigs.files(before) or stored_files(self._store, before), files_of(rig))
                if before
                else ()
            )
        except (InputError, tomllib.TOMLDecodeError):
            return ()

    def _record(self, recipe: str, before: str | None, rig: Rig, action: str, user: str | None, time_ns: int) -> Event:
        after = self._rigs.add(rig)
        data = Changed(tuple(self._changes(before, rig)), recipe, before, after).json()
        text = f"{action}: {f'recipe {recipe}' if recipe else rig.path.name}, now version {after}"
        event = Event("change", text, time_ns, self._clock(), user=user, data=data)
        self._history.setdefault(recipe, []).append(event)
        return event


def _warnings_of(rig: Rig) -> tuple[str, ...]:
    try:
        window = Window(rig)
    except InputError as error:
        return (str(error),)
    return (*(f"No part can pass: {doubt}." for doubt in window.doubts), *(f"{text}." for text in window.unused))


def _with_setup(rig: Rig, setup: SaveSetup) -> str:
    if setup.core and not rig.core:
        raise InputError(f"{rig.path.name} has no [core]; save its regions instead")
    if rig.has_derived_regions:
        given, own = ([(one.name, one.rows, one.columns) for one in each] for each in (setup.regions, rig.regions))
        if given and given != own:
            source = "[core]" if rig.core else "the probes"
            raise InputError(f"the regions follow from {source} in {rig.path.name}, and cannot be saved")
        setup = msgspec.structs.replace(setup, regions=())
    return with_setup(rig.text, setup)
