"""A power delay profile as a table gives it, and its scaling to a delay spread (3GPP TR 38.901, 7.7.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...support.notices import Refusal, notify
from ...support.units import engineering
from .channel import Channel

# Normalized delays get a notice if their rms spread is further than this from 1. 3GPP's own are within 0.007.
SPREAD_TOLERANCE = 0.02


@dataclass(frozen=True)
class Taps:
    """The delays, powers and linear K factors of taps. Delays are in seconds, or in delay spreads if ``normalized``."""

    delays: Sequence[float]
    powers_db: Sequence[float]
    k_factors: Sequence[float]
    normalized: bool

    @property
    def rms_delay_spread(self) -> float:
        powers = 10 ** ((np.array(self.powers_db) - max(self.powers_db)) / 10)
        return float(np.sqrt(np.cov(self.delays, aweights=powers, ddof=0)))

    def channel(self, name: str, delay_spread: float | None) -> Channel:
        if not self.normalized:
            if delay_spread is not None:
                raise Refusal(
                    f"the delays of {name} have a unit and are not normalized; leave out `delay_spread`"
                )
            return Channel.from_taps(self.delays, self.powers_db, self.k_factors, name=name)
        if delay_spread is None:
            raise Refusal(f"{name} has normalized delays; give `delay_spread` in seconds, such as 10e-9")
        if abs(self.rms_delay_spread - 1) > SPREAD_TOLERANCE:
            notify(
                "delay_spread",
                f"{name}: the normalized delays have an rms spread of {self.rms_delay_spread:.3g}, not 1, so "
                f"the channel's is {engineering(self.rms_delay_spread * delay_spread, 's')}. Look for a "
                "missing or mistyped row.",
            )
        name = f"{name} {delay_spread * 1e9:g} ns"
        return Channel.from_taps(
            np.multiply(self.delays, delay_spread), self.powers_db, self.k_factors, name=name
        )
