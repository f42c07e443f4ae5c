"""Text that a spreadsheet saved in its system's code page, which the file does not name.

It is shown as Windows-1252, which may garble it, and written back as the bytes that it came from.
"""

import codecs
import contextlib
from dataclasses import dataclass, field

# As Windows reads it: the five bytes without a letter stand for control characters, so that none is lost.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_WESTERN_BYTES = {ord(letter): byte for byte, letter in enumerate(_WESTERN)}
_OTHER_PAGES = (
    *(f"cp{number}" for number in (874, 932, 936, 949, 950, 1250, 1251, *range(1253, 1259))),  # Windows
    *("cp437", "cp850", "cp852", "cp866", "koi8_r", "euc_jp", "mac_roman", "mac_cyrillic", "iso8859_2"),
)


def decode_western(data: bytes) -> str:
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]  # type: ignore[arg-type]


def _encode_western(text: str) -> bytes | None:
    try:
        return codecs.charmap_encode(text, "strict", _WESTERN_BYTES)[0]
    except UnicodeEncodeError:
        return None


@dataclass
class Spellings:
    """The cells beyond ASCII that were read from files in a code page, as their bytes."""

    saved: set[bytes] = field(default_factory=set)

    def read(self, cell: str) -> str:
        """Remember a cell that was decoded as Windows-1252. One that ``encode`` left in UTF-8 is restored."""
        data = _encode_western(cell)
        if data is None or data.isascii():
            return cell
        self.saved.add(data)
        with contextlib.suppress(UnicodeDecodeError):
            if _encode_western(data.decode()) is None:
                return data.decode()
        return cell

    def find(self, text: str) -> bytes | None:
        """The saved bytes that are this text, either as it was shown or in its true code page."""
        if text.isascii():
            return None
        if (shown := _encode_western(text)) in self.saved:
            return shown
        for page in _OTHER_PAGES:
            with contextlib.suppress(UnicodeEncodeError):
                if text.encode(page) in self.saved:
                    return text.encode(page)
        return None

    def encode(self, text: str) -> bytes:
        """As it was saved. New text goes in Windows-1252 if that has its letters, and otherwise in UTF-8."""
        return self.find(text) or _encode_western(text) or text.encode()
