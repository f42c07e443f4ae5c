"""Reading raw IQ, including the files of recorders that add only a short header or a descriptive name."""

import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...support import checks
from ...support.notices import Refusal
from ...support.units import quantity
from ..layout import one_chunk
from ..recording import Recording, Samples
from ..sample_types import SampleType
from .guessing import WINDOW, check_type

# The sample type is guessed from about this many windows, spread evenly over the file.
_EXCERPTS = 64
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(?P<carrier>\d+)_(?P<rate>[1-9]\d*)_fc")
_NUMBER = r"(?<![A-Za-z\d.])\d+(?:\.\d+)?"
_RATE = re.compile(rf"{_NUMBER}(?:k|[kMG]?sps)(?![A-Za-z\d])", re.IGNORECASE)
_CARRIER = re.compile(rf"{_NUMBER}(?:M|(?i:[kMG]?Hz))(?![A-Za-z\d])")
# SDRangel's header holds the rate, the carrier, the time, the bits per value, a filler, and the CRC-32 of those.
_SDRIQ = struct.Struct("<IQQIII")


def type_of(path: Path, datatype: str | None) -> SampleType:
    """Return the type that was asked for, or else the one that the file's ending names, or else GNU Radio's cf32."""
    if datatype:
        return SampleType.parse(datatype)
    return SampleType.named(path.suffix[1:]) or SampleType.parse("cf32")


def _excerpts(path: Path, size: int) -> bytes:
    windows = size // WINDOW
    with path.open("rb") as file:
        pieces = []
        for window in range(0, windows, max(1, windows // _EXCERPTS)):
            file.seek(window * WINDOW)
            pieces.append(file.read(WINDOW))
    return b"".join(pieces)


def _in_name(path: Path) -> tuple[float | None, float | None]:
    """Return the rate and the carrier from a file's name, as Gqrx and rtl_433 write them.

    A lone 250k or 20MHz is ignored, because it could mean anything.
    """
    if named := _GQRX.match(path.name):
        return float(named["rate"]), float(named["carrier"])
    rates, carriers = ({*pattern.findall(path.name)} for pattern in (_RATE, _CARRIER))
    if len(rates) != 1 or (len(carriers) != 1 and "sps" not in min(rates).lower()):
        return None, None
    carrier = quantity("the carrier", min(carriers), "Hz") if len(carriers) == 1 else None
    return quantity("the rate", min(rates), "Hz") or None, carrier or None


def open_raw(path: Path, datatype: str | None, channel: int | None) -> Recording:
    checks.integer("the input channel of raw IQ", channel or 0, 0, 0)
    kind, size = type_of(path, datatype), path.stat().st_size
    advice = check_type(str(path), _excerpts(path, size), kind)
    rate, carrier = _in_name(path)
    return Recording(str(path), one_chunk(path, kind, 0, size), rate, carrier, _files=(path,), _advice=advice)


@dataclass(frozen=True)
class _LowerBits:
    """Samples of 24 bits that were read as 32-bit integers, rescaled so that their own full scale is 1."""

    samples: Samples

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.samples[span] * 2.0 ** (32 - 24)


def open_sdriq(path: Path) -> Recording:
    """Open a file in SDRangel's format, which stores each 24-bit value in 32 bits."""
    with path.open("rb") as file:
        header = file.read(_SDRIQ.size).ljust(_SDRIQ.size)
    rate, carrier, _, bits, _, checksum = _SDRIQ.unpack(header)
    if checksum != zlib.crc32(header[:-4]):
        raise Refusal(
            f"{path} has a damaged header; to read it as raw IQ, give `the input type` ci16 or ci32"
        )
    kind = SampleType.parse("ci16" if bits == 16 else "ci32")
    stored = one_chunk(path, kind, _SDRIQ.size, path.stat().st_size - _SDRIQ.size)
    samples: Samples = _LowerBits(stored) if bits == 24 else stored
    return Recording(str(path), samples, float(rate) or None, float(carrier) or None, _files=(path,))
