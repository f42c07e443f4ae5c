"""Reading text as editors and spreadsheets save it, in any encoding and with any line ends and minus signs."""

import codecs
import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator

from . import code_pages
from .overwriting import FilePath, note_input

# A text file is loaded whole, so its size is limited to 256 MB.
MAX_BYTES = 1 << 28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# This table turns dashes into the ASCII minus sign, and deletes invisible characters.
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−‒–—‐‑", "-") | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff"))
_RAISED_OR_LOWERED = re.compile(r"(?<=[0-9.])(?=[⁰¹²³⁴-⁹⁺⁻₀-₉])")


def _read_bytes(path: FilePath) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than {MAX_BYTES >> 20} MB; check that it is the right file")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save it as CSV or plain text")
    return data


def _unicode_encoding(data: bytes) -> str:
    """Detect the encoding from the byte-order mark, or else from the zero bytes that UTF-16 adds to ASCII."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    start = data[:200]
    odd, even = start[1::2].count(0), start[::2].count(0)
    if max(odd, even) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode_file(path: FilePath) -> tuple[str, bool]:
    """Return a file's text with Unix line ends, and whether it was Unicode. Other text is read as Windows-1252."""
    data = _read_bytes(path)
    # An incremental decoder tolerates a file that ends in the middle of a character.
    decoder = codecs.getincrementaldecoder(_unicode_encoding(data))()
    try:
        text, is_unicode = decoder.decode(data), True
    except UnicodeDecodeError:
        text, is_unicode = code_pages.decode_western(data.removeprefix(codecs.BOM_UTF8)), False
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    if "\r" in text:
        text = re.sub(r"\r\r+\n", "\n", text).replace("\r\n", "\n").replace("\r", "\n")
    return text, is_unicode


def read_text(path: FilePath) -> str:
    note_input(path)
    return decode_file(path)[0]


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their line ends, one at a time, so that a reader can stop early in a huge file."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def plain(text: str) -> str:
    """Return the text without typographic minus signs, invisible characters, unusual spaces or padding.

    Normalisation turns superscripts and subscripts into ordinary digits, so a caret is put between them and a number.
    Otherwise 10³ would be read as 103, and -80 with the footnote ¹ as -801.
    """
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", _RAISED_OR_LOWERED.sub("^", text)).translate(_TYPOGRAPHY).strip()


@functools.lru_cache(maxsize=1024)
def simplify(name: str) -> str:
    """Remove case, spacing and punctuation from a key or heading, so that ``Delay (ns)`` matches ``delay_ns``."""
    return re.sub(r"[\W_]", "", plain(name).casefold())


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the closest known name, or else the list of all of them."""
    names = {simplify(option): option for option in known}
    close = difflib.get_close_matches(simplify(name), names, 1)
    return f"did you mean {names[close[0]]}?" if close else f"use {', '.join(names.values())}"
