"""Telling the user: caveats on a result, which are both logged and kept with it, and how far the work has come."""

import logging
from collections.abc import Callable
from typing import NamedTuple

Progress = Callable[[str, float], None]  # told a step's name, and the share of it that is done
log = logging.getLogger("csc_im")


def unwatched(step: str, share: float) -> None:
    """The ``Progress`` that shows nothing."""


class Notice(NamedTuple):
    """A word that programs can test for, and a sentence or two for people."""

    kind: str
    message: str


class Notices(list[Notice]):
    """The notices so far, each once. ``quiet`` ones are only kept."""

    def __init__(self, quiet: bool = False) -> None:
        super().__init__()
        self.quiet = quiet

    def add(self, kind: str, message: str) -> None:
        if message.startswith("the "):  # as an array is called; a file's name keeps its case
            message = f"T{message[1:]}"
        if (kind, message) not in self:
            self.append(Notice(kind, message))
            if not self.quiet:
                log.warning("%s", message)
