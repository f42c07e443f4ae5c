"""Caveats on a result, which are both logged and kept with it."""

import logging
from typing import NamedTuple

log = logging.getLogger("csc_im")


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
        if (kind, message) not in self:
            self.append(Notice(kind, message))
            if not self.quiet:
                log.warning("%s", message)
