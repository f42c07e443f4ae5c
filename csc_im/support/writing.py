"""Writing files so that a crash or a full disk leaves the old one whole."""

import contextlib
import errno
import itertools
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .overwriting import FilePath as FilePath, note_output, note_written

# These errors mean a full disk, an exceeded quota, and an exceeded limit on a file's size.
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# These are the temporary files and lock files that exist now. A process that must exit at once removes them.
SCRATCH: set[Path] = set()
# A refused replacement is tried again after these pauses, since a virus scanner may briefly hold a new file.
_RETRY_SECONDS = (0.05, 0.25)


def check_writable(path: FilePath, kind: str | None = None) -> Path:
    """Refuse, before any work is done, a path that cannot be written or that holds another ``kind`` of file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"an output must be a file's name, not {path!r}")
    target = Path(os.path.realpath(path))
    try:
        if os.path.exists(path) and not target.is_file():
            raise ValueError(f"cannot write {path}: it is not a regular file; give a file's name")
        if not target.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {Path(path).parent}; create it first")
        if target.exists():
            target.open("r+b").close()
        tempfile.TemporaryFile(dir=target.parent).close()
        note_output(path, kind)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}; choose another place") from None
    return target


def check_plot_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".eps"):
        raise ValueError(f"a plot's name must end in .png, .svg, .pdf or .eps, unlike {path}")
    check_writable(path)


def numbered_names(path: Path) -> Iterator[Path]:
    """Yield the path and then its numbered variants: ``note.txt``, ``note-2.txt``, ``note-3.txt`` and so on."""
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def remove_scratch() -> None:
    for path in list(SCRATCH):
        with contextlib.suppress(OSError):
            path.unlink()


def _replace(draft: Path, target: Path) -> None:
    """Rename the draft to the target, with retries, because Windows cannot replace a file that is open."""
    for pause in _RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    try:
        return os.replace(draft, target)
    except PermissionError as error:
        error.strerror = f"{error.strerror} (does another program have it open?)"
        raise


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path to write to, which atomically replaces ``path`` if the block raises no exception."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    SCRATCH.add(draft)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
        note_written(target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
        SCRATCH.discard(draft)


def append(path: FilePath, data: bytes) -> None:
    """Append all of ``data`` to a file. If that fails, cut the file back to its earlier length."""
    size = os.path.getsize(path)
    try:
        with open(path, "ab") as file:
            file.write(data)
    except OSError as error:
        with contextlib.suppress(OSError):
            os.truncate(path, size)
        error.filename = os.fspath(path)
        raise


@contextlib.contextmanager
def writing_temporary_files() -> Iterator[None]:
    """Make a full-disk error name the temporary folder, which is seldom on the output's disk."""
    try:
        yield
    except OSError as error:
        if error.errno in FULL and error.filename != tempfile.gettempdir():
            error.filename = tempfile.gettempdir()
            error.strerror = f"{error.strerror} (set TMPDIR to a folder with room)"
        raise


class Spool(tempfile.SpooledTemporaryFile):
    """A buffer of bytes that moves from memory to a temporary file when it exceeds ``max_size``.

    Each write is flushed, so that a full disk raises its error there and not in a later read.
    """

    def __init__(self, max_size: int = 0) -> None:
        super().__init__(max_size, prefix="csc-im-")

    def write(self, data: Any) -> int:
        with writing_temporary_files():
            count = super().write(data)
            self.flush()
        return count

    def close(self) -> None:
        # Closing tries again to flush the bytes that a full disk refused, which nobody will read.
        with contextlib.suppress(OSError):
            super().close()
