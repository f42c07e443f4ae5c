"""This module finds the returns that lie well outside the window, and cancels them before the echo is summed.

Left in, each would show at its delay modulo a symbol, and would seem to change with the symbols that it mixes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # SciPy loads its slow signal module only at the first use.

from ...iq.recording import Recording, stretch
from ...radar.sums import cell, ratio, wrapped
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols, Alignment
from ..alignment.symbols import read_spectra
from ..estimate import MARGIN_CELLS, ChannelEstimate
from ..interference import without_outliers
from .long_response import BEFORE, LongResponse

# A return within this many cells of the window is left in: it hardly mixes symbols, and may be a filter's ringing.
GUARD_CELLS = 5
# No filter rings with this share of the strongest return, so for such a return the guard is only this many cells.
_LOUD, _LOUD_GUARD_CELLS = 0.25, 2.5
# Delays within this many cells of each other, modulo a symbol, may belong to one return.
SAME_CELLS = 1.5
# This share of a return may show whole symbols away from it, since the prefixes make the signal alike there.
_PREFIX_SIDELOBE = 0.02
# The taps within this many cells on each side of a return belong to it.
_WIDTH_CELLS = 16
# A long filter may have echoes of its own up to this many symbols beyond the window.
_FILTER_REACH = 0.25
# A filter's late echoes stay below this share of the strongest return.
FILTER_ECHO = 0.03
# The fit takes as many symbols from all over the echo as hold ``_SAMPLES``, but a number between these two.
_SYMBOLS = 48, 160
_SAMPLES = 1 << 16
# Symbols of more samples than this are not fitted, since they would take too much memory.
_LONGEST_SYMBOL = 1 << 14


@dataclass(frozen=True)
class _Convolved:
    """These samples are what was sent, through taps of which the first is ``lead`` samples early."""

    sent: Recording
    taps: np.ndarray
    lead: int

    def __len__(self) -> int:
        return len(self.sent) + len(self.taps)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        if stop <= start:
            return np.zeros(0, np.complex64)
        history = len(self.taps) - 1
        samples = stretch(self.sent, start + self.lead - history, stop - start + history)
        return scipy.signal.oaconvolve(samples, self.taps, "valid")


@dataclass(frozen=True)
class FarReturns:
    """These are returns outside a window, with their delays in symbols from its zero, their sizes, and their echo."""

    delays: np.ndarray
    sizes: np.ndarray
    alone: tuple[Waveform, Recording] | None = None  # In this echo the strongest return has no delay.
    lag: float = 0.0  # The window's zero has this lag in that echo.

    def removed(self, blocks: Iterator[AlignedSymbols]) -> Iterator[AlignedSymbols]:
        for block in blocks:
            if self.alone is None:
                yield block
                continue
            far, _ = read_spectra(*self.alone, block.starts + self.lag)
            gains = block.gains * block.echo.any(1)
            yield block._replace(echo=block.echo - far * gains[:, None])


NONE = FarReturns(np.zeros(0), np.zeros(0))


class Paths:
    """These are an echo's clear returns, down to ``depth`` times the strongest, by their delays in symbols from it.

    There are none if the echo is too weak or too short to show them.
    """

    def __init__(self, alignment: Alignment, symbols: float, depth: float) -> None:
        self.alignment, self.wf = alignment, alignment.pair.wf
        self.delays, self.sizes, self.depth = np.zeros(0), np.zeros(0), depth
        self.response = response = _long_response(alignment, symbols)
        if response:
            self.taps = response.fit()
            delays, sizes = response.peaks(self.taps)
            alike = np.abs(wrapped(delays[:, None] - delays)) < SAME_CELLS * cell(self.wf)
            real = ~np.any(alike & (sizes[:, None] < _PREFIX_SIDELOBE * sizes), axis=1)
            self.delays, self.sizes = delays[real], sizes[real]

    def outside(self, zero: float, window: tuple[float, float]) -> FarReturns:
        """Return the paths that lie well outside a window whose zero is ``zero`` samples into the echo."""
        response, wf, lag = self.response, self.wf, self.alignment.lag
        if response is None or lag is None:
            return NONE
        origin = (zero - lag) / wf.fft_size

        def beyond(delays: np.ndarray) -> np.ndarray:
            return np.maximum(origin + window[0] - delays, delays - origin - window[1])

        guard, width = GUARD_CELLS * cell(wf), _WIDTH_CELLS * cell(wf)
        delays, sizes = self.delays, self.sizes
        shares = np.where(beyond(delays) < _FILTER_REACH, max(FILTER_ECHO, self.depth), self.depth)
        loud = (sizes > _LOUD * sizes.max(initial=0)) & (delays > origin)
        far = beyond(delays) > np.where(loud, _LOUD_GUARD_CELLS * cell(wf), guard)
        far &= sizes >= shares * sizes.max(initial=0)
        if not far.any():
            return NONE
        gaps = np.abs(response.delays[:, None] - delays)
        theirs = (
            far[gaps.argmin(1)] & (gaps.min(1) < width) & (beyond(response.delays) > -MARGIN_CELLS * cell(wf))
        )
        taps = response.gathered(self.taps) * theirs
        sent = self.alignment.pair.sent
        echo = Recording(sent.name, _Convolved(sent, taps.astype(np.complex64), BEFORE * wf.fft_size))
        return FarReturns(delays[far] - origin, sizes[far], (wf, echo), zero - lag)


def _long_response(alignment: Alignment, symbols: float) -> LongResponse | None:
    """Set up the fit on groups spread over the first so many symbols, or return None if they do not determine it."""
    size = alignment.pair.wf.fft_size
    if alignment.lag is None or size > _LONGEST_SYMBOL:
        return None
    wanted = int(np.clip(_SAMPLES // size, *_SYMBOLS))
    spread = alignment.sampled(wanted, among=max(symbols, wanted))
    blocks = list(spread.blocks(alignment.lag))
    starts, sent = np.concatenate([each.starts for each in blocks]), np.vstack([each.sent for each in blocks])
    echo = np.vstack([ratio(each.echo, each.gains[:, None]) for each in blocks])
    _, used, _ = without_outliers(ChannelEstimate.of_symbols(alignment.pair.wf, sent, echo[None], starts))
    if not used.any():
        return None
    response = LongResponse(alignment.pair.wf, alignment.pair.sent, starts[used], echo[used])
    return response if response.is_determined() else None
