"""Reading files as text, whatever they were saved in, and keeping a copy of each for the run."""

import codecs
import json
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridmote.errors import InputError, blame

LARGEST_FILE = 64 * 2**20
Digest = Callable[[Path], str]  # makes one table of a whole folder, to be kept in its place

_MARKS = (  # UTF-32's marks begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        if not path.is_file():
            raise InputError("is not a regular file" if path.exists() else "no such file")
        size = path.stat().st_size
        if size > largest:
            raise InputError(f"has {size / 2**20:,.1f} MB, and the limit is {largest >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def decode(data: bytes) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if it had to be guessed."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"is {what}")
    guess = None
    if encoding := _marked_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(f"is cut short or damaged at byte {error.start}") from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text, guess = _decode_legacy(data)
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("is not a text file")
    if not text.strip():
        raise InputError("is empty")
    return text, guess


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: mostly ASCII, so every other byte is zero.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _decode_legacy(data: bytes) -> tuple[str, str | None]:
    if declared := _DECLARED.match(data):
        try:
            return data.decode(declared[1].decode()), None
        except (LookupError, UnicodeDecodeError):
            pass  # it was saved in something other than it says
    lenient = data.decode(errors="replace")
    broken = lenient.count("\ufffd")
    if sum(not character.isascii() for character in lenient[:1_000_000]) > 3 * broken:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(f"line {line}: has a byte that is not UTF-8, as the rest is; retype it")
    import charset_normalizer

    matches = list(charset_normalizer.from_bytes(data, cp_isolation=_CODE_PAGES))
    least_chaos = min((match.chaos for match in matches), default=0.0)
    likely = [match for match in matches if match.chaos <= least_chaos + 0.02]
    # A few accents fit many code pages equally well, and the Western one is the commonest.
    western = not likely or any("cp1252" in match.could_be_from_charset for match in likely)
    encoding = "cp1252" if western else likely[0].encoding
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError:
        raise InputError("is not text in any encoding known here; save it as UTF-8") from None


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not JSON ({error.msg}); is it cut short?") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"is not JSON that can be read: {error}") from None


def guessed_encoding(name: str, guess: str) -> str:
    return f"{name} is not UTF-8 and was read as {guess}; if ids look wrong, save it as UTF-8"


@dataclass
class Inputs:
    """The files that a scenario names. A run folder keeps what was read here."""

    base: Path
    overridden: Collection[str] = ()  # keys set from outside, whose paths start where the user is
    warnings: list[str] = field(default_factory=list)
    copies: dict[str, tuple[str, bytes]] = field(default_factory=dict)  # by key: name and content

    def read(self, key: str, name: str, from_folder: Digest | None = None) -> str:
        """The text of the file that the scenario's `key` names."""
        with blame(name):
            path = self._find(key, name)
            if from_folder and path.is_dir():
                text = from_folder(path)
                self.copies[key] = (f"{key.rpartition('.')[2]}.csv", text.encode())
                return text
            data = read_bytes(path)
            text, guess = decode(data)
        if guess:
            self.warnings.append(guessed_encoding(name, guess))
        self.copies[key] = (Path(name).name, data)
        return text

    def _find(self, key: str, name: str) -> Path:
        try:
            path = Path(name).expanduser()
            return path if key in self.overridden and path.exists() else self.base / path
        except (OSError, RuntimeError, ValueError):
            raise InputError("is not a usable file name") from None
