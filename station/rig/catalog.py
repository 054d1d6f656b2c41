"""The rigs in use, content-addressed: each is named by a hash of its files, and stored under that name."""

import hashlib
import operator
from pathlib import Path

import msgspec

from ...drivers.files.text import read_text
from ...drivers.settings import suggestion
from ...stream.atomic import write_atomically
from ...stream.errors import InputError
from ...stream.raw import Control
from ...stream.requests import SaveSetup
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


def fingerprint(rig: Rig) -> str:
    """A SHA-256 prefix of the rig's text and its attachments."""
    return hashlib.sha256(b"\0".join(_files(rig).values())).hexdigest()[:12]


def load_recipes(rig: Rig) -> dict[str, Rig]:
    """A rig's recipes by name."""
    recipes = {name: load_rig(path) for name, path in rig.recipes.items()}
    for recipe in recipes.values():
        if not recipe.limits.any:
            raise InputError(f"{recipe.path}: a recipe needs [limits], or no part could pass or fail")
        if recipe.method.kind == "flush" and rig.parts and rig.parts.trigger == "heating":
            raise InputError(f'{recipe.path}: a flush has no heating to start its parts; use trigger = "request"')
        if _probes(recipe) != _probes(rig):
            raise InputError(f"{recipe.path}: the probes stay those of {rig.path}; give the same columns here")
        frequencies = {getattr(each.method, "frequency_hz", None) for each in (rig, recipe)} - {None}
        if len(frequencies) > 1 and getattr(rig.electrical, "excitation", None):
            raise InputError(f"{recipe.path}: the supply keeps the frequency_hz of {rig.path}; give the same here")
    return recipes


def _probes(rig: Rig) -> tuple[str, ...]:
    return getattr(rig.camera, "columns", ()) if rig.probe_positions_mm else ()


class RigCatalog:
    """The main rig, which is the recipe None, and its recipes. A `replayed` store brings its own."""

    def __init__(
        self, writer: StoreWriter | None, main: Rig, recipes: dict[str, Rig], replayed: Store | None = None
    ) -> None:
        self._writer, self._replayed = writer, replayed
        self._rigs: dict[str, Rig] = {}
        self._names = {recipe: self.add(rig) for recipe, rig in ({None: main} | recipes).items()}
        self.recipes = tuple(recipes)

    def add(self, rig: Rig) -> str:
        """Store a rig, and return its name."""
        name = fingerprint(rig)
        if self._writer:
            self._writer.add_rig(name, _files(rig))
        self._rigs[name] = rig
        return name

    def __getitem__(self, name: str) -> Rig:
        return self._rigs[name]

    def name_of(self, recipe: str | None) -> str:
        """The name of a recipe's rig."""
        if recipe not in self._names:
            cure = suggestion(recipe or "", self.recipes) if self.recipes else "the rig has no [recipes]"
            raise InputError(f'there is no recipe "{recipe}"; {cure}')
        return self._names[recipe]

    def adopt(self, control: Control) -> Control:
        """A recorded control with its rig resolved in this catalog: the recorded rig, or else its counterpart here."""
        if control.rig and self._replayed and control.rig not in self._rigs:
            return msgspec.structs.replace(control, rig=self.add(stored_rig(self._replayed, control.rig)))
        if control.rig and not self._replayed:
            return msgspec.structs.replace(control, rig=self._names.get(control.recipe, self._names[None]))
        return control

    def edited(self, recipe: str | None, setup: SaveSetup) -> Rig:
        """A recipe's rig as it would be with this set-up."""
        from .editing import with_setup

        rig = self[self.name_of(recipe)]
        if rig.has_derived_regions:
            if [(b.name, b.rows, b.columns) for b in setup.regions] != [
                (r.name, r.rows, r.columns) for r in rig.regions
            ]:
                source = "[core]" if rig.core else "the probes"
                raise InputError(f"the regions follow from {source} in {rig.path.name}; only limits can be saved here")
            setup = msgspec.structs.replace(setup, regions=())
        return parse_rig(with_setup(rig.text, setup), rig.path)

    def save(self, recipe: str | None, edited: Rig) -> None:
        """Write an edited rig over its file, and use it from now on."""
        path = edited.path
        if read_text(path) != self[self.name_of(recipe)].text:
            raise InputError(f"{path} has been changed since the station started; restart the station, then save")
        try:
            write_atomically(path.resolve(), edited.text.encode())
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from error
        self._names[recipe] = self.add(edited)


def _files(rig: Rig) -> dict[str, bytes]:
    return {"rig.toml": rig.text.encode()} | {key: _content(path) for key, path in attachments(rig).items()}


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path in the rig") from error
