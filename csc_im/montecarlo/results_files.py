"""Save results files while a sweep runs, and resume, load and merge them."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from ..support.code_pages import Spellings
from ..support.locks import Taken, locked
from ..support.notices import notify
from ..support.overwriting import RESULTS
from ..support.units import listed
from ..support.writing import FilePath, check_writable, numbered_names, replacing
from .points import Identity, Point, conflicting_labels, frames_of, identity, only_sweep, pool
from .results_csv import Extras, read_rows, to_bytes, to_row

# A running sweep saves at most once in this many seconds, because each save rewrites the whole file.
SAVE_SECONDS = 1.0


class ResultFile:
    """This context manager holds a results file, and its lock, for one run.

    Each save replaces the whole file in one step, so a kill or a full disk leaves the previous save. While
    another program keeps the file from being replaced, as on Windows, saves go to a spare file beside it.
    """

    def __init__(self, path: FilePath, sweep: str, spellings: Spellings | None = None) -> None:
        self.path, self.sweep, self.target = path, sweep, check_writable(path, RESULTS)
        if self.target.suffix.lower() in (".png", ".pdf", ".svg", ".eps", ".json", ".xlsx"):
            raise ValueError(f"results are written as CSV; give {path} the ending .csv")
        self.spare: Path | None = None
        self.points: dict[Identity, tuple[Point, Extras]] = {}
        self.rows: dict[Identity, dict[str, str]] = {}
        self.spellings = spellings or Spellings()
        self.saved_at, self.unsaved = -float("inf"), False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._lock(stack)
            if self.target.exists() and self.target.stat().st_size:
                try:
                    rows = read_rows(self.path, self.spellings)
                except ValueError as error:
                    raise ValueError(f"{error}. It is left as it is; or choose another output") from None
                for point, extras in rows:
                    self.include(point, extras)
            self.unsaved = False
            self.held = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        with self.held:
            self.save()
        if self.spare:
            notify(
                "file_in_use",
                f"The results are in {self.spare}; merge that into {self.path} once it is closed.",
            )

    def _lock(self, stack: contextlib.ExitStack) -> None:
        try:
            has_locks = stack.enter_context(locked(self.target.with_name(f".{self.target.name}.lock")))
        except Taken:
            raise ValueError(
                f"another run is writing {self.path}; wait for it, or write elsewhere and merge"
            ) from None
        if not has_locks:
            notify(
                "no_locks",
                f"The disk of {self.path} has no locks, so see that no other run writes it too.",
            )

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
        """Return the stored run of a new point, so that it can be continued, or the point itself if there is none."""
        known, _ = self.points.get(identity(fresh), (fresh, {}))
        if len({self.spellings.encode(label) for label in (known.label, fresh.label) if label}) > 1:
            notify(
                "renamed",
                f"{self.path} has these points as {known.label!r}; they are renamed {fresh.label!r}.",
            )
        return dataclasses.replace(known, settings=fresh.settings, label=fresh.label or known.label)

    def record(self, point: Point) -> None:
        self.include(point, {})
        if time.monotonic() > self.saved_at + SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if not self.unsaved and not self.spare:
            return
        earlier_spare = self.spare
        for place in self._places():
            try:
                self._write(place)
                break
            except PermissionError:
                if not place.exists():  # The cause is then not that another program has the file open.
                    raise
        self.spare = None if place == Path(self.path) else place
        if self.spare and self.spare != earlier_spare:
            notify(
                "file_in_use",
                f"Another program has {self.path} open, so saves go to {self.spare} meanwhile.",
            )
        if earlier_spare and earlier_spare != self.spare:
            with contextlib.suppress(OSError):
                earlier_spare.unlink()
        self.saved_at, self.unsaved = time.monotonic(), False

    def _places(self) -> Iterator[Path]:
        """Yield the paths to try in turn: the file itself, the spare file that is in use, and then unused names."""
        yield Path(self.path)
        if self.spare:
            yield self.spare
        yield from (name for name in numbered_names(Path(self.path)) if not name.exists())

    def _write(self, path: FilePath) -> None:
        with replacing(path) as draft:
            draft.write_bytes(to_bytes(list(self.rows.values()), self.spellings))


def _paths(paths: FilePath | Iterable[FilePath]) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def read_points(paths: FilePath | Iterable[FilePath]) -> list[Point]:
    """Return one point for each row of the files, without pooling any."""
    return [point for path in _paths(paths) for point, _ in read_rows(path)]


def _with_notice_of_labels(points: list[Point]) -> list[Point]:
    if labels := conflicting_labels(points):
        notify(
            "same_run",
            f"{listed([repr(label) for label in sorted(labels)])} have the same settings and seed. So they are one "
            "run, and only its longest copy is kept.",
        )
    return points


def load_results(paths: FilePath | Iterable[FilePath]) -> list[Point]:
    """Load the points of one or more results files. A point's seeds are pooled, and no frame counts twice.

    >>> import csc_im
    >>> points = csc_im.sweep_ber(csc_im.Waveform(), ebn0_db=0, errors=0, frames=640, out="ber.csv")
    >>> [point.frames for point in csc_im.load_results("ber.csv")]
    [640]
    """
    return pool(_with_notice_of_labels(read_points(paths)))


def merge_results(paths: FilePath | Iterable[FilePath], out: FilePath) -> list[Point]:
    """Add the rows of some results files to ``out``, and return its pooled points.

    Each seed keeps its own row, so the merged file can be resumed and merged again.

    >>> import csc_im
    >>> for seed in 1, 2:
    ...     points = csc_im.sweep_ber(csc_im.Waveform(), ebn0_db=0, errors=0, frames=640, seed=seed, out=f"{seed}.csv")
    >>> [point.frames for point in csc_im.merge_results(["1.csv", "2.csv"], "all.csv")]
    [1280]
    """
    spellings = Spellings()
    rows = [row for path in _paths(paths) for row in read_rows(path, spellings)]
    sweep = only_sweep(_with_notice_of_labels([point for point, _ in rows]), "the files must hold")
    with ResultFile(out, sweep, spellings) as file:
        for point, extras in rows:
            file.include(point, extras)
    return pool(point for point, _ in file.points.values())
