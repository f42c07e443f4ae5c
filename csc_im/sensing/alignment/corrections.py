"""Saying what had to be corrected to line an echo up."""

import math

import numpy as np
from scipy import ndimage

from ...iq.recording import stretch
from ...radar.echoes import power
from ...support.notices import notify
from ...support.units import engineering
from .clocks import gain_noise
from .symbols import SymbolPair, symbol_grid

_MOSTLY = 0.5  # of the symbols match, unless something is wrong
_NEVER_SENT = 1e-6  # of its power: the noise that rounding and resampling leave in a sound file is less
_CLEANER = 0.1  # of the other recording's noise
_LOOK = 1 << 14  # samples that give a recording's power
_LEVEL_GROUPS = 5  # over which a level must hold
_LEVEL_STEP = 1.12  # 1 dB


def signed(value: float, unit: str) -> str:
    """An offset, to five digits."""
    return f"{'-' if value < 0 else '+'}{engineering(abs(value), unit, 5)}"


def report_offsets(pair: SymbolPair, slope: float) -> None:
    echo = pair.echo.name
    offsets = []
    if pair.turns:
        offsets.append(f"is {signed(pair.turns * pair.wf.sample_rate, 'Hz')} off in frequency")
    if slope:
        offsets.append(f"has a clock offset of {float(f'{slope * 1e6:.3g}'):+g} ppm")
    if offsets:
        notify(
            "oscillators",
            f"{echo} {' and '.join(offsets)}: it has oscillators of its own, or its strongest return moves. "
            "That is corrected, and ranges are those at its start.",
        )


def report_match(pair: SymbolPair, groups: np.ndarray, share: float) -> None:
    """From the groups that match, and the share of the symbols that they hold."""
    sent, echo = pair.sent.name, pair.echo.name
    _report_order(pair, groups)
    if pair.mirrored:
        notify("swapped_iq", f"{echo} has I and Q swapped against {sent}; that is corrected.")
    if share < _MOSTLY:
        notify(
            "poor_match",
            f"Only {share:.0%} of {echo} matches {sent}, and only that is used. All packets share their "
            "preamble, so check that this is the recording that was sent, and the sample rates.",
        )


def report_jumps(pair: SymbolPair, jumps: int) -> None:
    sent, echo = pair.sent.name, pair.echo.name
    if jumps:
        often = "once" if jumps == 1 else f"{jumps} times"
        notify(
            "jumps",
            f"{echo} jumps {often} against {sent}: samples were dropped or inserted. Each part is aligned "
            "with the first, so ranges are right unless samples were lost before that.",
        )


def report_level(pair: SymbolPair, gains: np.ndarray) -> None:
    levels = ndimage.median_filter(np.abs(gains), _LEVEL_GROUPS, mode="mirror")
    if levels.max() > levels.min() * _LEVEL_STEP + 3 * gain_noise(gains):
        notify(
            "level",
            f"The level of {pair.echo.name} changes by {20 * math.log10(levels.max() / levels.min()):.1f} dB: a gain "
            "control is at work, or returns within one cell move. Gains are those at its median level.",
        )


def _report_order(pair: SymbolPair, groups: np.ndarray) -> None:
    """Say so if what was sent has been on the air, and its echo has not."""
    start = max(0, round(groups["start"][0] + groups["lag"][0]))
    sent_noise, echo_noise = (
        symbol_grid(pair.wf, recording, at).noise / (power(stretch(recording, at, _LOOK)).mean() or 1)
        for recording, at in ((pair.sent, int(groups["start"][0])), (pair.echo, start))
    )
    if groups["noise"].all() and echo_noise <= min(_NEVER_SENT, _CLEANER * sent_noise):
        notify(
            "order",
            f"{pair.echo.name} is cleaner than {pair.sent.name}. If it is the one that was sent, give it first.",
        )
