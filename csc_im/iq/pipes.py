"""Unbuffered bytes on standard input and output and on named pipes. No data waits in a buffer or is lost there."""

import contextlib
import io
import os
import select
import stat
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

from ..support.overwriting import FilePath, note_input

STANDARD = "-"
# Pipes are enlarged to this many bytes, which is Linux's default limit for an unprivileged process. The usual 64 kB
# hold only 0.4 ms of cf32 samples at 20 MS/s.
CAPACITY = 1 << 20


def is_pipe(place: object) -> bool:
    """Return whether a name stands for standard input or output, a named pipe or a device."""
    if not isinstance(place, str | os.PathLike):
        return False
    if os.fspath(place) == STANDARD:
        return True
    try:
        mode = os.stat(place).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)


def pipe_name(place: FilePath, writing: bool = False) -> str:
    if os.fspath(place) != STANDARD:
        return os.fspath(place)
    return "standard output" if writing else "standard input"


def _widen(file: BinaryIO) -> None:
    """Enlarge a pipe's buffer to ``CAPACITY``, where the system allows that."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError, io.UnsupportedOperation):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, CAPACITY)


def _is_terminal(file: BinaryIO) -> bool:
    # On Windows, isatty is true for every character device, including NUL, so the console is asked directly.
    if sys.platform == "win32" and file.isatty():
        import ctypes
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return file.isatty()


@contextlib.contextmanager
def opened(place: FilePath, writing: bool = False) -> Iterator[BinaryIO]:
    """Open a pipe, and refuse to write to a terminal. A named pipe blocks here until its other end is opened."""
    name = pipe_name(place, writing)
    with contextlib.ExitStack() as stack:
        file: Any
        if os.fspath(place) == STANDARD:
            standard = sys.stdout if writing else sys.stdin
            if not hasattr(standard, "buffer"):
                raise ValueError(f"{name} is closed, or takes only text; give a file's name")
            file = getattr(standard.buffer, "raw", standard.buffer)
        else:
            try:
                file = stack.enter_context(open(place, "wb" if writing else "rb", buffering=0))
            except OSError as error:
                raise ValueError(f"cannot open {name}: {error.strerror}") from None
        if not writing:
            with contextlib.suppress(io.UnsupportedOperation):
                note_input(file.fileno())  # The shell may have redirected standard input from a file.
        elif _is_terminal(file):
            raise ValueError(
                f"{name} is a terminal, which binary data would garble; pipe it on, or name a file"
            )
        _widen(file)
        try:
            yield file
        except OSError as error:
            if not isinstance(error, BrokenPipeError):
                error.filename = error.filename or name
            raise


def read_some(file: BinaryIO, most: int = CAPACITY) -> bytes:
    """Wait until a pipe has data, and return what it has. An empty result means the end of the stream."""
    while (data := file.read(most)) is None:  # A pipe in non-blocking mode gives None while it is empty.
        select.select([file], [], [])
    return data


def write_all(file: BinaryIO, data: bytes) -> None:
    rest = memoryview(data)
    while len(rest):
        if (written := file.write(rest)) is None:
            select.select([], [file], [])
        rest = rest[written or 0 :]
