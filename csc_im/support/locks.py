"""Locks between processes. They are the operating system's, so they end with the process that holds them."""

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
    """False on a file system without locks, as many clusters have."""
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
    """Hold a lock on a file that exists only meanwhile, or raise ``Taken``. Gives whether the disk has locks."""

    def remove() -> None:
        SCRATCH.discard(path)
        with contextlib.suppress(OSError):
            path.unlink()

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        has_locks = _lock(file.fileno())
        if has_locks and not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
            raise Taken  # its last holder removed the file after it was opened here
        SCRATCH.add(path)
        stack.callback(remove)
        if sys.platform == "win32":  # which removes no open file
            stack.callback(file.close)
        yield has_locks
