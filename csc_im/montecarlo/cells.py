"""Format the cells of the table in which a sweep prints one row for each point."""

from typing import NamedTuple

from ..support.units import engineering


class Cell(NamedTuple):
    heading: str
    width: int  # The width is fixed in advance, because rows are printed as they finish.
    text: str


def rate(value: float | None, high: float | None) -> str:
    """Format a rate, or its upper confidence bound if no event was seen."""
    if high is None:
        return "-"
    return f"<{high:.1e}" if value is None else f"{value:.2e}"


def setting(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def margins(value: float | None, low: float, high: float) -> str:
    """Format the ends of a confidence interval as percentages below and above the value."""
    return f"{low / value - 1:+.0%} {high / value - 1:+.0%}" if value else "-"


def speed(frames: int, seconds: float) -> str:
    return engineering(frames / seconds).replace(" ", "") if seconds else "-"
