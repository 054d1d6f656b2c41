"""Content-addressed versions of rig files, the TOML configuration of a station.

A rig's "name" here is its `fingerprint`, a hash of its files, under which the store keeps it. It is not `Rig.name`.
A recipe is a further rig file, which the main one lists under `[recipes]`.
"""

import contextlib
import hashlib
import operator
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from ...drivers.settings import suggestion
from ...stream.atomic import write_atomically
from ...stream.damage import Damage
from ...stream.errors import InputError
from ...stream.queries import EventQuery
from ...stream.raw import Control
from ...stream.store import Store
from ...stream.store_writer import StoreWriter
from . import Rig, load_rig, parse_rig

_ATTACHED = ("camera.calibration", "limits.reference")


def stored_rig(store: Store, name: str) -> Rig:
    """A rig from a store, with the store's own copies of the files that it refers to."""
    path = store.rig_path(name)
    return parse_rig(
        store.rig(name), path, {key: path.parent / key for key in _ATTACHED if (path.parent / key).exists()}
    )


def attachments(rig: Rig) -> dict[str, Path]:
    """The small files that a rig refers to and that its results depend on, by key."""
    paths = {key: operator.attrgetter(key)(rig) for key in _ATTACHED}
    return {key: path for key, path in paths.items() if path}


def files_of(rig: Rig) -> dict[str, bytes]:
    """What makes a version of a rig: its text as `rig.toml`, and its attachments by key."""
    tables = {key: getattr(rig, key.partition(".")[0]) for key in _ATTACHED}
    attached = {key: _content(path, tables[key].content) for key, path in attachments(rig).items()}
    return {"rig.toml": rig.text.encode()} | attached


def stored_files(store: Store, name: str) -> dict[str, bytes]:
    """The files of the stored version `name`, keyed as in `files_of`."""
    text, folder = store.rig(name), store.rig_path(name).parent
    return {"rig.toml": text.encode()} | {key: _content(folder / key) for key in _ATTACHED if (folder / key).exists()}


def fingerprint(rig: Rig) -> str:
    """The first 12 hex digits of the SHA-256 of the rig's text and its attachments. Comments in the text count."""
    return _hashed(files_of(rig))


def _hashed(files: dict[str, bytes]) -> str:
    return hashlib.sha256(b"\0".join(files.values())).hexdigest()[:12]


def rig_damage(store: Store, named: set[str]) -> Iterator[Damage]:
    """The stored rigs that no longer match their names, and the `named` ones that are missing."""
    for name in sorted(named | {path.name for path in store.folder.glob("rigs/*")}):
        if not store.rig_path(name).exists():
            yield Damage(f"rigs/{name}", "missing")
        elif re.fullmatch("[0-9a-f]{12}", name):
            with contextlib.suppress(InputError):
                if _hashed(stored_files(store, name)) == name:
                    continue
            yield Damage(f"rigs/{name}", "changed")


def last_main_rig(store: Store) -> Rig | None:
    """The rig with which a store's station was last started."""
    for event in reversed(store.find_events(EventQuery(("station",)), last=100)):
        if started := re.fullmatch(r"Started with .* \((\w+)\)", event.text):
            return stored_rig(store, started[1])
    return None


def load_recipes(rig: Rig) -> dict[str, Rig]:
    """A rig's recipes by name."""
    recipes = {name: load_rig(path) for name, path in rig.recipes.items()}
    for recipe in recipes.values():
        check_recipe(rig, recipe)
    return recipes


def check_recipe(rig: Rig, recipe: Rig) -> None:
    """Raise `InputError` unless the station that `rig` describes can run this recipe."""
    if not recipe.limits.any:
        raise InputError(f"{recipe.path}: a recipe needs [limits], or no part could pass or fail")
    if recipe.method.kind == "flush" and rig.parts and rig.parts.trigger == "heating":
        raise InputError(f'{recipe.path}: a flush has no heating to start its parts; use trigger = "request"')
    if _probes(recipe) != _probes(rig):
        raise InputError(f"{recipe.path}: the probes stay those of {rig.path}; give the same columns here")
    frequencies = {getattr(each.method, "frequency_hz", None) for each in (rig, recipe)} - {None}
    if len(frequencies) > 1 and getattr(rig.electrical, "excitation", None):
        raise InputError(f"{recipe.path}: the supply keeps the frequency_hz of {rig.path}; give the same here")


def _probes(rig: Rig) -> tuple[str, ...]:
    return getattr(rig.camera, "columns", ()) if rig.probe_positions_mm else ()


class RigCatalog:
    """Maps each recipe to the fingerprint of its current version, and each fingerprint to its rig.

    The main rig is the recipe None. With no `writer`, versions are only held in memory. `replayed` is the store of a
    recording that is to be run with the rigs that it was made with.
    """

    def __init__(
        self, writer: StoreWriter | None, main: Rig, recipes: dict[str, Rig], replayed: Store | None = None
    ) -> None:
        self._writer, self._replayed = writer, replayed
        self._rigs: dict[str, Rig] = {}
        self._files: dict[str, dict[str, bytes]] = {}
        self._names = {recipe: self.add(rig) for recipe, rig in ({None: main} | recipes).items()}
        self.recipes = tuple(recipes)

    def add(self, rig: Rig) -> str:
        """Store a rig, and return its fingerprint."""
        name = fingerprint(rig)
        self._files[name] = files_of(rig)
        if self._writer:
            self._writer.add_rig(name, self._files[name])
        self._rigs[name] = rig
        return name

    def __getitem__(self, name: str) -> Rig:
        return self._rigs[name]

    def name_of(self, recipe: str | None) -> str:
        """The fingerprint of a recipe's current version. Raises `InputError` for an unknown recipe."""
        if recipe not in self._names:
            cure = suggestion(recipe or "", self.recipes) if self.recipes else "the rig has no [recipes]"
            raise InputError(f'there is no recipe "{recipe}"; {cure}')
        return self._names[recipe]

    def adopt(self, control: Control) -> Control:
        """A recorded pipeline command, with a rig that this catalog holds.

        With a `replayed` store, that is the recorded version, loaded from there. Otherwise it is the current version of
        the command's recipe, or the main rig if there is no such recipe.
        """
        if control.rig and self._replayed and control.rig not in self._rigs:
            return msgspec.structs.replace(control, rig=self.add(stored_rig(self._replayed, control.rig)))
        if control.rig and not self._replayed:
            return msgspec.structs.replace(control, rig=self._names.get(control.recipe, self._names[None]))
        return control

    def versions(self) -> dict[str, str]:
        """The version in use of each recipe. The main rig is the recipe ""."""
        return {recipe or "": name for recipe, name in self._names.items()}

    def files(self, name: str) -> dict[str, bytes] | None:
        """The files of a version that has been in use since the start."""
        return self._files.get(name)

    def save(self, edited: Rig) -> list[str]:
        """Write an edited rig over its file, and use it from now on. Gives the recipes that have that file."""
        path = edited.path.resolve()
        try:
            write_atomically(path, edited.text.encode())
        except OSError as error:
            raise InputError(f"{edited.path}: cannot be written ({error.strerror})") from error
        sharing = [recipe for recipe, name in self._names.items() if self[name].path.resolve() == path]
        self._names |= dict.fromkeys(sharing, self.add(edited))
        return [recipe or "" for recipe in sharing]


def _content(path: Path, read: Callable[[Path], bytes] = Path.read_bytes) -> bytes:
    try:
        return read(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path in the rig") from error
