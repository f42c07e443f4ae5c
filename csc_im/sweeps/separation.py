"""What separation costs in bits and buys in clear range. These are exact, so nothing is simulated."""

import itertools
from collections.abc import Iterable
from typing import Any

from ..montecarlo import swept_values
from ..montecarlo.points import Point, longest_runs
from ..montecarlo.results_files import ResultFile
from ..support import checks
from ..support.writing import FilePath
from ..waveform.counting import MAX_ACTIVE, MAX_SHIFTS, max_separation
from ..waveform.parameters import Waveform

MAX_ROWS = 100_000


def _whole_numbers(name: str, values: Any, high: int) -> list[int]:
    return [checks.integer(name, value, 1, high) for value in swept_values.one_or_more(name, values, object)]


def sweep_separation(
    wf: Waveform,
    *,
    shifts: int | Iterable[int] | None = None,
    active: int | Iterable[int] | None = None,
    separation: int | str | Iterable[int | str] = "max",
    out: FilePath | None = None,
) -> list[Point]:
    """Bits, spectral efficiency and clear range for each M, L and S that fit together.

    The waveform gives the PSK size, the symbol's duration, and M and L where they are left out.

    >>> [point.bits_per_symbol for point in sweep_separation(Waveform(), separation=[1, "max", 363])]
    [21, 21, 20]
    """
    sizes = _whole_numbers("shifts", wf.shifts if shifts is None else shifts, MAX_SHIFTS)
    chirps = _whole_numbers("active", wf.active if active is None else active, MAX_ACTIVE)
    gaps = swept_values.one_or_more("separation", separation, object)
    if len(sizes) * len(chirps) * len(gaps) > MAX_ROWS:
        raise ValueError(
            f"that is more than {MAX_ROWS} combinations of shifts, active and separation; ask for fewer"
        )
    points = []
    for count, size, gap in itertools.product(chirps, sizes, gaps):
        least = (
            max_separation(max(size, count), count)
            if gap == "max"
            else checks.integer("separation", gap, 1, MAX_SHIFTS)
        )
        if count * least <= size:
            settings = {"shifts": size, "active": count, "psk": wf.psk, "separation": least}
            points.append(
                Point("separation", settings | {"fft_size": wf.fft_size, "sample_rate": wf.sample_rate}, {})
            )
    if not points:
        raise ValueError("no combination fits: active · separation must not exceed shifts")
    if out is not None:
        with ResultFile(out, "separation") as file:
            for point in points:
                file.include(point, {})
    return longest_runs(points)
