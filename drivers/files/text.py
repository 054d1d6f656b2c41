"""Opening users' files and detecting their text encoding."""

import codecs
import io
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ...stream.errors import InputError

MAX_TEXT_BYTES = 16_000_000
MAX_LINE_CHARACTERS = 4_000_000

_SAMPLE_BYTES = 65536
# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
# A file may begin as plain ASCII and show its code page only after the sample.
_LENIENT = "tubewatch-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LENIENT, _as_cp1252)


def open_bytes(path: Path) -> BinaryIO:
    """Open a file for reading, or say why that cannot be done."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Give the name of a file.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). Check its permissions, and close programs that hold it."
        ) from None


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that begins with these bytes, or None if it is not text."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None) or _unmarked(head)
    return None if _CONTROL.search(head.decode(encoding, "replace").rstrip("\0")) else encoding


def _unmarked(head: bytes) -> str:
    written = head.rstrip(b"\0")
    if written[1::2].count(0) > len(written) / 4:
        return "utf-16-le"
    if written[::2].count(0) > len(written) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _SAMPLE_BYTES)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _code_page(head: bytes) -> str:
    # Numbers read alike in every code page. What must come out right is the degree sign, and then names.
    if re.search(rb"[\x80-\xff]{4}", head) and b"\0" not in head:
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in head.splitlines() if not line.isascii())
        if best := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    for encoding in ("cp1252", "cp850", "mac_roman", "cp932", "gb18030", "cp949"):
        if re.search(r"(?<![^\x00-\x7f])(°[CF]|℃)", head.decode(encoding, "replace")):
            return encoding
    return "cp1252"


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a text file of any size. Each ends in a newline, but for a last line that has none."""
    with open_bytes(path) as file:
        head = file.read(_SAMPLE_BYTES)
        encoding = encoding_of(head)
        if encoding is None:
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path} is a workbook, a document or an archive, not text. Save it as CSV or text.")
            raise InputError(f"{path} is not a text file. Check the name, or export it as text.")
        file.seek(0)
        errors = _LENIENT if encoding == "utf-8" else "replace"
        with io.TextIOWrapper(file, encoding, errors) as text:
            while line := text.readline(MAX_LINE_CHARACTERS):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters. Check the name.")
                # Joined files hold marks in the middle; DOS ends a file with Ctrl-Z, and a power cut with zeros.
                if line := line.lstrip("\ufeff").rstrip("\0\x1a"):
                    yield line


def read_text(path: Path) -> str:
    """A small text file, whatever its encoding, with every line ending as `\\n`."""
    with open_bytes(path) as file:
        if file.seek(0, io.SEEK_END) > MAX_TEXT_BYTES:
            raise InputError(f"{path} is larger than {MAX_TEXT_BYTES // 10**6} MB. Check that it is the file you mean.")
    return "".join(read_lines(path))
