"""What every kind of input becomes: a stream of channel estimates, and what is known of them."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from ..support.interrupts import first_interrupt_sets
from .estimate import ChannelEstimate, Silence, without_silences


@dataclass(frozen=True)
class Source:
    """Channel estimates, one row for each symbol or measurement, and what their source knows of them.

    Attributes:
        interval: The usual seconds from one row to the next.
        speed: The wave's, in m/s.
        bistatic: Whether delays are whole paths, and not there and back.
        reference: As in ``Setting``.
        is_live: Whether it is a stream, which Ctrl-C ends with the result so far.
        is_sampled: Whether the caller chose the rows' times, unlike those of back-to-back symbols.
        threads: How many it keeps busy besides the one that reads it.
        stop: What ends a stream as if it had run out, so that the work under way is finished too.
    """

    estimates: Iterator[ChannelEstimate | Silence]
    interval: float
    speed: float
    bistatic: bool
    reference: Callable[[ChannelEstimate], ChannelEstimate] | None = None
    is_live: bool = False
    is_sampled: bool = False
    threads: int = 0
    stop: threading.Event | None = None

    @property
    def reach(self) -> float:
        """The metres that a second of delay stands for."""
        return self.speed if self.bistatic else self.speed / 2

    def first(self) -> ChannelEstimate:
        """Take the first of the estimates."""
        first = next(without_silences(self.estimates), None)
        if first is None:
            raise ValueError("no whole symbol was heard; check the recording and its waveform")
        return first

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """A context in which Ctrl-C sets ``stop``. However it is left, the source's threads end."""
        try:
            with first_interrupt_sets(self.stop) if self.stop else contextlib.nullcontext():
                yield
        finally:
            if isinstance(self.estimates, Generator):
                with contextlib.suppress(ValueError):  # another thread is still waiting in it for a pipe
                    self.estimates.close()
