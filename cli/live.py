"""The table of a running sweep: finished rows stay, and the current one updates above a progress bar."""

from collections.abc import Callable
from typing import Any, Self

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from .console import engineering, stderr, stdout

Column = tuple[str, int, Callable[[Any], str]]  # heading, width, cell


def _rate(value: float | None, high: float | None) -> str:
    return "-" if high is None else f"<{high:.1e}" if value is None else f"{value:.2e}"


def _speed(frames: int, seconds: float) -> str:
    return engineering(frames / seconds).replace(" ", "") if seconds else "-"


def _columns(point: Any) -> list[Column]:
    if point.sweep == "ber":
        return [
            ("Eb/N0", 5, lambda p: f"{p.ebn0_db:.4g}"),
            ("SNR", 5, lambda p: f"{p.snr_db:.1f}"),
            ("frames", 9, lambda p: str(p.frames)),
            ("bit err", 8, lambda p: str(p.bit_errors)),
            ("blk err", 7, lambda p: str(p.block_errors)),
            ("BER", 9, lambda p: _rate(p.ber, p.ber_high)),
            ("BLER", 9, lambda p: _rate(p.bler, p.bler_high)),
            (
                "BLER, 95%",
                12,
                lambda p: (
                    f"{p.bler_low / p.bler - 1:+.0%} {p.bler_high / p.bler - 1:+.0%}" if p.bler else "-"
                ),
            ),
            ("frames/s", 8, lambda p: _speed(p.frames, p.seconds)),
        ]
    if point.sweep == "pmepr":
        levels = {
            "mean": "mean_pmepr_db",
            "median": "median_pmepr_db",
            "99%": "p99_pmepr_db",
            "max": "max_pmepr_db",
            "10 log L": "bound_db",
        }
        return [
            ("frames", 9, lambda p: str(p.frames)),
            *((name, 10, _level(key)) for name, key in levels.items()),
        ]
    scored: list[Column] = [("outliers", 9, lambda p: str(p.outliers))]
    if point.outlier_high is None:
        scored = [
            ("detected", 8, lambda p: f"{p.detection_rate or 0:.2%}" if p.scene_targets else "-"),
            ("false alarm", 11, lambda p: _rate(p.false_alarm_rate, p.false_alarm_high)),
        ]
    return [
        ("SNR", 5, lambda p: f"{p.snr_db:.4g}"),
        ("trials", 8, lambda p: str(p.trials)),
        ("RMSE", 9, lambda p: engineering(p.rmse_m, "m")),
        (
            "RMSE, 95%",
            12,
            lambda p: (
                f"{p.rmse_low_m / p.rmse_m - 1:+.0%} {p.rmse_high_m / p.rmse_m - 1:+.0%}" if p.rmse_m else "-"
            ),
        ),
        ("bound", 9, lambda p: engineering(p.crlb_m, "m")),
        *scored,
        ("trials/s", 9, lambda p: _speed(p.trials, p.seconds)),
    ]


def _level(name: str) -> Callable[[Any], str]:
    return lambda point: f"{getattr(point, name):.2f} dB"


def _title(point: Any) -> str:
    from csc_im.montecarlo.points import headline

    return f"{point.label}: {headline(point)}" if point.label else headline(point)


class LiveTable:
    """A sweep's ``progress`` callback. With ``--json`` it writes to standard error."""

    def __init__(self, json: bool = False) -> None:
        self.console = stderr if json else stdout
        self.live = Live(console=self.console, transient=True, auto_refresh=False, redirect_stdout=False)
        self.title = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.live.stop()

    def __call__(self, point: Any, number: int, share: float) -> None:
        columns = _columns(point)
        if (title := _title(point)) != self.title:
            self._print(Text(f"\n{title}" if self.title else title, "bold cyan"))
            self._print(Text(" ".join(heading.rjust(width) for heading, width, _ in columns), "bold"))
            self.title = title
        row = " ".join(cell(point).rjust(width) for _, width, cell in columns)
        if share >= 1:
            self.live.update("")
            self._print(Text(row))
        elif self.console.is_terminal:
            self.live.start()
            self.live.update(Group(Text(row, "dim"), ProgressBar(1, share, width=len(row))), refresh=True)

    def _print(self, text: Text) -> None:
        self.console.print(text, soft_wrap=True)
