"""One input of a batch: a recording or a stored run, measured again. This is what a cluster's workers do."""

import functools
import hashlib
import importlib
import importlib.metadata
from dataclasses import dataclass
from pathlib import Path

from ...stream.errors import InputError
from ...stream.messages import Message
from ...stream.raw import Control, RawReader
from ...stream.results import Result
from ...stream.store import MANIFEST, Store
from ..inspection.pipeline import Pipeline
from ..inspection.window import Outcome
from ..rig import Rig, load_rig, parse_rig
from ..rig.catalog import RigCatalog, attachments, fingerprint, load_recipes, stored_rig
from .analysis import last_outcome


@functools.cache
def software() -> str:
    """The release, and a hash of the code that measures, which may change between releases too."""
    digest = hashlib.sha256()
    for layer in ("drivers", "estimators", "station", "stream"):
        folder = importlib.import_module(f"...{layer}", __package__).__path__[0]
        for path in sorted(Path(folder).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{importlib.metadata.version('tubewatch')}+{digest.hexdigest()[:8]}"


@dataclass(frozen=True)
class Job:
    """An input, and the rig file to measure it with, or None for its own."""

    source: Path
    rig_path: Path | None = None

    @property
    def stored(self) -> bool:
        """Whether the input is a run's folder."""
        return (self.source / MANIFEST).is_file()

    def rig(self) -> Rig:
        """The rig, with its recordings looked for at the input."""
        if not self.source.exists():
            raise InputError(f"{self.source}: there is no such file or folder")
        if self.stored:
            return load_rig(self.rig_path) if self.rig_path else stored_rig(Store(self.source), self._raw().rig)
        own = self.source / "rig.toml" if self.source.is_dir() else self.source
        if self.rig_path is None:
            if own.suffix.lower() != ".toml" or not own.is_file():
                raise InputError(f"{self.source}: has no rig of its own; give --rig")
            return load_rig(own)
        new = load_rig(self.rig_path)
        if new.camera.driver != "file" and not (new.probe_positions_mm and not new.camera.live):
            raise InputError(f'{new.path}: to read recordings it needs driver = "file" under [camera]')
        frames = {} if own.suffix.lower() == ".toml" else {"camera.path": self.source}
        return parse_rig(new.text, own.with_name(new.path.name), attachments(new) | frames)

    def version(self) -> str:
        """A fingerprint of the software, the rig and the input's files."""
        rig = self.rig()
        tables = (*rig.drivers().values(), *rig.views)
        named = [value for table in tables for _, value in table if isinstance(value, Path)]
        paths = [self.source / "raw"] if self.stored else named
        files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
        stats = [file.stat() for file in files if file.exists()]
        newest = max((stat.st_mtime_ns for stat in stats), default=0)
        return f"{software()} {fingerprint(rig)} {sum(stat.st_size for stat in stats)} {newest}"

    def results(self) -> list[Result]:
        """Each part's verdict, or the last window's result."""
        rig = self.rig()
        if not self.stored:
            return [last_outcome(rig).labelled(rig=fingerprint(rig)).result]
        own = None if self.rig_path else Store(self.source)
        rigs = RigCatalog(None, rig, {} if own else load_recipes(rig), own)
        pipeline = Pipeline(rigs, Control("begin", rigs.name_of(None)), parts_done=0)
        finals = []
        for recorded in self._raw().entries():
            entry = rigs.adopt(recorded) if isinstance(recorded, Control) else recorded
            finals += _finals(pipeline, entry)
            if isinstance(entry, Control) and not pipeline.cycle:
                _finals(pipeline, Control("hurry"))  # Only the last window is wanted.
        return finals if finals or pipeline.cycle else _finals(pipeline, Control("finish"))

    def _raw(self) -> RawReader:
        return RawReader(self.source)


def _finals(pipeline: Pipeline, entry: Message | Control) -> list[Result]:
    return [output.result for output in pipeline.take(entry) if isinstance(output, Outcome) and output.result.final]
