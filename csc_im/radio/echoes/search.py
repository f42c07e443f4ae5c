"""Finding one place where an echo matches what was sent, at any delay and frequency, mirrored or not.

A *probe* from one recording is correlated with the whole of the other: plainly, which is the most sensitive;
with small shifts of frequency; and as the products x[n] x*[n-1], which no frequency offset changes. Each only
proposes delays. A proposal is judged by the spectrum of echo · conj(sent), whose peak is the frequency offset.
A probe is longer than a packet's preamble and header, so the right packet beats the others.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...iq.recording import BLOCK, Recording, stretch
from ...radar.echoes import power
from ...waveform.parameters import Waveform

PROBE_SYMBOLS = 64
_SURE = 32.0  # a peak this far above the noise comes by chance once in 10^14 tries
_TONE = 3.0  # times the ninth decile of a spectrum's magnitudes: signal and noise never reach it
_COINCIDENCES = 8  # symbols of a probe that may match by chance, in the best of all the places tried
_TIE = 0.9  # a match this near the best, at the delay that was expected, is taken instead
_SHIFTS = 12  # half-bins of frequency each way: 100 ppm of a carrier in the audio band
_SHIFTED_SAMPLES = 1 << 21  # only so much of a recording is searched at each of them
_EVEN = 0.5  # of the best quarter of a probe: a match whose worst quarter reaches this needs no rival sought


class Anchor(NamedTuple):
    """echo[n] ≈ sent[n - lag] · exp(j2π · turns · n), once conjugated if ``mirrored``, over ``length`` samples."""

    start: int  # in the echo
    length: int
    lag: int
    turns: float
    mirrored: bool
    strength: float  # the match's power over the noise's, or 0 if it could be chance
    even: bool  # whether it holds throughout


def without_tones(samples: np.ndarray) -> np.ndarray:
    """The samples with DC removed and any spectral line cut down to the rest."""
    spectrum = fft.fft(samples)
    sizes = np.abs(spectrum)
    limit = _TONE * np.quantile(sizes[:: 1 + 2 * (len(sizes) >> 13)], 0.9)
    lines = sizes > limit
    spectrum[lines] *= limit / sizes[lines]
    spectrum[0] = 0
    return fft.ifft(spectrum, overwrite_x=True)


def peaks(
    probes: list[np.ndarray], recording: Recording, low: int, high: int, products: bool = False
) -> list[tuple[int, float]]:
    """For each probe, where from ``low`` to ``high`` in the recording it fits best, and how well.

    The probes are equally long. The fit is the correlation's power over what noise would give.
    """
    if products:
        probes = [_products(probe) for probe in probes]
    length = len(probes[0])
    low, high = max(low, -length // 2), min(high, len(recording) - length // 2)
    size = fft.next_fast_len(min(max(high - low, 1), max(BLOCK, 2 * length)) + length)
    spectra = [fft.fft(_unit(probe), size).conj() for probe in probes]
    best = [(low, 0.0)] * len(probes)
    for start in range(low, high, size - length):
        samples = without_tones(stretch(recording, start, size))
        samples = _unit(_products(samples) if products else samples)
        spectrum, present = fft.fft(samples), min(len(recording), start + size) - max(start, 0)
        for which, probe in enumerate(spectra):
            fits = np.abs(fft.ifft(spectrum * probe, overwrite_x=True)[: min(size - length, high - start)])
            place = int(fits.argmax())
            if (fit := float(fits[place]) ** 2 * present) > best[which][1]:
                best[which] = start + place, fit
    return best


def _unit(samples: np.ndarray) -> np.ndarray:
    return samples / np.float32(math.sqrt(power(samples).sum(dtype=float)) or 1)


def _products(samples: np.ndarray) -> np.ndarray:
    """x[n] x*[n-1], less the slow part that any two chirps share."""
    scaled = _unit(samples) * np.float32(math.sqrt(len(samples)))
    products = scaled * np.roll(scaled, 1).conj()
    return products - np.roll(products, 2)


class AnchorSearch:
    """Looks for the echo in what was sent, from the cheapest and likeliest way to the dearest."""

    def __init__(self, wf: Waveform, sent: Recording, echo: Recording, expected: int) -> None:
        self.wf, self.sent, self.echo, self.expected = wf, sent, echo, expected
        self.length = min(PROBE_SYMBOLS * wf.samples_per_symbol, len(sent), len(echo))

    def find(self) -> Anchor | None:
        """The best match, or None if nothing stands clear of the noise."""
        likely = best = self._where_expected(self.length)
        for found in self._attempts():
            best = max([best, *found], key=lambda anchor: anchor.strength)
            if best.strength and best.even:
                break
        if likely.strength > _TIE * best.strength:
            best = likely
        return best if best.strength else None

    def _attempts(self) -> Iterator[list[Anchor]]:
        yield []
        for share in (0.0, 0.5):
            yield self._anywhere(share, self.length)
            yield self._anywhere(share, self.length, products=True)
        yield self._anywhere(0.0, self.length, shifts=_SHIFTS)
        longest = min(BLOCK, len(self.sent), len(self.echo))
        if longest > 2 * self.length:
            yield [self._where_expected(longest), *self._anywhere(0.0, longest)]

    def _where_expected(self, length: int) -> Anchor:
        start = max(self.expected, 0)
        probe = without_tones(stretch(self.echo, start, length))
        near = start - self.expected
        ((place, _),) = peaks([probe], self.sent, near - self.wf.fft_size, near + self.wf.fft_size)
        return self._judge(start, length, start - place, mirrored=False)

    def _anywhere(self, share: float, length: int, products: bool = False, shifts: int = 0) -> list[Anchor]:
        """Probes from this share of the way through each recording, sought in the other.

        If the two overlap at all, one's beginning lies in the other.
        """
        anchors = []
        turning = np.exp(1j * np.pi * np.outer(range(-shifts, shifts + 1), np.arange(length) / length))
        for source, other in ((self.echo, self.sent), (self.sent, self.echo)):
            start = int(share * (len(source) - length))
            probes = list((without_tones(stretch(source, start, length)) * turning).astype(np.complex64))
            probes += [probes[shifts].conj()]
            places = peaks(probes, other, -length, _SHIFTED_SAMPLES if shifts else len(other), products)
            plain = max(places[:-1], key=lambda found: found[1])
            for (place, _), mirrored in ((plain, False), (places[-1], True)):
                in_echo, in_sent = (start, place) if source is self.echo else (place, start)
                anchors.append(self._judge(in_echo, length, in_echo - in_sent, mirrored))
        return anchors

    def _judge(self, start: int, count: int, lag: int, mirrored: bool) -> Anchor:
        echo = _unit(without_tones(stretch(self.echo, start, count)))
        sent = _unit(stretch(self.sent, start - lag, count, centred=True))
        product = (echo.conj() if mirrored else echo) * sent.conj()
        lines = power(fft.fft(product, fft.next_fast_len(4 * count)))
        top = int(lines.argmax())
        before, peak, after = lines.take([top - 1, top, top + 1], mode="wrap").astype(float)
        if not peak > 0:
            return Anchor(start, count, lag, 0.0, mirrored, 0.0, False)
        between = (before - after) / (2 * (before - 2 * peak + after) or 1)
        turns = ((top + between) / len(lines) + 0.5) % 1 - 0.5
        still = product * np.exp(-2j * np.pi * turns * np.arange(count))
        strength = peak / float(power(product).sum())
        if strength < _SURE or self._is_coincidence(still, power(sent), strength):
            strength = 0.0
        sums, powers = _in_parts(still, 4), _in_parts(power(sent), 4)
        gains = np.abs(sums[powers > powers.max() / 5]) / powers[powers > powers.max() / 5]
        return Anchor(start, count, lag, turns, mirrored, strength, gains.min() > _EVEN * gains.max())

    def _is_coincidence(self, still: np.ndarray, powers: np.ndarray, strength: float) -> bool:
        """Whether a match could rest on a few symbols: any two hold the same chirp, at some delay and frequency."""
        if strength > _SURE + (_COINCIDENCES * self.wf.fft_size / self.wf.active) ** 2 / len(still):
            return False
        parts = max(PROBE_SYMBOLS, len(still) // self.wf.samples_per_symbol)
        sums, powers = _in_parts(still, parts), _in_parts(powers, parts)
        return bool(abs(sums.sum()) ** 2 < _SURE * power(sums - powers * sums.sum() / powers.sum()).sum())


def _in_parts(values: np.ndarray, parts: int) -> np.ndarray:
    return np.add.reduceat(values, np.unique(np.arange(parts) * len(values) // parts))
