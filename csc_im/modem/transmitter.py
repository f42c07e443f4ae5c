"""The transmitter turns a payload into a recording of packets."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..iq.formats.sigmf_writing import Notes
from ..iq.recording import Recording
from ..iq.writing import Output, Progress
from ..kernels.runtime import batches
from ..link.code import check_codable
from ..link.detection import tell_of_alike_chirps
from ..support import checks
from ..support.notices import Refusal
from ..support.writing import FilePath
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra, spectra_to_period, spectra_to_samples
from . import packets
from .transfer import splitting as payloads
from .transfer.repair import MAX_REPAIRED_BYTES, MAX_SHARE
from .transfer.splitting import CutFile
from .windowing import USUAL_WINDOW, checked_window, softened

# Samples are made in blocks of this many, which stay in a core's cache.
_AT_ONCE = 1 << 14
# Beyond this many packets, each SigMF annotation covers several, so that viewers can still open the file.
_MOST_ANNOTATIONS = 10_000
# The chirp's peak is looked for at this many times the sample rate, since it may lie between samples.
_PEAK_OVERSAMPLING = 16


@dataclass(frozen=True)
class _Transmission:
    """A transmission is a file's packets, each followed by ``gap`` silent symbols."""

    wf: Waveform
    file: CutFile
    gap: int

    @property
    def count(self) -> int:
        return self.file.count

    def packet_samples(self, sequence: int) -> int:
        return packets.packet_symbols(self.wf, self.file.header(sequence)) * self.wf.samples_per_symbol

    @property
    def period(self) -> int:
        """Return the samples from one packet's start to the next. Only the file's last packet may be shorter."""
        return self.packet_samples(0) + self.gap * self.wf.samples_per_symbol

    def start(self, number: int) -> int:
        """Return the first sample of a packet, where packets are numbered through all the copies."""
        last = self.file.segments.packets - 1
        short_ones = (number + self.count - 1 - last) // self.count
        return number * self.period - short_ones * (self.packet_samples(0) - self.packet_samples(last))

    def samples(self, peak: float, copies: int | None) -> Iterator[np.ndarray]:
        """Yield blocks of whole symbols, scaled so that no possible symbol exceeds ``peak``."""
        wf, size = self.wf, self.wf.samples_per_symbol
        chirp = spectra_to_period(wf, wf.coefficients, _PEAK_OVERSAMPLING * wf.fft_size)
        loudest = math.sqrt(wf.active) * np.abs(chirp).max()  # At worst, all L chirps peak in phase.
        scale = peak / loudest
        preamble = scale * spectra_to_samples(wf, packets.preamble_spectra(wf)).ravel()
        for number in itertools.count() if copies is None else range(copies * self.count):
            sequence = number % self.count
            bits = packets.packet_bits(wf, self.file.header(sequence), self.file.piece(sequence))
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
            start, end = self.start(first), self.start(last)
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
    code: bool = False,
    repair: float = 0.0,
    window: float = 0.0,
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
        packet_bytes: The payload of each packet. Without the code, one wrong bit loses a packet.
        gap: Silent symbols after each packet.
        code: Correct errors, at the cost of four bits of each symbol.
        repair: Add this share of repair packets, such as 0.2, which make up for as many lost ones. It implies
            ``code``.
        window: Fade from symbol to symbol over this share of the prefix, up to 0.5, for a narrower spectrum. That
            share no longer guards against echoes, and one symbol is added. Sound always fades, over 1/8 by default.
        datatype: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``.
        level: Full scale, if not the type's own: 2047 for a bladeRF's ci16, or a share such as 0.5.
        copies: How often to send the payload. ``None`` goes on until a pipe's reader closes it.
        progress: Called with the seconds of signal written, and their total if that is known.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("sdr"), bytes(1500), "sent.sigmf-meta")
    >>> sent.sample_rate, sent.read(0, 100).shape
    (20000000.0, (100,))
    """
    packets.check_waveform(wf)
    tell_of_alike_chirps(wf)
    packet_bytes = checks.integer("packet_bytes", packet_bytes, 1, packets.MAX_PACKET_BYTES)
    gap = checks.integer("gap", gap, 0, 1 << 20)
    window = checked_window(window)
    repair = checks.number("repair", repair, 0, MAX_SHARE)
    if code or repair:
        check_codable(wf)
    if repair:
        checks.integer("packet_bytes, with repair,", packet_bytes, 1, MAX_REPAIRED_BYTES)
    output = Output.checked(
        out, wf, datatype, level, [payload] if isinstance(payload, str | os.PathLike) else []
    )
    if copies is not None:
        copies = checks.integer("copies", copies, 1, 1 << 40)
    elif not output.is_pipe:
        raise Refusal(
            "repeating without end would fill the disk; write to a pipe, or give `a number of copies`"
        )
    coded = bool(code or repair)
    with (
        payloads.opened(payload) as opened,
        contextlib.closing(CutFile(opened, packet_bytes, coded, repair)) as file,
    ):
        return _write(_Transmission(wf, file, gap), output, copies, window, progress)


def _write(
    sent: _Transmission, output: Output, copies: int | None, window: float, progress: Progress | None
) -> Recording:
    wf = sent.wf
    samples, length = sent.samples(output.peak, copies), copies and sent.start(copies * sent.count)
    if window or output.is_sound:
        samples = softened(wf, samples, window or USUAL_WINDOW)
        length = length and length + wf.samples_per_symbol
    are_equally_long = sent.start(sent.count) == sent.count * sent.period
    is_periodic = are_equally_long or (copies == 1 and not sent.file.repairs)
    notes = Notes(
        f"{sent.file.size} bytes in {sent.count} csc-im packets",
        sent.period if is_periodic else None,
        sent.annotations(copies) if copies and not output.is_pipe else [],
    )
    return output.write(samples, length, notes, progress)
