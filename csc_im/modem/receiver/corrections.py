"""Tell the user what the receiver had to correct, once, with the first packet that needed it."""

import math

import numpy as np

from ...iq.resampling import same_rate
from ...support.notices import notify
from ...support.units import engineering
from ...waveform.parameters import Waveform
from .interference import Energies
from .markers import Tuning

# Removed energy is reported above this share of the energy that was kept. Less does not hinder a packet.
_NOTABLE_SHARE = 0.25
# A CFO is reported above this many subcarrier spacings, since any two radios are a little apart.
_NOTABLE_OFFSET = 3.0
# At most this many interferers are named, or speech and music would be named at every pitch.
_MOST_INTERFERERS = 3


def _hertz(value: float) -> str:
    return ("+" if value > 0 else "") + engineering(value, "Hz", 4)


class Corrections:
    def __init__(self, wf: Waveform, sample_rate: float, frequencies: np.ndarray) -> None:
        """``frequencies`` gives the input's frequency, in Hz, for each bin of the cleaner's transform."""
        self.wf, self.sample_rate, self.frequencies = wf, sample_rate, frequencies
        self.since_last_packet = Energies(0.0, 0.0, 0.0)
        self.told: set[str] = set()
        self.interferers: list[float] = []

    def add(self, energies: Energies) -> None:
        kept, offset, excised = self.since_last_packet
        self.since_last_packet = Energies(
            kept + energies.kept, offset + energies.offset, excised + energies.excised
        )

    def tell(self, kind: str, message: str) -> None:
        if kind not in self.told:
            self.told.add(kind)
            notify(kind, message)

    def tell_of_blanks(self, count: int) -> None:
        if count:
            self.tell(
                "blank", f"Samples that are NaN, infinite or absurd are taken as silence: {count} so far."
            )

    def review(self, tuning: Tuning) -> None:
        """Report the tuning that a header has just confirmed, and what was removed since the last header."""
        if not same_rate(self.sample_rate, self.wf.sample_rate):
            given, own = (engineering(rate, "S/s", 10) for rate in (self.sample_rate, self.wf.sample_rate))
            self.tell("rate", f"Resampled from {given} to {own}.")
        if tuning.swapped:
            self.tell("swap", "I and Q are swapped, which mirrors the spectrum; corrected.")
        if abs(tuning.offset) > _NOTABLE_OFFSET:
            offset = _hertz(tuning.offset / self.wf.duration)
            self.tell("tuning", f"The signal lies {offset} from where it was expected; corrected.")
        kept, offset_energy, excised = self.since_last_packet
        self.since_last_packet = Energies(0.0, 0.0, 0.0)
        if isinstance(excised, np.ndarray) or offset_energy:
            self._tell_of_removals(kept, offset_energy, excised)

    def _tell_of_removals(self, kept: float, offset_energy: float, excised: np.ndarray | float) -> None:
        excised = excised + np.zeros(len(self.frequencies))
        at_zero = np.abs(self.frequencies) < 1 / self.wf.duration
        offset_energy += excised[at_zero].sum()
        excised[at_zero] = 0
        if offset_energy > _NOTABLE_SHARE * kept > 0:
            self.tell("offset", f"Removed a DC offset, {_above(offset_energy / kept)}.")
        while len(self.interferers) < _MOST_INTERFERERS and excised.sum() > _NOTABLE_SHARE * kept > 0:
            self._name_strongest(excised, kept)

    def _name_strongest(self, excised: np.ndarray, kept: float) -> None:
        """Report the interferer around the strongest frequency if it is new, and clear it from ``excised``."""
        width = self.wf.bandwidth / 8
        near = np.abs(self.frequencies - self.frequencies[excised.argmax()]) < width
        energy = excised[near].sum()
        centre = float(np.average(self.frequencies[near], weights=excised[near]))
        excised[near] = 0
        if energy > _NOTABLE_SHARE * kept and all(
            abs(centre - known) > 2 * width for known in self.interferers
        ):
            self.interferers.append(centre)
            notify("interference", f"Removed interference around {_hertz(centre)}, {_above(energy / kept)}.")


def _above(ratio: float) -> str:
    decibels = round(10 * math.log10(ratio))
    return f"{abs(decibels)} dB {'above' if decibels >= 0 else 'below'} the signal and noise"
