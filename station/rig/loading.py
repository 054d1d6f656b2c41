"""Reading a rig file, and saying in one message what is wrong with it."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...drivers.files.text import encoding_of, read_text
from ...stream.errors import InputError
from .model import Rig

LARGEST_RIG_BYTES = 2**20

_SYNTAX_HINTS = (
    (r"^```", "remove the backticks that were copied with the text"),
    (r"=\s*\?", "put your value in place of the ?"),
    (r"[“”„‘’]", "use plain quotes, not curly ones"),
    (r'=\s*".*\\', "write the path with / or in single quotes"),
    (r"=\s*-?\d+,\d+", "write decimals with a point"),
    (r"=\s*-?[\d.]+\s*%", "write a fraction, such as 0.15 for 15%"),
    (r"=\s*-?[\d.]+\s*[^\d\s.#eE]", "leave the unit out, as it is part of the key"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[^\s\"'\d\[{+-]", "put text in quotes"),
)
_PLAIN_WORDS = {
    "missing": "missing; add it",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "model_type": "must be a table, written as [name] with its keys below",
    "tuple_type": "must be a list, written as [a, b] or as tables headed [[name]]",
}


def load_rig(path: str | Path, settings: Sequence[str] | None = None) -> Rig:
    """Read and check a rig file, with the `KEY=VALUE` of `--set` in place. Raises `InputError`."""
    path = Path(path)
    text = read_rig_text(path)
    if settings:
        from .overrides import parse_settings

        text = overridden(text, path, parse_settings(settings))
    return parse_rig(text, path)


def overridden(text: str, path: Path, overrides: Mapping[str, object]) -> str:
    """The text of the rig at `path`, cleaned, with these keys set."""
    from .overrides import with_overrides

    _tables(cleaned(text), path)
    return with_overrides(cleaned(text), overrides)


def read_rig_text(path: Path) -> str:
    """A rig file's text. Raises `InputError` for what is no rig file."""
    if (path / "store.json").is_file():
        raise InputError(f"{path}: is a stored run, not a rig file; see: tubewatch report, export or replay")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the rig file, such as {path / 'rig.toml'}")
    if path.is_file() and path.stat().st_size > LARGEST_RIG_BYTES:
        raise InputError(f"{path}: too large for a rig file (over 1 MiB); for a recording, see: tubewatch init")
    text = read_text(path)
    if line := _doubtful_line(path.read_bytes(), text):
        raise InputError(f"{path}, line {line}: its letters are in a code page that we cannot tell; save it as UTF-8")
    return text


def _tables(clean: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(clean)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: {_syntax_problem(clean, error)}") from None


def _doubtful_line(content: bytes, text: str) -> int | None:
    """The first line whose names rest on a guess at the encoding. Only Western Windows text is taken on trust."""
    encoding = encoding_of(content) or ""
    partly_utf_8 = not content.decode("utf-8", "ignore").isascii()
    if encoding.startswith("utf") or (encoding == "cp1252" and not partly_utf_8):
        return None
    return next((i for i, line in enumerate(text.split("\n"), 1) if not line.partition("#")[0].isascii()), None)


def cleaned(text: str) -> str:
    """A rig's text as TOML allows it. Word processors leave no-break spaces, and old Macs bare carriage returns."""
    return re.sub(r"\r\n?", "\n", text.replace("\u00a0", " ")).rstrip("\x1a\0")


def parse_rig(text: str, path: Path, files: Mapping[str, Path] | None = None) -> Rig:
    """The rig in `text`, whose paths are relative to `path`. `files` replaces some, by key: `limits.reference`."""
    clean = cleaned(text)
    tables = _tables(clean, path)
    for key, file in (files or {}).items():
        table, _, name = key.partition(".")
        tables[table][name] = str(file.resolve())
    try:
        rig = Rig.model_validate(tables, context={"folder": path.parent, "path": path, "text": text})
        rig.check()
    except ValidationError as error:
        raise InputError(f"{path}{_value_problem(clean, error.errors()[0])}") from None
    except ValueError as error:
        raise named(path, error) from None
    return rig


def named(path: Path, error: ValueError) -> InputError:
    """The error, with the rig file's name in front unless it has it."""
    return InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}")


def _syntax_problem(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if "overwrite a value" in str(error):
        return f"{error}; its table has this key twice: remove one, or the # before the [table] that it belongs to"
    hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "mend the TOML there")
    return f"{error}; {hint}"


def _value_problem(text: str, error: ErrorDetails) -> str:
    context: dict[str, Any] = error.get("ctx", {})
    place = [*error["loc"], *([context["key"]] if "key" in context else [])]
    words = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    words = re.sub(r"^(Input|String|Tuple) should", "must", words)
    if error["type"] in ("greater_than", "greater_than_equal", "less_than", "less_than_equal", "literal_error"):
        words += f", not {error['input']!r}"
    if context.get("lt") == 1 and error["input"] < 100:
        words += f"; {error['input']:g}% is written {error['input'] / 100:g}"
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    line = _line_of(text, place)
    return f"{f', line {line}' if line else ''}: {f'{key}: ' if key else ''}{words}"


def _line_of(text: str, place: Sequence[str | int]) -> int | None:
    """The last line that names a step on the way to a key."""
    lines = text.split("\n")
    found, start = None, 0
    for depth, step in enumerate(place):
        if isinstance(step, str):
            name = re.escape(step)
            pattern = re.compile(rf"\s*(\[+\s*([\w.]+\.)?{name}\s*[\].]|{name}\s*=)")
            hits = [i for i in range(start, len(lines)) if pattern.match(lines[i])]
            following = place[depth + 1] if depth + 1 < len(place) else 0
            nth = following if isinstance(following, int) and hits and "[[" in lines[hits[0]] else 0
            if nth >= len(hits) or (depth and _leaves_the_table(lines[start + 1 : hits[nth]], lines[hits[nth]])):
                break
            found = start = hits[nth]
    return None if found is None else found + 1


def _leaves_the_table(between: Sequence[str], hit: str) -> bool:
    return not hit.lstrip().startswith("[") and any(line.lstrip().startswith("[") for line in between)
