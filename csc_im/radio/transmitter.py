"""A payload to a recording."""

import math
import os
import shutil
import zlib
from collections.abc import Iterator

import numpy as np

from ..iq.recording import Recording, SampleType
from ..iq.sigmf_files import output_names, write_pair
from ..kernels.runtime import batches
from ..support import checks
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period, spectra_to_samples
from . import packets

HEADROOM = 0.95  # the largest magnitude, as a share of full scale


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


def _samples(wf: Waveform, payload: bytes, packet_bytes: int, count: int, gap: int) -> Iterator[np.ndarray]:
    loudest = math.sqrt(wf.active) * np.abs(spectra_to_period(wf, wf.coefficients, 16 * wf.fft_size)).max()
    scale, checksum = HEADROOM / loudest, zlib.crc32(payload)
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


def transmit(
    wf: Waveform,
    payload: bytes | FilePath,
    out: FilePath,
    *,
    packet_bytes: int = 1024,
    gap: int = 0,
    datatype: str = "cf32",
) -> Recording:
    """Write a payload, as bytes or a file's path, to a SigMF recording of packets.

    The samples are scaled so that no symbol can pass 95% of full scale.

    Args:
        out: The recording's name, ending in ``.sigmf-meta``. The ``.sigmf-data`` beside it is plain raw IQ.
        packet_bytes: The payload of each packet. There is no error correction, so one wrong bit loses a packet.
        gap: Silent symbols after each packet.
        datatype: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``.
    """
    packets.check_waveform(wf)
    packet_bytes = checks.integer("packet_bytes", packet_bytes, 1, packets.MAX_PACKET_BYTES)
    gap, kind = checks.integer("gap", gap, 0, 1 << 20), SampleType.parse(datatype)
    pair = output_names(out, [payload] if isinstance(payload, str | os.PathLike) else [])
    data = _read_payload(payload)
    count = max(1, -(-len(data) // packet_bytes))
    symbols = packets.PREAMBLE_SYMBOLS + packets.symbols_for(wf, packets.HEADER_BYTES) + gap
    period = (symbols + packets.payload_symbols(wf, min(packet_bytes, len(data)))) * wf.samples_per_symbol
    needed = count * period * kind.size
    free = shutil.disk_usage(pair[1].parent).free
    if needed > free:
        raise ValueError(
            f"the recording would take {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; send less, or use ci8"
        )
    description = f"{len(data)} bytes in {count} csc-im packets"
    return write_pair(pair, wf, _samples(wf, data, packet_bytes, count, gap), kind, description, period)
