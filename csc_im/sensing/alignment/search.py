"""This module finds one place where an echo matches what was sent, at any delay and frequency, mirrored or not.

A *probe* from one recording is correlated with the whole of the other: plainly, which is the most sensitive;
with small shifts of frequency; and as the products x[n] x*[n-1], which no frequency offset changes. Each only
proposes delays. A proposal is judged by the spectrum of echo · conj(sent), whose peak is the frequency offset.
A probe is longer than a packet's preamble and header, so the right packet beats the others.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...iq.recording import BLOCK, Recording, stretch
from ...radar.echoes import power
from ...radar.sums import vertices, wrapped
from ...waveform.parameters import Waveform
from .correlation import Prepare, peaks, products, unit, without_tones
from .symbols import SymbolPair

PROBE_SYMBOLS = 64
# Noise gives a correlation of this many times its mean power once in 10^14 tries.
SURE_MATCH = 32.0
# At the best of all the places tried, this many symbols of a probe may match by chance.
_COINCIDENCES = 8
# A match at the expected delay is preferred if it has this share of the best one's strength.
_TIE = 0.9
# The frequency is searched over this many half-bins each way, which is 100 ppm of a carrier in the audio band.
_SHIFTS = 12
# Only this many samples of a recording are searched at each shift of frequency, which bounds the time.
_SHIFTED_SAMPLES = 1 << 21
# The search ends at a match whose weakest quarter has this share of the gain of its strongest quarter.
_EVEN = 0.5


class Anchor(NamedTuple):
    """Over ``length`` samples, echo[n] ≈ sent[n - lag] · exp(j2π · turns · n), once conjugated if ``mirrored``."""

    start: int  # This is the match's first sample in the echo.
    length: int
    lag: int
    turns: float
    mirrored: bool
    strength: float  # This is the match's power over the noise's, or 0 if it could be chance.
    even: bool  # It is true if the match holds throughout its length.


class AnchorSearch:
    """The search looks for the echo in what was sent, from the cheapest and likeliest way to the dearest."""

    def __init__(self, wf: Waveform, sent: Recording, echo: Recording, onset: int, expected: int) -> None:
        self.wf, self.sent, self.echo = wf, sent, echo
        self.onset, self.expected = onset, expected
        self.length = min(PROBE_SYMBOLS * wf.samples_per_symbol, len(sent) - onset, len(echo))

    def find(self) -> Anchor | None:
        """Return the best match, or None if nothing stands clear of the noise."""
        likely = best = self._where_expected(self.length)
        for anchor in itertools.chain([likely], self._attempts()):
            best = _strongest([best, anchor])
            if best.strength and best.even:
                break
        if likely.strength > _TIE * best.strength:
            best = likely
        return self._sharpened(self._sharpened(best)) if best.strength else None

    def _sharpened(self, anchor: Anchor) -> Anchor:
        """Move an anchor to the strongest return nearby, since a search blind to frequency may find any of them."""
        pair = SymbolPair(self.wf, self.sent, self.echo, anchor.turns, anchor.mirrored)
        probe = without_tones(pair.echo_samples(anchor.start, anchor.length))
        near, reach = anchor.start - anchor.lag, self.wf.fft_size // 2
        ((place, _),) = peaks([probe], self.sent, (near - reach, near + reach))
        if place == near:
            return anchor
        return _strongest(
            [anchor, self._judge(anchor.start, anchor.length, anchor.start - place, anchor.mirrored)]
        )

    def _attempts(self) -> Iterator[Anchor]:
        yield self._where_expected(self.length, blind=True)
        for share in (0.0, 0.5):
            yield from self._anywhere(share, self.length)
            yield from self._anywhere(share, self.length, blind=True)
        yield from self._anywhere(0.0, self.length, shifts=_SHIFTS)
        longest = min(BLOCK, len(self.sent) - self.onset, len(self.echo))
        if longest > 2 * self.length:
            yield self._where_expected(longest)
            yield from self._anywhere(0.0, longest)

    def _where_expected(self, length: int, blind: bool = False) -> Anchor:
        start, view = max(self.onset + self.expected, 0), products if blind else np.asarray
        probe = view(without_tones(stretch(self.echo, start, length)))
        near = start - self.expected
        ((place, _),) = peaks([probe], self.sent, (near - self.wf.fft_size, near + self.wf.fft_size), view)
        return self._judge(start, length, start - place, mirrored=False)

    def _anywhere(self, share: float, length: int, blind: bool = False, shifts: int = 0) -> Iterator[Anchor]:
        """Take a probe from this share of the way through each recording, and yield its best match in the other.

        If the two overlap at all, one's beginning lies in the other. A ``blind`` search ignores frequency.
        """
        view = products if blind else np.asarray
        reach = _SHIFTED_SAMPLES if shifts else max(len(self.sent), len(self.echo))

        def search(probe: np.ndarray, other: Recording, prepare: Prepare) -> list[tuple[int, bool]]:
            turning = np.exp(1j * np.pi * np.outer(range(-shifts, shifts + 1), np.arange(length) / length))
            probes = [view(each) for each in (*(probe * turning).astype(np.complex64), probe.conj())]
            *upright, mirrored = peaks(probes, other, (-length, reach), prepare)
            return [(max(upright, key=lambda found: found[1])[0], False), (mirrored[0], True)]

        start = int(share * (len(self.echo) - length))
        places = search(without_tones(stretch(self.echo, start, length)), self.sent, view)
        yield _strongest(self._judge(start, length, start - place, mirrored) for place, mirrored in places)
        start = self.onset + int(share * (len(self.sent) - self.onset - length))
        probe = stretch(self.sent, start, length, centred=True)
        places = search(probe, self.echo, lambda samples: view(without_tones(samples)))
        yield _strongest(self._judge(place, length, place - start, mirrored) for place, mirrored in places)

    def _judge(self, start: int, count: int, lag: int, mirrored: bool) -> Anchor:
        echo = unit(without_tones(stretch(self.echo, start, count)))
        sent = unit(stretch(self.sent, start - lag, count, centred=True))
        product = (echo.conj() if mirrored else echo) * sent.conj()
        lines = power(fft.fft(product, fft.next_fast_len(4 * count)))
        top = int(lines.argmax())
        peak = float(lines[top])
        if not peak > 0:
            return Anchor(start, count, lag, 0.0, mirrored, 0.0, False)
        turns = float(wrapped(vertices(lines, top) / len(lines)))
        still = product * np.exp(-2j * np.pi * turns * np.arange(count))
        strength = peak / float(power(product).sum())
        if strength < SURE_MATCH or self._is_coincidence(still, power(sent), strength):
            strength = 0.0
        sums, powers = _in_parts(still, 4), _in_parts(power(sent), 4)
        gains = np.abs(sums[powers > powers.max() / 5]) / powers[powers > powers.max() / 5]
        return Anchor(start, count, lag, turns, mirrored, strength, gains.min() > _EVEN * gains.max())

    def _is_coincidence(self, still: np.ndarray, powers: np.ndarray, strength: float) -> bool:
        """Say whether a match could rest on a few symbols. Any two hold the same chirp at some delay and frequency."""
        if strength > SURE_MATCH + (_COINCIDENCES * self.wf.fft_size / self.wf.active) ** 2 / len(still):
            return False
        parts = max(PROBE_SYMBOLS, len(still) // self.wf.samples_per_symbol)
        sums, powers = _in_parts(still, parts), _in_parts(powers, parts)
        return bool(
            abs(sums.sum()) ** 2 < SURE_MATCH * power(sums - powers * sums.sum() / powers.sum()).sum()
        )


def _strongest(anchors: Iterable[Anchor]) -> Anchor:
    return max(anchors, key=lambda anchor: anchor.strength)


def _in_parts(values: np.ndarray, parts: int) -> np.ndarray:
    return np.add.reduceat(values, np.unique(np.arange(parts) * len(values) // parts))
