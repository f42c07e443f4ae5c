"""Notices and refusals, which are the library's messages to its user.

A message marks each argument that it names with backticks, as in "give `max_velocity`" or "try `zero=direct`". In
Python these are shown as keyword arguments. The command line shows them as flags, and changes nothing else.
"""

import contextlib
import contextvars
import logging
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

# A speller turns an argument's name, and its value if it has one, into the text that the user would type.
Speller = Callable[[str, str | None], str]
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
    """Return the text with each marked argument written as ``speller`` writes it."""
    return _ARGUMENT.sub(lambda found: speller(found[1], found[2]), text)


class Refusal(ValueError):
    """A ``ValueError`` for bad input. Its ``text`` keeps the marks around the arguments that it names."""

    def __init__(self, text: str) -> None:
        super().__init__(spelt(text))
        self.text = text


class _KindAndMessage(NamedTuple):
    kind: str
    message: str


class Notice(_KindAndMessage):
    """A caveat on a result, such as a clipped recording or a table's column that was not read.

    A notice does not stop the work. It is logged as a warning by the ``csc_im`` logger, and results that have a
    ``notices`` attribute also keep it there. It is a named tuple, so ``kind, message = notice`` unpacks it.

    Attributes:
        kind: A short name for programs to test, such as ``"clipped"`` or ``"truncated"``.
        message: What happened and what to do about it, in sentences for people. Its wording may change.
        arguments: The arguments that the message names as a remedy, each with its advised value or None.

    >>> notice = Notice("hidden", "A peak is hidden. `dynamic_range_db=60` counts it.")
    >>> notice.message, notice.arguments
    ('A peak is hidden. dynamic_range_db=60 counts it.', {'dynamic_range_db': '60'})
    """

    # This is the message before it is spelt, with backticks around the arguments that it names.
    text: str

    def __new__(cls, kind: str, text: str) -> Self:
        # A message about "the array" gets a capital letter. One that starts with a file's name keeps that name's
        # case.
        if text.startswith("the "):
            text = f"T{text[1:]}"
        notice = super().__new__(cls, kind, spelt(text))
        notice.text = text
        return notice

    @property
    def arguments(self) -> dict[str, str | None]:
        """The arguments that the message names as a remedy, each with its advised value as text, or None."""
        return {found[1]: found[2] for found in _ARGUMENT.finditer(self.text)}


@contextlib.contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Collect the notices that are given within the block in a list, without duplicates, for a result to carry."""
    notices: list[Notice] = []
    token = _collections.set((*_collections.get(), notices))
    try:
        yield notices
    finally:
        _collections.reset(token)


@contextlib.contextmanager
def muted() -> Iterator[list[Notice]]:
    """Collect the notices that are given within the block, and keep them from the log and from outer collections."""
    notices: list[Notice] = []
    collection, muting = _collections.set((notices,)), _is_muted.set(True)
    try:
        yield notices
    finally:
        _collections.reset(collection)
        _is_muted.reset(muting)


def notify(kind: str, text: str) -> None:
    """Log a notice, unless a collection holds it already, and add it to every enclosing ``collecting`` block."""
    notice, collections = Notice(kind, text), _collections.get()
    if not _is_muted.get() and not any(notice in notices for notices in collections):
        log.warning("%s", notice.message, extra={"notice": notice})
    for notices in collections:
        if notice not in notices:
            notices.append(notice)
