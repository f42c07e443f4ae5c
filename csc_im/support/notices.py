"""Notices and refusals: what the library tells its user.

Their text marks each argument that it names with backticks, as in "give `max_velocity`" or "try `zero=direct`".
Python's users read those as arguments. The command line spells them as flags, and touches nothing else.
"""

import contextlib
import contextvars
import logging
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

Speller = Callable[[str, str | None], str]  # from an argument's name, and any value, to its spelling
_ARGUMENT = re.compile(r"`([a-z][a-z0-9_ ]*)(?:=([^`]*))?`")
_collections: contextvars.ContextVar[tuple[list["Notice"], ...]] = contextvars.ContextVar(
    "notices", default=()
)
_is_muted = contextvars.ContextVar("muted", default=False)
log = logging.getLogger("csc_im")


def in_python(name: str, value: str | None) -> str:
    if value is None:
        return name
    return f'{name}="{value}"' if value.isalpha() and value.islower() else f"{name}={value}"


def spelt(text: str, speller: Speller = in_python) -> str:
    return _ARGUMENT.sub(lambda found: speller(found[1], found[2]), text)


class Refusal(ValueError):
    """Bad input, where the message names arguments."""

    def __init__(self, text: str) -> None:
        super().__init__(spelt(text))
        self.text = text


class _KindAndMessage(NamedTuple):
    kind: str
    message: str


class Notice(_KindAndMessage):
    """A caveat on a result: a ``kind`` that programs can test for, and a ``message`` for people.

    >>> notice = Notice("hidden", "A peak is hidden. `dynamic_range_db=60` counts it.")
    >>> notice.message, notice.arguments
    ('A peak is hidden. dynamic_range_db=60 counts it.', {'dynamic_range_db': '60'})
    """

    text: str  # with its arguments marked

    def __new__(cls, kind: str, text: str) -> Self:
        if text.startswith("the "):  # as an array is called; a file's name keeps its case
            text = f"T{text[1:]}"
        notice = super().__new__(cls, kind, spelt(text))
        notice.text = text
        return notice

    @property
    def arguments(self) -> dict[str, str | None]:
        """The arguments that would mend it, each with the value that is advised, if one is."""
        return {found[1]: found[2] for found in _ARGUMENT.finditer(self.text)}


@contextlib.contextmanager
def collecting() -> Iterator[list[Notice]]:
    """The notices that are given within the block, for its result to carry. Each is given once."""
    notices: list[Notice] = []
    token = _collections.set((*_collections.get(), notices))
    try:
        yield notices
    finally:
        _collections.reset(token)


@contextlib.contextmanager
def muted() -> Iterator[list[Notice]]:
    """The notices that are given within the block, which nobody else is told of."""
    notices: list[Notice] = []
    collection, muting = _collections.set((notices,)), _is_muted.set(True)
    try:
        yield notices
    finally:
        _collections.reset(collection)
        _is_muted.reset(muting)


def notify(kind: str, text: str) -> None:
    """Give a notice: to the ``csc_im`` logger, and to whatever is ``collecting``."""
    notice, collections = Notice(kind, text), _collections.get()
    if not _is_muted.get() and not any(notice in notices for notices in collections):
        log.warning("%s", notice.message, extra={"notice": notice})
    for notices in collections:
        if notice not in notices:
            notices.append(notice)
