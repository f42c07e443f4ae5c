"""Standard input and output, and named pipes, as bytes. Nothing is buffered, so nothing waits or is left behind."""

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
CAPACITY = (
    1 << 20
)  # bytes; the most that Linux gives anyone. Its usual 64 kB are 0.4 ms of a radio's samples.


def is_pipe(place: object) -> bool:
    """Whether a name stands for standard input or output, a named pipe or a device."""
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
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError, io.UnsupportedOperation):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, CAPACITY)


def _is_terminal(file: BinaryIO) -> bool:
    if sys.platform == "win32" and file.isatty():  # which there holds for every device, NUL included
        import ctypes
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return file.isatty()


@contextlib.contextmanager
def opened(place: FilePath, writing: bool = False) -> Iterator[BinaryIO]:
    """A pipe, unless it is a terminal. A named one waits here for its other end."""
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
                note_input(file.fileno())  # a shell may have opened a file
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
    """What a pipe has, as soon as it has anything. Nothing means its end."""
    while (data := file.read(most)) is None:  # its maker set it not to block
        select.select([file], [], [])
    return data


def write_all(file: BinaryIO, data: bytes) -> None:
    rest = memoryview(data)
    while len(rest):
        if (written := file.write(rest)) is None:
            select.select([], [file], [])
        rest = rest[written or 0 :]
