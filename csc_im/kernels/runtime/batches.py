"""Work on large arrays a piece at a time, which keeps temporary arrays small and Ctrl-C prompt."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from .launch import thread_count

_PIECE_NUMBERS = 1 << 21  # 32 MB of complex numbers, in some hundredths of a second
CACHED_NUMBERS = 1 << 17  # 2 MB: about a core's cache, and long beside Python's work for a piece


def slices(rows: int, row_size: int, numbers: int = _PIECE_NUMBERS) -> Iterator[slice]:
    """Slices of the rows with about that many numbers each."""
    size = max(1, numbers // row_size)
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


def on_threads(work: Callable[[slice], None], rows: int, row_size: int, threads: int | None = None) -> None:
    """Share NumPy and FFT work among threads, in slices that fit a core's cache."""
    pieces = list(slices(rows, row_size, CACHED_NUMBERS))
    threads = min(thread_count(threads), len(pieces))
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, pieces))
    else:
        for piece in pieces:
            work(piece)
