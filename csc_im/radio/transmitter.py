"""A payload to a recording."""

import math
import os
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..iq.recording import Recording
from ..iq.sigmf_writing import Notes
from ..iq.writing import Output
from ..kernels.runtime import batches
from ..support import checks
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period, spectra_to_samples
from . import packets

_MOST_ANNOTATIONS = (
    10_000  # beyond that, each covers a run of packets, so that viewers can still open the file
)


def _read_payload(payload: bytes | FilePath) -> bytes:
    if isinstance(payload, str | os.PathLike):
        try:
            with open(payload, "rb") as file:
                payload = file.read(packets.MAX_PAYLOAD_BYTES + 1)
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
    if not isinstance(payload, bytes | bytearray | memoryview) or len(payload) > packets.MAX_PAYLOAD_BYTES:
        raise ValueError("the payload must be bytes or a file, of 1 GiB at most")
    return bytes(payload)


def _samples(
    wf: Waveform, payload: bytes, packet_bytes: int, count: int, gap: int, peak: float
) -> Iterator[np.ndarray]:
    loudest = math.sqrt(wf.active) * np.abs(spectra_to_period(wf, wf.coefficients, 16 * wf.fft_size)).max()
    scale, checksum = peak / loudest, zlib.crc32(payload)
    preamble = scale * spectra_to_samples(wf, packets.preamble_spectra(wf)).ravel()
    for sequence in range(count):
        piece = payload[sequence * packet_bytes : (sequence + 1) * packet_bytes]
        bits = packets.packet_bits(
            wf, packets.Header(sequence, count, len(piece), packet_bytes, checksum), piece
        )
        yield preamble
        for some in batches.slices(len(bits), wf.samples_per_symbol):
            yield spectra_to_samples(wf, scale * bits_to_spectra(wf, bits[some])).ravel()
        yield from (np.zeros(wf.samples_per_symbol, complex) for _ in range(gap))


def _packet_samples(wf: Waveform, length: int) -> int:
    symbols = packets.symbols_for(wf, packets.HEADER_BYTES) + packets.payload_symbols(wf, length)
    return (packets.PREAMBLE_SYMBOLS + symbols) * wf.samples_per_symbol


def _annotations(wf: Waveform, count: int, period: int, last_samples: int, gap: int) -> list[dict[str, Any]]:
    run, half_band = -(-count // _MOST_ANNOTATIONS), wf.shifts / wf.duration / 2
    annotations = []
    for first in range(0, count, run):
        last = min(first + run, count) - 1
        length = last_samples if last == count - 1 else period - gap * wf.samples_per_symbol
        annotations.append(
            {
                "core:sample_start": first * period,
                "core:sample_count": (last - first) * period + length,
                "core:freq_lower_edge": wf.carrier - half_band,
                "core:freq_upper_edge": wf.carrier + half_band,
                "core:label": f"packet {first}" if first == last else f"packets {first}-{last}",
            }
        )
    return annotations


def transmit(
    wf: Waveform,
    payload: bytes | FilePath,
    out: FilePath,
    *,
    packet_bytes: int = 1024,
    gap: int = 0,
    datatype: str = "cf32",
    level: float | None = None,
) -> Recording:
    """Write a payload, as bytes or a file's path, to a SigMF recording of packets.

    The samples are scaled so that no symbol can pass 95% of full scale.

    Args:
        out: The recording's name, ending in ``.sigmf-meta``. The ``.sigmf-data`` beside it is plain raw IQ.
        packet_bytes: The payload of each packet. There is no error correction, so one wrong bit loses a packet.
        gap: Silent symbols after each packet.
        datatype: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``.
        level: Full scale, if not the type's own: 2047 for a bladeRF's ci16, or a share such as 0.5.
    """
    packets.check_waveform(wf)
    packet_bytes = checks.integer("packet_bytes", packet_bytes, 1, packets.MAX_PACKET_BYTES)
    gap = checks.integer("gap", gap, 0, 1 << 20)
    output = Output.checked(
        out, wf, datatype, level, [payload] if isinstance(payload, str | os.PathLike) else []
    )
    data = _read_payload(payload)
    count = max(1, -(-len(data) // packet_bytes))
    period = _packet_samples(wf, min(packet_bytes, len(data))) + gap * wf.samples_per_symbol
    output.check_room(count * period)
    annotations = _annotations(
        wf, count, period, _packet_samples(wf, len(data) - (count - 1) * packet_bytes), gap
    )
    notes = Notes(f"{len(data)} bytes in {count} csc-im packets", period, annotations)
    return output.write(_samples(wf, data, packet_bytes, count, gap, output.peak), notes)
