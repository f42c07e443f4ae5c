"""This module tells the user what had to be corrected to line an echo up."""

import math

import numpy as np
from scipy import ndimage

from ...iq.recording import stretch
from ...radar.echoes import power
from ...support.notices import notify
from ...support.units import engineering
from .clocks import gain_noise
from .symbols import SymbolPair, symbol_grid

# If a smaller share of the symbols than this matches, the wrong recording may have been given.
_MOSTLY = 0.5
# A recording whose noise is below this share of its power was never on the air. A sound file's rounding is less.
_NEVER_SENT = 1e-6
# An echo with less than this share of the reference's noise suggests that the two were swapped.
_CLEANER = 0.1
# A recording's power is measured over this many samples.
_LOOK = 1 << 14
# A level is the median over this many groups.
_LEVEL_GROUPS = 5
# A change of level by more than this factor, which is 1 dB, gets a notice.
_LEVEL_STEP = 1.12


def report_offsets(pair: SymbolPair, slope: float) -> None:
    echo = pair.echo.name
    offsets = []
    if pair.turns:
        hertz = engineering(abs(pair.turns) * pair.wf.sample_rate, "Hz", 5)
        offsets.append(f"is {'-' if pair.turns < 0 else '+'}{hertz} off in frequency")
    if slope:
        offsets.append(f"has a clock offset of {float(f'{slope * 1e6:.3g}'):+g} ppm")
    if offsets:
        notify(
            "oscillators",
            f"{echo} {' and '.join(offsets)}: it has oscillators of its own, or its strongest return moves. "
            "That is corrected, and ranges are those at its start.",
        )


def report_match(pair: SymbolPair, groups: np.ndarray, share: float) -> None:
    """Give a notice of swapped recordings, of swapped I and Q, or if too small a ``share`` of the symbols matches."""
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
