"""What ``csc-im rx`` shows: a status line while it listens, and a report on each file."""

import contextlib
import itertools
import math
import sys
import time
from typing import TYPE_CHECKING, Self

from csc_im.support.units import engineering

from .console import json_line, print_facts, print_json, say, stderr
from .progress import Progress

if TYPE_CHECKING:
    from csc_im.modem.receiver.listening import Listener
    from csc_im.modem.transfer.delivery import Courier, Delivery

# A list of lost packets is cut off after so many runs of numbers.
_MOST_SPANS = 20
# Where a status line cannot overwrite the last, as in a log file, one is printed every so many seconds.
_LOG_EVERY = 2.0


def _ppm(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f} ppm"


def _spans(numbers: tuple[int, ...]) -> str:
    """Write ascending numbers as ``1, 4-7, 9``."""
    spans: list[str] = []
    for _, group in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        if len(spans) == _MOST_SPANS:
            spans.append("…")
            break
        run = [number for _, number in group]
        spans.append(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}")
    return ", ".join(spans)


class Status:
    """Shows the count of packets, the SNR and the offsets on standard error, as they come."""

    def __init__(self, courier: "Courier") -> None:
        self.courier, self.listener = courier, courier.listener
        self.progress = Progress("Listening" if self.listener.is_live else "Decoding")
        self.logged, self.logged_at = "", -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.clear()

    def clear(self) -> None:
        self.progress.live.stop()

    def show(self) -> None:
        if stderr.is_terminal:
            self.progress(self.listener.seconds, self.listener.total_seconds, self._text())
        elif self.listener.is_live and self.courier.latest and time.monotonic() > self.logged_at + _LOG_EVERY:
            if (text := self._text()) != self.logged:
                say(f"{self.listener.seconds:.1f} s: {text}")
            self.logged, self.logged_at = text, time.monotonic()

    def _text(self) -> str:
        packet, transfer = self.courier.latest, self.courier.transfer
        if packet is None:
            return "no packet yet"
        count = f"{transfer.count} of {transfer.packets} packets" if transfer else "no header yet"
        parts = [count, f"SNR {packet.snr_db:.1f} dB"]
        if packet.sequence is not None and self.listener.is_live:
            parts += [engineering(round(packet.frequency_offset, 2), "Hz", 4), _ppm(packet.clock_offset_ppm)]
        return ", ".join(parts)


def _figures(delivery: "Delivery") -> dict[str, object]:
    quality = delivery.quality
    return {
        "whole": delivery.whole,
        "file": delivery.path and str(delivery.path),
        "text": delivery.text,
        "bytes": delivery.size,
        "packets": delivery.packets,
        "lost": delivery.lost,
        "repaired": delivery.repaired,
        "snr_db": quality.snr_db,
        "ebn0_db": quality.ebn0_db,
        "clock_offset_ppm": quality.clock_offset_ppm if delivery.packets else None,
        "frequency_offset_hz": quality.frequency_offset if delivery.packets else None,
    }


def _facts(delivery: "Delivery") -> dict[str, str]:
    quality = delivery.quality
    facts = {"Packets": "none readable", "SNR": f"{quality.snr_db:.1f} dB (Eb/N0 {quality.ebn0_db:.1f} dB)"}
    if delivery.packets:
        facts["Packets"] = f"{delivery.packets - len(delivery.lost)} of {delivery.packets}"
        facts["Frequency offset (CFO)"] = engineering(round(quality.frequency_offset, 2), "Hz", 5)
        facts["Clock offset (SFO)"] = _ppm(quality.clock_offset_ppm)
    if delivery.repaired:
        facts["Packets"] += f", {delivery.repaired} of them rebuilt from repair packets"
    if delivery.lost:
        facts["Packets"] += f"; lost: no. {_spans(delivery.lost)}"
    if delivery.spare:
        facts["Repair packets"] = (
            f"{delivery.spare}, of at least {max(len(delivery.lost), delivery.spare + 1)} needed"
        )
    if delivery.path:
        facts["Wrote"] = f"{_name(delivery)}, {delivery.size} bytes"
    if delivery.text is not None:
        facts["Message"] = delivery.text
    return facts


def _name(delivery: "Delivery") -> str:
    return "standard output" if str(delivery.path) == "-" else str(delivery.path)


def _failure(delivery: "Delivery", listener: "Listener") -> str:
    if not delivery.packets and listener.spectrum.missing_band(listener.wf):
        return "no header could be read"  # A notice has already said why.
    if not delivery.packets and listener.sound:
        return (
            "no header could be read: play it louder or nearer, hold both devices still, "
            "and check that they use one waveform"
        )
    if not delivery.packets:
        return (
            "no header could be read: the noise is too strong, --active, --psk or --separation is not the "
            "sender's, or the signal lies so far off centre that it needs --tune"
        )
    if delivery.path == delivery.wanted:
        return f"the payload is damaged; {_name(delivery)} got only the {delivery.size} bytes before the first gap"
    if delivery.path:
        return (
            f"the payload is damaged, so {delivery.wanted} was not written; "
            f"{delivery.path} has what arrived, with zeros in the gaps"
        )
    return "the payload is damaged, so nothing was written"


def report(
    delivery: "Delivery", listener: "Listener", *, as_json: bool, one_line: bool, beside_data: bool
) -> None:
    """Print the report on one file. ``beside_data`` says that the file itself takes standard output."""
    with contextlib.redirect_stdout(sys.stderr if beside_data else sys.stdout):
        if as_json and one_line:
            print(json_line(_figures(delivery)), flush=True)
        elif as_json:
            print_json(_figures(delivery))
        else:
            print_facts(_facts(delivery))
    if not delivery.whole:
        say(_failure(delivery, listener), "Error: ", "bold red")
