"""A TOML file as a list of sections, so that one table can be edited or moved with its comments and nothing else."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from typing import Any

import tomlkit

_HEADER = re.compile(r"\s*\[.*\]\s*(#.*)?")


@dataclass(eq=False)
class RigSection:
    """A table's header and keys (`body`), the comment right above it, and the empty lines and comments before that.

    `path` is the header's dotted name. It is empty for the keys at the top of the file, and None for its end.
    """

    path: tuple[str, ...] | None
    body: str
    comment: str = ""
    gap: str = "\n"

    @contextlib.contextmanager
    def keys(self) -> Iterator[MutableMapping[str, Any]]:
        """The section's keys, to change. Only those that change are rewritten."""
        document = table = tomlkit.parse(self.body)
        for name in self.path or ():
            table = table[name]  # pyright: ignore[reportIndexIssue]
        yield table[0] if isinstance(table, list) else table  # pyright: ignore[reportReturnType]
        self.body = tomlkit.dumps(document).rstrip("\n")
        self.body += "\n" * bool(self.body)


def split(text: str) -> list[RigSection]:
    """The sections of valid TOML whose lines all end in a line feed."""
    chunks: list[list[str]] = [[]]
    for line in text.split("\n")[:-1]:
        if _HEADER.fullmatch(line) and _is_whole(chunks[-1]):
            chunks.append([])
        chunks[-1].append(line + "\n")
    sections, gap, comment = [], "", ""
    for index, lines in enumerate(chunks):
        end = len(lines)
        while end and lines[end - 1].lstrip()[:1] in ("", "#"):
            end -= 1
        blanks = [i for i in range(end, len(lines)) if not lines[i].strip()]
        is_last = index == len(chunks) - 1
        body_end = blanks[0] if blanks else len(lines) if is_last else end
        gap_end = len(lines) if is_last else blanks[-1] + 1 if blanks else end
        sections.append(RigSection(_path(lines[0]) if index else (), "".join(lines[:body_end]), comment, gap))
        gap, comment = "".join(lines[body_end:gap_end]), "".join(lines[gap_end:])
    return [*sections, RigSection(None, "", gap=gap)]


def joined(sections: list[RigSection]) -> str:
    """The inverse of `split`."""
    return "".join(section.gap + section.comment + section.body for section in sections)


def _is_whole(lines: list[str]) -> bool:
    """False inside a string or a list of several lines, where a line may look like a header."""
    try:
        tomllib.loads("".join(lines))
    except tomllib.TOMLDecodeError:
        return False
    return True


def _path(header: str) -> tuple[str, ...]:
    path, table = [], tomllib.loads(header)
    while isinstance(table, dict) and table:
        name, table = next(iter(table.items()))
        path.append(name)
    return tuple(path)
