"""One line that shows how far a long job on samples has come."""

import time
from typing import Self

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from csc_im.support.units import engineering

from .console import stderr

# The line first appears after this many seconds, so that a quick job shows nothing.
_FIRST_AFTER = 0.5
# The line is redrawn at most once in this many seconds.
_EVERY = 0.1


class Progress:
    """A ``progress`` callback for a ``with`` block. It draws on standard error if that is a terminal.

    It is called with the work done and the total, which is ``None`` for a stream, and with any text to add.
    The work is in seconds of signal, unless ``unit`` is another.
    """

    def __init__(self, label: str, *, unit: str = "s", shown: bool = True) -> None:
        self.label, self.unit, self.shown = label, unit, shown and stderr.is_terminal
        self.live = Live(
            console=stderr, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )
        self.due = time.monotonic() + _FIRST_AFTER

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.live.stop()

    def __call__(self, done: float, total: float | None = None, text: str = "") -> None:
        if not self.shown or time.monotonic() < self.due:
            return
        self.due = time.monotonic() + _EVERY
        line = Table.grid(padding=(0, 2))
        if total:
            amount = f"{min(done / total, 1):4.0%} of {engineering(total, self.unit)}"
            line.add_row(Text(self.label, "bold"), ProgressBar(total, done, width=24), amount, text)
        else:
            amount = f"{done:.1f} s" if self.unit == "s" else engineering(done, self.unit)
            line.add_row(Text(self.label, "bold"), amount, text)
        self.live.start()
        self.live.update(line, refresh=True)
