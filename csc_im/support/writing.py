"""Writing files so that a crash or a full disk leaves the old one whole."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> Path:
    """Refuse, before any work is done, a path that could not be written."""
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
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}; choose another place") from None
    return target


def check_plot_path(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"a plot's name must end in .png, .svg or .pdf, unlike {path}")
    check_writable(path)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary path that takes the place of ``path``, in one step, if the block ends well."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def same_file(first: FilePath, second: FilePath) -> bool:
    both_exist = os.path.exists(first) and os.path.exists(second)
    return (
        os.path.samefile(first, second) if both_exist else os.path.realpath(first) == os.path.realpath(second)
    )
