"""A point as a row of a printed table."""

from typing import NamedTuple

from ..support.units import engineering


class Cell(NamedTuple):
    heading: str
    width: int  # rows are printed as they come, so it is fixed beforehand
    text: str


def rate(value: float | None, high: float | None) -> str:
    """A rate or, if no event was seen, its bound."""
    if high is None:
        return "-"
    return f"<{high:.1e}" if value is None else f"{value:.2e}"


def setting(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def margins(value: float | None, low: float, high: float) -> str:
    """An interval's ends, as shares of the value."""
    return f"{low / value - 1:+.0%} {high / value - 1:+.0%}" if value else "-"


def speed(frames: int, seconds: float) -> str:
    return engineering(frames / seconds).replace(" ", "") if seconds else "-"
