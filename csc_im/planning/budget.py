"""Evaluate the link budget and the radar equation.

    link:  SNR = P G_t G_r (λ/4πr)² / (L k T₀ F B)        radar:  SNR = P G_t G_r λ² σ / ((4π)³ r⁴ L k T₀ F B)

P is the saturated power less the back-off, and B = M/T. The prefix's energy is lost, as in the receiver.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import constants, special

from ..channels.multipath.channel import Channel, ChannelName
from ..iq.sound import is_sound
from ..radar.echoes import check_radar, power
from ..radar.motion.searching import level_in_box
from ..support import checks
from ..support.notices import Notice, Refusal, collecting, notify
from ..support.units import engineering
from ..sweeps.ber import sweep_ber
from ..waveform.example_bits import example_bits
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform, ebn0_over_snr_db
from ..waveform.symbols import bits_to_spectra
from .comparison.thresholds import LevelGrid, threshold
from .targets import as_cross_section, needed_snr_db

# The link's range ends where this fraction of its blocks is in error.
BLOCK_ERRORS = 0.01
# This is the thermal noise density kT₀ at the reference temperature of 290 K, which is -174 dBm/Hz.
_NOISE_DBM_HZ = 10 * math.log10(constants.k * 290 / 1e-3)
# This many frames at each level of this grid find the Eb/N0 that the link needs to about 0.1 dB.
_FRAMES, _GRID = 20_000, LevelGrid(start=6, step=0.5, reach=60)
# The mean spectrum is taken over this many random symbols, and a burst of OFDM-IM needs as many to resemble it.
_TYPICAL_SYMBOLS = 64
# Between these frequencies in Hz, oxygen absorbs several decibels a kilometre, and up to 15.
_OXYGEN = 54e9, 66e9
# Within this many metres that is at most 1.5 dB, which needs no notice.
_SHORT_LINK = 100


@dataclass(frozen=True)
class Budget:
    """A budget says how far a waveform reaches. Lengths are in metres, and an SNR is per subcarrier of one symbol.

    Attributes:
        link_range: At this range in free space, the SNR falls to ``link_snr_db``, and Eb/N0 to ``ebn0_db``.
        detection_range: This is the smaller of ``noise_range`` and the range that the cyclic prefix covers.
        limit: This says whether the ``"noise"`` or the ``"prefix"`` sets the detection range.
        noise_range: At this range the echo's mean SNR falls to ``needed_snr_db``, which gives the probability of
            detection that was asked for.
        echo_snr_db, echo_gain_db: These are the echo's mean SNR at the detection range, and its power there relative
            to the power sent.
        range_accuracy, velocity_accuracy: These are the Cramér–Rao bounds at the detection range, in m and m/s. The
            second is ``None`` for a single symbol, which measures no velocity.
        notices: These caveats were logged.
    """

    link_range: float
    link_snr_db: float
    ebn0_db: float
    detection_range: float
    limit: Literal["noise", "prefix"]
    noise_range: float
    needed_snr_db: float
    echo_snr_db: float
    echo_gain_db: float
    range_accuracy: float
    velocity_accuracy: float | None
    notices: tuple[Notice, ...]


def _reach(margin_db: float, absorption_db_km: float) -> float:
    """Return the range r at which 20 log10 r and the absorption over r add up to a margin, by Lambert's W function."""
    in_vacuum, nepers = 10 ** (margin_db / 20), absorption_db_km * math.log(10) / 20e3
    return float(special.lambertw(nepers * in_vacuum).real / nepers) if nepers else in_vacuum


def _needed_ebn0_db(wf: Waveform, channel: ChannelName | Channel) -> float:
    def count(level: float, frames: int) -> tuple[int, int]:
        (point,) = sweep_ber(wf, ebn0_db=level, channel=channel, errors=0, frames=frames)
        return point.block_errors, point.frames

    if (found := threshold(count, _FRAMES, BLOCK_ERRORS, _GRID)) is None:
        raise Refusal(
            f"this link never comes down to {BLOCK_ERRORS:.0%} block errors; give `ebn0_db` yourself"
        )
    return found.level


def _rms_bandwidth(wf: Waveform) -> float:
    """Return the RMS bandwidth in Hz, about the centroid of the mean spectrum."""
    spectrum = power(bits_to_spectra(wf, example_bits(wf, _TYPICAL_SYMBOLS, 0))).mean(0)
    return math.sqrt(np.cov(wf.subcarriers, aweights=spectrum, bias=True)) / wf.duration


def _checked_waveform(wf: Waveform | None, symbols: int) -> Waveform:
    wf = wf or Waveform()
    check_radar(wf, coherent=False)
    if is_sound(wf) or wf.carrier < wf.bandwidth / 2:
        raise Refusal(
            f"a budget is for radio, not sound, so it needs a radio's `carrier` in Hz, such as 28e9, not {wf.carrier:g}"
        )
    if wf.chirp == "ofdm-im" and symbols < _TYPICAL_SYMBOLS:
        raise Refusal(f"a few tones cannot range; give ofdm-im at least {_TYPICAL_SYMBOLS} `symbols`")
    return wf


def budget(
    wf: Waveform | None = None,
    *,
    power_dbm: float = 20.0,
    backoff_db: float = 6.0,
    tx_gain_db: float = 0.0,
    rx_gain_db: float = 0.0,
    noise_figure_db: float = 7.0,
    losses_db: float = 0.0,
    absorption_db_km: float = 0.0,
    rcs: float | str = "human",
    symbols: int = 64,
    interval: float | None = None,
    detection: float = 0.9,
    false_alarm: float = 0.01,
    channel: ChannelName | Channel = "awgn",
    ebn0_db: float | None = None,
) -> Budget:
    """Compute the range of the link, the range at which a burst detects a target, and the accuracy there.

    Args:
        power_dbm, backoff_db: The amplifier saturates at this power, and its mean output lies this far below that.
        tx_gain_db, rx_gain_db: These are the antennas' gains in dBi.
        losses_db: This is the sum of all other losses. It counts once, for the link and for the radar alike.
        absorption_db_km: The air absorbs this many decibels a kilometre.
        rcs: Give the radar cross-section in m², as text such as ``"-10 dBsm"``, or as ``"human"``, ``"drone"`` or
            ``"vehicle"``, which fluctuate as in 3GPP TR 38.901.
        symbols, interval: A burst has this many symbols, this many seconds apart. By default they are back to back.
        detection, false_alarm: These are the probabilities that a burst finds the target, and that noise adds one.
        channel, ebn0_db: The link needs this Eb/N0. By default a short sweep on the channel finds the Eb/N0 for 1%
            block errors, without a code.

    >>> found = budget(Waveform(carrier=28e9), tx_gain_db=15, rx_gain_db=15, ebn0_db=3)
    >>> round(found.link_range), round(found.noise_range), found.limit
    (2051, 53, 'prefix')
    """
    symbols = checks.count("symbols", symbols, 1, 1 << 30)
    wf, target = _checked_waveform(wf, symbols), as_cross_section(rcs)
    length = wf.samples_per_symbol / wf.sample_rate
    interval = length if interval is None else checks.number("interval", interval, length * (1 - 1e-9), 1e6)
    false_alarm = checks.number("false_alarm", false_alarm, 1e-15, 0.2)
    detection = checks.number("detection", detection, 2 * false_alarm, 0.99999)
    absorption = checks.number("absorption_db_km", absorption_db_km, 0, 1e4)
    gains_db = checks.decibels("tx_gain_db", tx_gain_db) + checks.decibels("rx_gain_db", rx_gain_db)
    gains_db -= checks.number("losses_db", losses_db, 0, checks.MAX_DECIBELS)
    sent_dbm = checks.decibels("power_dbm", power_dbm) - checks.number("backoff_db", backoff_db, 0, 100)
    noise_dbm = _NOISE_DBM_HZ + 10 * math.log10(wf.shifts / wf.duration)
    sent_snr_db = sent_dbm - noise_dbm - checks.number("noise_figure_db", noise_figure_db, 0, 100)
    wavelength = SPEED_OF_LIGHT / wf.carrier

    with collecting() as notices:
        ebn0_db = _needed_ebn0_db(wf, channel) if ebn0_db is None else checks.decibels("ebn0_db", ebn0_db)
        link_snr_db = ebn0_db - ebn0_over_snr_db(wf)
        link_at_1m_db = gains_db + 20 * math.log10(wavelength / (4 * math.pi))
        link_range = _reach(sent_snr_db + link_at_1m_db - link_snr_db, absorption)

        bandwidth, rms_symbols = _rms_bandwidth(wf), math.sqrt((symbols**2 - 1) / 12)
        sides = 2 * math.pi * bandwidth * wf.cp_size / wf.sample_rate, 2 * math.pi * rms_symbols, 0.0
        integration_db = 10 * math.log10(symbols * wf.shifts)
        needed_db = (
            needed_snr_db(level_in_box(*sides, false_alarm), target.spread_db, detection) - integration_db
        )
        echo_at_1m_db = link_at_1m_db + target.mean_dbsm - 10 * math.log10(4 * math.pi)
        noise_range = _reach((sent_snr_db + echo_at_1m_db - needed_db) / 2, absorption)
        reach = min(noise_range, wf.max_range)
        echo_gain_db = echo_at_1m_db - 40 * math.log10(reach) - 2e-3 * absorption * reach
        _tell_of_limits(wf, noise_range, link_range, absorption)

    # The Cramér–Rao bound on the echo's phase is 1/√(2 SNR), with the SNR of the whole burst.
    phase_error = 1 / math.sqrt(2 * 10 ** ((sent_snr_db + echo_gain_db + integration_db) / 10))
    return Budget(
        link_range=link_range,
        link_snr_db=link_snr_db,
        ebn0_db=ebn0_db,
        detection_range=reach,
        limit="prefix" if noise_range > wf.max_range else "noise",
        noise_range=noise_range,
        needed_snr_db=needed_db,
        echo_snr_db=sent_snr_db + echo_gain_db,
        echo_gain_db=echo_gain_db,
        range_accuracy=phase_error * SPEED_OF_LIGHT / (4 * math.pi * bandwidth),
        velocity_accuracy=phase_error * wavelength / (4 * math.pi * rms_symbols * interval)
        if symbols > 1
        else None,
        notices=tuple(notices),
    )


def _tell_of_limits(wf: Waveform, noise_range: float, link_range: float, absorption: float) -> None:
    if noise_range > wf.max_range:
        notify(
            "prefix",
            f"The prefix, not the noise, ends the radar's range at {engineering(wf.max_range, 'm')}. The noise would "
            f"allow {engineering(noise_range, 'm')}, with a longer prefix: see `cp_size` and `sample_rate`.",
        )
    if not absorption and _OXYGEN[0] < wf.carrier < _OXYGEN[1] and link_range > _SHORT_LINK:
        notify(
            "oxygen",
            "Oxygen absorbs up to 15 dB/km in this band, which is left out; give `absorption_db_km`.",
        )
