"""Every kind of input becomes a ``Source``: a stream of channel estimates, and what is known of them."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..support import checks
from ..support.interrupts import until_interrupted
from ..support.notices import notify
from .estimate import ChannelEstimate, Silence, without_silences

RadioResponse = Literal["flat", "fitted"]
RESPONSES = get_args(RadioResponse)


def is_flat(response: str | None, simulated: str | None, name: str = "response") -> bool:
    """Say whether the radio has no filter to speak of: as the argument ``name`` says, or if there was no radio.

    ``simulated`` is the name of the recording, if ``impair`` made it.
    """
    if response is not None:
        return RESPONSES[checks.choice(name, response, RESPONSES)] == "flat"
    if simulated:
        notify(
            "simulated",
            f"{simulated} was simulated by csc-im, so `response=flat` is assumed. `response=fitted` treats it as a "
            "radio's.",
        )
    return bool(simulated)


class Suspects(NamedTuple):
    """These returns may be whole symbols later than they seem."""

    delays: np.ndarray  # They are in symbols.
    sizes: np.ndarray
    hertz: np.ndarray  # These are their Doppler shifts.


TrueDelays = Callable[[Suspects, float, float], np.ndarray]


@dataclass(frozen=True)
class Source:
    """A source gives channel estimates, with one row for each symbol or measurement, and what it knows of them.

    Attributes:
        interval: The usual seconds from one row to the next.
        speed: The wave's, in m/s.
        bistatic: Whether delays are whole paths, and not there and back.
        reference: What takes the radio's own phase, delay and gain out of a burst, if the source needs that.
        reference_delay: That of the return which it holds still, in symbols.
        true_delays: What tells some returns' delays with their whole symbols, given their time and their least SNR in
            one symbol; if the source can.
        is_flat: Whether the radio's frequency response is known to be flat, or has been divided out.
        simulated: The name of the recording, if ``impair`` made it and so it has passed no real filter.
        to_flatten: The argument by which a user could say that the response is flat, as a notice names it.
        is_live: Whether it is a stream, which Ctrl-C ends with the result so far.
        is_sampled: Whether the caller chose the rows' times, unlike those of back-to-back symbols.
        frame: The seconds that a frame lasts, if the rows come in frames with pauses between; or else 0.
        threads: How many it keeps busy besides the one that reads it.
        stop: What ends a stream as if it had run out, so that the work under way is finished too.
    """

    estimates: Iterator[ChannelEstimate | Silence]
    interval: float
    speed: float
    bistatic: bool
    reference: Callable[[ChannelEstimate], ChannelEstimate] | None = None
    reference_delay: float = 0.0
    true_delays: TrueDelays | None = None
    is_flat: bool = False
    simulated: str | None = None
    to_flatten: str = "`response=flat`"
    is_live: bool = False
    is_sampled: bool = False
    frame: float = 0.0
    threads: int = 0
    stop: threading.Event | None = None

    @property
    def reach(self) -> float:
        """This is the distance in metres that one second of delay stands for."""
        return self.speed if self.bistatic else self.speed / 2

    def with_response(self, response: str | None, name: str = "response") -> "Source":
        """Return the source with what the caller's argument ``name`` says of the radio's frequency response."""
        if response is None and self.is_flat:
            return self
        flat = is_flat(response, self.simulated, name)
        return dataclasses.replace(self, is_flat=flat, to_flatten=f"`{name}=flat`")

    def first(self) -> ChannelEstimate:
        """Take the first of the estimates."""
        first = None
        with self.until_interrupted():
            first = next(without_silences(self.estimates), None)
        if first is None:
            raise ValueError("no whole symbol was heard; check the recording and its waveform")
        return first

    def until_interrupted(self) -> contextlib.AbstractContextManager[object]:
        """Return a context in which Ctrl-C ends a live source. For any other source, Ctrl-C raises as usual."""
        return until_interrupted(self.stop) if self.is_live else contextlib.nullcontext()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """End the source's threads, however this context is left."""
        try:
            yield
        finally:
            if isinstance(self.estimates, Generator):
                # Another thread may still be waiting in the generator for a pipe.
                with contextlib.suppress(ValueError):
                    self.estimates.close()
