"""The table of a running sweep: finished rows stay, and the current one updates above a progress bar."""

from typing import TYPE_CHECKING, Self

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from .console import stderr, stdout

if TYPE_CHECKING:
    from csc_im import Point


class LiveTable:
    """This is a sweep's ``progress`` callback. With ``--json`` it writes to standard error."""

    def __init__(self, json: bool = False) -> None:
        self.console = stderr if json else stdout
        self.live = Live(console=self.console, transient=True, auto_refresh=False, redirect_stdout=False)
        self.title = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.live.stop()

    def __call__(self, point: "Point", number: int, share: float) -> None:
        from csc_im.montecarlo.kinds import kind_of
        from csc_im.montecarlo.wording import headline

        cells = kind_of(point.sweep).table(point)
        if (title := headline(point)) != self.title:
            self._print(Text(f"\n{title}" if self.title else title, "bold cyan"))
            self._print(Text(" ".join(cell.heading.rjust(cell.width) for cell in cells), "bold"))
            self.title = title
        row = " ".join(cell.text.rjust(cell.width) for cell in cells)
        if share >= 1:
            self.live.update("")
            self._print(Text(row))
        elif self.console.is_terminal:
            self.live.start()
            self.live.update(Group(Text(row, "dim"), ProgressBar(1, share, width=len(row))), refresh=True)

    def _print(self, text: Text) -> None:
        self.console.print(text, soft_wrap=True)
