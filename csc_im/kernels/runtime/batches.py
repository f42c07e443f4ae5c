"""Large arrays are processed in slices, which keeps temporary arrays small and lets Ctrl-C act promptly."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from .launch import thread_count

# A slice holds this many numbers by default: 32 MB if complex, which take some hundredths of a second.
_PIECE_NUMBERS = 1 << 21
# So many complex numbers take 2 MB. That is about a core's cache, and yet outweighs Python's overhead for a slice.
CACHED_NUMBERS = 1 << 17


def slices(rows: int, row_size: int, numbers: int = _PIECE_NUMBERS) -> Iterator[slice]:
    """Return slices that cover ``rows`` rows of ``row_size`` numbers, with about ``numbers`` numbers in each."""
    size = max(1, numbers // row_size)
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


def on_threads(work: Callable[[slice], None], rows: int, row_size: int, threads: int | None = None) -> None:
    """Call ``work`` on slices of the rows that fit a core's cache. NumPy and the FFT let the threads overlap."""
    pieces = list(slices(rows, row_size, CACHED_NUMBERS))
    threads = min(thread_count(threads), len(pieces))
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, pieces))
    else:
        for piece in pieces:
            work(piece)
