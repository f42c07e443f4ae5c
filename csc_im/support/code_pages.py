"""Text that a spreadsheet saved in a legacy code page.

Such a file does not name its code page. Its text is decoded as Windows-1252, which may garble it, but is written back
as the original bytes, so the spreadsheet still shows it correctly.
"""

import codecs
import contextlib
from dataclasses import dataclass, field

# This is the decoding table of Windows-1252. As on Windows, its five undefined bytes map to control characters, so
# every byte survives a round trip.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_WESTERN_BYTES = {ord(letter): byte for byte, letter in enumerate(_WESTERN)}
_OTHER_PAGES = (
    *(f"cp{number}" for number in (874, 932, 936, 949, 950, 1250, 1251, *range(1253, 1259))),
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
    """A record of the original bytes of each non-ASCII cell that was read from a file in a code page."""

    saved: set[bytes] = field(default_factory=set)

    def read(self, cell: str) -> str:
        """Record a cell that was decoded as Windows-1252, and return its text.

        A cell that ``encode`` had to write in UTF-8 is decoded as UTF-8 again.
        """
        data = _encode_western(cell)
        if data is None or data.isascii():
            return cell
        self.saved.add(data)
        with contextlib.suppress(UnicodeDecodeError):
            if _encode_western(data.decode()) is None:
                return data.decode()
        return cell

    def find(self, text: str) -> bytes | None:
        """Return the recorded bytes that spell this text in Windows-1252 or in another code page, if any do."""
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
        """Return the text's original bytes. New text is encoded in Windows-1252 if possible, and otherwise in UTF-8."""
        return self.find(text) or _encode_western(text) or text.encode()
