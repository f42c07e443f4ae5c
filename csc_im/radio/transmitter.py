"""A payload to a recording."""

import itertools
import math
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..iq import pipes
from ..iq.recording import Recording
from ..iq.sigmf_writing import Notes
from ..iq.writing import Output, Progress
from ..kernels.runtime import batches
from ..support import checks
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period, spectra_to_samples
from . import packets
from .soft_edges import softened

_AT_ONCE = 1 << 14  # samples, which stay in a core's cache
_MOST_ANNOTATIONS = (
    10_000  # beyond that, each covers a run of packets, so that viewers can still open the file
)


def _read_payload(payload: bytes | FilePath) -> bytes:
    if isinstance(payload, str | os.PathLike) and pipes.is_pipe(payload):
        with pipes.opened(payload) as pipe:
            payload = pipes.read_all(pipe, packets.MAX_PAYLOAD_BYTES + 1)
    elif isinstance(payload, str | os.PathLike):
        try:
            with open(payload, "rb") as file:
                payload = file.read(packets.MAX_PAYLOAD_BYTES + 1)
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
    if not isinstance(payload, bytes | bytearray | memoryview) or len(payload) > packets.MAX_PAYLOAD_BYTES:
        raise ValueError("the payload must be bytes or a file, of 1 GiB at most")
    return bytes(payload)


@dataclass(frozen=True)
class _Transmission:
    """A payload cut into packets, each followed by ``gap`` silent symbols."""

    wf: Waveform
    payload: bytes
    packet_bytes: int
    gap: int

    @property
    def count(self) -> int:
        return max(1, -(-len(self.payload) // self.packet_bytes))

    def piece(self, sequence: int) -> bytes:
        return self.payload[sequence * self.packet_bytes : (sequence + 1) * self.packet_bytes]

    def packet_samples(self, sequence: int) -> int:
        symbols = packets.PREAMBLE_SYMBOLS + packets.symbols_for(self.wf, packets.HEADER_BYTES)
        return (
            symbols + packets.payload_symbols(self.wf, len(self.piece(sequence)))
        ) * self.wf.samples_per_symbol

    @property
    def period(self) -> int:
        """The samples from one packet's start to the next's."""
        return self.packet_samples(0) + self.gap * self.wf.samples_per_symbol

    @property
    def length(self) -> int:
        return self.count * self.period - self.packet_samples(0) + self.packet_samples(self.count - 1)

    def samples(self, peak: float, copies: int | None) -> Iterator[np.ndarray]:
        """Blocks of whole symbols, none of which can pass ``peak``."""
        wf, size = self.wf, self.wf.samples_per_symbol
        loudest = (
            math.sqrt(wf.active) * np.abs(spectra_to_period(wf, wf.coefficients, 16 * wf.fft_size)).max()
        )
        scale, checksum = peak / loudest, zlib.crc32(self.payload)
        preamble = scale * spectra_to_samples(wf, packets.preamble_spectra(wf)).ravel()
        for number in itertools.count() if copies is None else range(copies * self.count):
            sequence = number % self.count
            piece = self.piece(sequence)
            header = packets.Header(sequence, self.count, len(piece), self.packet_bytes, checksum)
            bits = packets.packet_bits(wf, header, piece)
            yield preamble
            for some in batches.slices(len(bits), size, _AT_ONCE):
                yield spectra_to_samples(wf, scale * bits_to_spectra(wf, bits[some], 1)).ravel()
            for some in batches.slices(self.gap, size, _AT_ONCE):
                yield np.zeros((some.stop - some.start) * size, complex)

    def annotations(self, copies: int) -> list[dict[str, Any]]:
        total, half_band = copies * self.count, self.wf.shifts / self.wf.duration / 2
        run, annotations = -(-total // _MOST_ANNOTATIONS), []
        for first in range(0, total, run):
            last = min(first + run, total) - 1
            start, end = (n // self.count * self.length + n % self.count * self.period for n in (first, last))
            numbers = f"packet {first % self.count}" if first == last else f"{last - first + 1} packets"
            annotations.append(
                {
                    "core:sample_start": start,
                    "core:sample_count": end + self.packet_samples(last % self.count) - start,
                    "core:freq_lower_edge": self.wf.carrier - half_band,
                    "core:freq_upper_edge": self.wf.carrier + half_band,
                    "core:label": numbers,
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
    copies: int | None = 1,
    progress: Progress | None = None,
) -> Recording:
    """Write a payload, as bytes or a file's path, to a recording of packets.

    The samples are scaled so that no symbol can pass 95% of full scale.

    Args:
        out: A name ending in ``.sigmf-meta``, whose ``.sigmf-data`` is plain raw IQ, or in ``.wav``; or ``"-"`` or a
            named pipe, whose samples cannot be read back. The audio preset goes to all but SigMF as sound.
        packet_bytes: The payload of each packet. There is no error correction, so one wrong bit loses a packet.
        gap: Silent symbols after each packet.
        datatype: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``.
        level: Full scale, if not the type's own: 2047 for a bladeRF's ci16, or a share such as 0.5.
        copies: How often to send the payload. ``None`` goes on until a pipe's reader closes it.
        progress: Called with the seconds of signal written, and their total if that is known.
    """
    packets.check_waveform(wf)
    packet_bytes = checks.integer("packet_bytes", packet_bytes, 1, packets.MAX_PACKET_BYTES)
    gap = checks.integer("gap", gap, 0, 1 << 20)
    output = Output.checked(
        out, wf, datatype, level, [payload] if isinstance(payload, str | os.PathLike) else []
    )
    if copies is not None:
        copies = checks.integer("copies", copies, 1, 1 << 40)
    elif not output.is_pipe:
        raise ValueError(
            "repeating without end would fill the disk; write to a pipe, or give a number of copies"
        )
    sent = _Transmission(wf, _read_payload(payload), packet_bytes, gap)
    samples, length = sent.samples(output.peak, copies), copies and copies * sent.length
    if output.is_sound:
        samples, length = softened(wf, samples), length and length + wf.samples_per_symbol
    is_periodic = copies == 1 or sent.length == sent.count * sent.period
    notes = Notes(
        f"{len(sent.payload)} bytes in {sent.count} csc-im packets",
        sent.period if is_periodic else None,
        sent.annotations(copies) if copies and not output.is_pipe else [],
    )
    return output.write(samples, length, notes, progress)
