"""File locks between processes. The operating system releases them when their process ends."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from .writing import SCRATCH


class Taken(Exception):
    """Another process, or another part of this one, holds the lock."""


def _lock(descriptor: int) -> bool:
    """Lock an open file without waiting. Return False if the file system has no locks, as on many clusters."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Taken from None
        return False
    return True


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Create and lock a file for the duration of the block, or raise ``Taken`` if it is locked already.

    The context's value is False if the file system has no locks, in which case nothing is excluded.
    """

    def remove() -> None:
        SCRATCH.discard(path)
        with contextlib.suppress(OSError):
            path.unlink()

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        has_locks = _lock(file.fileno())
        if has_locks and not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
            raise Taken  # The previous holder removed the file after this process had opened it.
        SCRATCH.add(path)
        stack.callback(remove)
        if sys.platform == "win32":  # Windows cannot remove a file while it is open.
            stack.callback(file.close)
        yield has_locks
