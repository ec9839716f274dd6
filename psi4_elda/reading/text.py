"""The one place where a user's file becomes text."""

from __future__ import annotations

import codecs
import json
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from psi4_elda.errors import InputError

# Far more than the largest molecule allowed needs: a larger file is of some other kind.
MAX_BYTES = 2**20
# In characters, of a line quoted in an error.
_LONGEST_QUOTE = 80
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Word processors' minus signs, and marks that take no room on screen.
_TIDY = str.maketrans("−–", "--", "\ufeff\u200b\x1a")
_FAILED_CELL = re.compile(r'"?#(N/A|(DIV/0|NULL|NUM|REF|VALUE)!|NAME\?)')


def _encoding(data: bytes) -> str:
    """Detect the encoding from a byte-order mark, or from where the zero bytes lie."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start::2].count(0) > len(data) / 4:
            return encoding
    return "utf-8-sig"


def printable(text: str) -> str:
    """Replace the characters that could move a terminal's cursor or break a table's row."""
    return "".join(character if character.isprintable() else "?" for character in text)


@dataclass(frozen=True)
class Line:
    """A line of a file, which can name its place in an error."""

    file: str
    number: int
    text: str

    def error(self, message: str) -> InputError:
        """Return the error to raise, with the file, the line number and the line."""
        shown = self.text
        if len(shown) > _LONGEST_QUOTE:
            shown = shown[: _LONGEST_QUOTE - 3] + "..."
        return InputError(f"{self.file}, line {self.number}: {message} The line is {shown!r}.")


@dataclass(frozen=True)
class TextFile:
    """The text of a file, or of the part of one that starts at `first_line`."""

    name: str
    text: str
    first_line: int = 1

    @classmethod
    def read(cls, path: str | os.PathLike[str], most_bytes: int = MAX_BYTES) -> TextFile:
        """Read and decode a file. Refuses one that is missing, too large or not text."""
        name = printable(os.fspath(path))
        try:
            with open(os.path.expanduser(path), "rb") as file:
                data = file.read(most_bytes + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot read {name}: {reason}.") from None
        if len(data) > most_bytes:
            raise InputError(f"{name} is larger than the limit of {most_bytes // 2**20} MiB.")
        # An old code page can only affect comments: in an atom's line, the stand-in is refused.
        text = data.decode(_encoding(data), errors="replace").rstrip("\0")
        if "\0" in text:
            raise InputError(f"{name} is not a text file.")
        return cls(name, text)

    @property
    def is_json(self) -> bool:
        """Whether it starts like a JSON object or a list of them, or is named as JSON."""
        start = re.match(r'[\s\ufeff]*(\[\s*)?\{\s*["}]', self.text)
        return start is not None or self.name.lower().endswith(".json")

    def json(self) -> Any:
        """Parse the text as JSON. A key that is given twice is an error."""
        # `read` put this replacement character wherever bytes could not be decoded.
        if (place := self.text.find("\ufffd")) >= 0:
            line = self.text.count("\n", 0, place) + 1
            raise InputError(f"{self.name}, line {line}: this is not UTF-8. Save it as UTF-8.")
        try:
            return json.loads(
                self.text.lstrip("\ufeff").rstrip("\x1a"), object_pairs_hook=self._without_repeats
            )
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name}, line {error.lineno}: bad JSON: {error.msg}.") from None
        except RecursionError:
            raise InputError(f"{self.name} is nested too deeply.") from None

    def _without_repeats(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Build a JSON object from its keys and values, and refuse a key that comes twice."""
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{self.name} gives {key!r} twice in one object.")
            found[key] = value
        return found

    def _numbered(self) -> Iterator[tuple[int, str]]:
        """Yield each line's number and its text, in plain characters."""
        tidy = unicodedata.normalize("NFKC", self.text).translate(_TIDY)
        return enumerate(re.split(r"\r*\n|\r", tidy), start=self.first_line)

    def verbatim_lines(self) -> list[Line]:
        """Return all lines, with their spaces, for a format of fixed columns."""
        return [Line(self.name, number, text.rstrip()) for number, text in self._numbered()]

    def lines(self) -> list[Line]:
        """Return the lines that are not blank, with single spaces."""
        found = [
            Line(file=self.name, number=number, text=" ".join(text.split()))
            for number, text in self._numbered()
            if text.strip()
        ]
        if not found:
            raise InputError(f"{self.name} is empty.")
        for line in found:
            if _FAILED_CELL.match(line.text):
                raise line.error("This starts with a spreadsheet's error, rather than a comment.")
        return found
