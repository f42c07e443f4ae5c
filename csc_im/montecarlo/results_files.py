"""Results files: saved as a run goes, resumed, loaded and merged."""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Iterable
from typing import Self

from filelock import FileLock, Timeout

from ..support.code_pages import Spellings
from ..support.writing import FilePath, check_writable, replacing
from .points import Identity, Point, frames_of, identity, only_sweep, pool
from .results_csv import Extras, read_rows, to_bytes, to_row

SAVE_SECONDS = 1.0
log = logging.getLogger("csc_im")


class ResultFile:
    """A results file held by one run.

    Each save replaces the whole file in one step, so a kill or a full disk leaves the previous save. The lock
    is the operating system's, and dies with the process.
    """

    def __init__(self, path: FilePath, sweep: str, spellings: Spellings | None = None) -> None:
        self.path, self.sweep, self.target = path, sweep, check_writable(path)
        if self.target.suffix.lower() in (".png", ".pdf", ".svg", ".json", ".xlsx"):
            raise ValueError(f"results are written as CSV; give {path} the ending .csv")
        self.lock = FileLock(self.target.with_name(f".{self.target.name}.lock"))
        self.points: dict[Identity, tuple[Point, Extras]] = {}
        self.rows: dict[Identity, dict[str, str]] = {}
        self.spellings = spellings or Spellings()
        self.saved_at, self.unsaved = -float("inf"), False

    def __enter__(self) -> Self:
        self._acquire()
        with contextlib.ExitStack() as undo:
            undo.callback(self._release)
            if self.target.exists() and self.target.stat().st_size:
                try:
                    rows = read_rows(self.path, self.spellings)
                except ValueError as error:
                    raise ValueError(f"{error}. It is left as it is; or choose another output") from None
                for point, extras in rows:
                    self.include(point, extras)
            self.unsaved = False
            undo.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        try:
            self.save()
        finally:
            self._release()

    def _acquire(self) -> None:
        """A run removes the lock file as it ends, so a lock counts only on the file that is still there."""
        with open(self.lock.lock_file, "a") as opened, contextlib.suppress(Timeout, FileNotFoundError):
            self.lock.acquire(timeout=0)
            if os.path.samestat(os.fstat(opened.fileno()), os.stat(self.lock.lock_file)):
                return
        self.lock.release()
        raise ValueError(f"another run is writing {self.path}; wait for it, or write elsewhere and merge")

    def _release(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.lock.lock_file)
        self.lock.release()

    def include(self, point: Point, extras: Extras) -> None:
        """Keep a point, unless the file has a longer run of it."""
        if point.sweep != self.sweep:
            raise ValueError(
                f"{self.path} cannot hold both {point.sweep} and {self.sweep} results; use two files"
            )
        key = identity(point)
        known, known_extras = self.points.get(key, (point, {}))
        entry = max(point, known, key=frames_of), known_extras | extras
        self.unsaved |= entry != self.points.get(key)
        self.points[key], self.rows[key] = entry, to_row(*entry)

    def resume(self, fresh: Point) -> Point:
        """What the file has of a point."""
        known, _ = self.points.get(identity(fresh), (fresh, {}))
        if len({self.spellings.encode(label) for label in (known.label, fresh.label) if label}) > 1:
            log.warning(
                "%s has these points as %r; they are renamed %r.", self.path, known.label, fresh.label
            )
        return dataclasses.replace(known, settings=fresh.settings, label=fresh.label or known.label)

    def record(self, point: Point) -> None:
        self.include(point, {})
        if time.monotonic() > self.saved_at + SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self.unsaved:
            with replacing(self.path) as draft:
                draft.write_bytes(to_bytes(list(self.rows.values()), self.spellings))
            self.saved_at, self.unsaved = time.monotonic(), False


def _paths(paths: FilePath | Iterable[FilePath]) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def load_results(paths: FilePath | Iterable[FilePath]) -> list[Point]:
    """The points in one or more results files. Different seeds of a point are pooled; no frame counts twice."""
    return pool(point for path in _paths(paths) for point, _ in read_rows(path))


def merge_results(paths: FilePath | Iterable[FilePath], out: FilePath) -> list[Point]:
    """Add the rows of some results files to ``out``, and return its pooled points.

    Each seed keeps its own row, so the merged file can be resumed and merged again.
    """
    spellings = Spellings()
    rows = [row for path in _paths(paths) for row in read_rows(path, spellings)]
    sweep = only_sweep((point for point, _ in rows), "the files must hold")
    with ResultFile(out, sweep, spellings) as file:
        for point, extras in rows:
            file.include(point, extras)
    return pool(point for point, _ in file.points.values())
