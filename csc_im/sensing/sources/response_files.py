"""This module reads a channel response, its frequencies and its times from a NumPy archive or a MATLAB or HDF5 file."""

import itertools
import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...iq.formats.arrays import Array
from ...iq.formats.naming import name_words, pairs_among, rate_and_carrier
from ...iq.reading import read_variables
from ...support import checks
from ...support.notices import Refusal, notify
from ...support.units import SECONDS, listed
from ...support.writing import FilePath
from .response_checks import FOR_REAL_VALUES

# A response may hold this many values, which take 4 GB.
MOST_RESPONSE = 1 << 28
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FREQUENCIES = ("f", "freq", "freqs", "frequency", "frequencies")
_TIMES = ("t", "time", "times", "timestamps", "timestamp")
_INTERVALS = ("dt", "interval", "pri")
_FOR_RANGE_CELLS = (
    ". For a pulse radar's n range cells, d metres apart, give their FFT along range, at the frequencies "
    "carrier + numpy.fft.fftfreq(n, 2 * d / c); distances then count from the first cell"
)
# These words in a variable's name leave its meaning alone.
_FILLERS = "axis", "vec", "vector", "grid", "slow", "subcarrier", "in"


class Response(NamedTuple):
    """These are the first three arguments of ``sense_channel``."""

    response: np.ndarray
    frequencies: np.ndarray
    times: np.ndarray


def _named(
    variables: Mapping[str, Array], stems: Collection[str], units: Mapping[str, float], single: bool = False
) -> dict[str, float]:
    """Find the real arrays that one of the stems names, each with the factor of any unit in its name."""
    found = {}
    for name, array in variables.items():
        words = "".join(word for word in name_words(name.rpartition(".")[2]) if word not in _FILLERS)
        factors = [
            factor for unit, factor in {"": 1.0, **units}.items() if words in [each + unit for each in stems]
        ]
        if factors and array.dtype.kind in "iuf" and (math.prod(array.shape) == 1) == single:
            found[name] = factors[0]
    return found


def _long_sizes(array: Array) -> list[int]:
    return [size for size in array.shape if size != 1]


def _responses(variables: Mapping[str, Array]) -> list[tuple[str, ...]]:
    """Return the names of the complex matrices, or else those of the pairs of real ones."""
    matrices = {name: array for name, array in variables.items() if len(_long_sizes(array)) > 1}
    whole: list[tuple[str, ...]] = [
        (name,) for name, array in matrices.items() if array.dtype.kind == "c" or array.dtype.names
    ]
    return whole or [*pairs_among(matrices)]


def holds_response(path: object) -> bool:
    """Say whether a file holds frequencies, or a matrix with times, unlike a recording of samples."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        return False
    variables = read_variables(Path(path)) or {}
    is_matrix = any(min(_long_sizes(variables[name])) > 2 for name, *_ in _responses(variables))
    return bool(_named(variables, _FREQUENCIES, _HERTZ) or (is_matrix and _named(variables, _TIMES, SECONDS)))


def _vector(
    path: Path,
    variables: Mapping[str, Array],
    found: dict[str, float],
    what: str,
    unit: str,
    advice: str = "",
) -> np.ndarray:
    if len(found) != 1:
        held = listed(list(found or variables), most=8) if variables else "nothing"
        raise ValueError(f"{path} holds {held}; it needs one vector named {what}, in {unit}{advice}")
    ((name, factor),) = found.items()
    if len(_long_sizes(variables[name])) > 1:
        raise ValueError(f"{name} in {path} has shape {variables[name].shape}; the {what} must be a vector")
    return np.ravel(variables[name][()]).astype(float) * factor


def _values(path: Path, variables: Mapping[str, Array], name: str | None) -> np.ndarray:
    candidates = [(name,)] if name in variables and name else _responses(variables)
    if len(candidates) != 1 or (name and name not in variables):
        remedy = (
            "choose the response with `the input name`"
            if candidates
            else f"none is a complex matrix, so {FOR_REAL_VALUES}"
        )
        raise Refusal(f"{path} holds {listed(list(variables), most=8)}; {remedy}")
    if (size := math.prod(variables[candidates[0][0]].shape)) > MOST_RESPONSE:
        raise ValueError(f"{path} holds {size} values, and the limit is {MOST_RESPONSE}; split it in time")
    parts = [np.asarray(variables[each][()]) for each in candidates[0]]
    fields = parts[0].dtype.names or ()
    parts = [parts[0][field] for field in next(iter(pairs_among(fields)), fields)] or parts
    if len(parts) == 2 and parts[0].shape != parts[1].shape:
        raise ValueError(f"{' and '.join(candidates[0])} in {path} have different shapes")
    with path.open("rb") as file:
        is_reversed = file.read(10) == b"MATLAB 7.3"  # That format stores the axes backwards.
    values = np.squeeze(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1])
    return values.T if is_reversed else values


def _in_order(path: Path, values: np.ndarray, times: int | None, frequencies: int) -> np.ndarray:
    """Transpose the values to (antennas, times, frequencies), telling their axes apart by their sizes."""
    shape = values.shape
    orders = [
        order
        for order in itertools.permutations(range(min(values.ndim, 4)))
        if values.ndim in (2, 3) and shape[order[-1]] == frequencies and times in (None, shape[order[-2]])
    ]
    if not orders:
        counts = f"{frequencies} frequencies" + (f" and {times} times" if times else "")
        raise ValueError(
            f"the response in {path} has shape {shape}, but there are {counts}; it must have an axis for each, "
            "and may have one for antennas"
        )
    order = min(orders, key=lambda order: (-shape[order[-2]], -order[-1], -order[-2]))
    if len(orders) > 1:
        names = dict(zip(order[::-1], ("frequencies", "times", "antennas"), strict=False))
        taken = ", ".join(names[axis] for axis in range(values.ndim))
        notify(
            "axes", f"The sizes in {path.name} do not tell its axes apart, so they are taken as ({taken})."
        )
    return values.transpose(order)


def read_response(path: FilePath, *, name: str | None = None, carrier: float | None = None) -> Response:
    """Read the response, frequencies and times in a ``.npz``, ``.mat`` or HDF5 file, for ``sense_channel(*those)``.

    The file holds one complex array with an axis of times, one of frequencies and perhaps one of antennas, in any
    order; a vector ``frequencies`` or ``f``; and a vector ``times`` or ``t``, or a number ``dt``. They are in hertz
    and seconds, unless a name gives another unit, as ``freq_GHz`` does.

    Args:
        name: Which array is the response, if there are several.
        carrier: In Hz, to add to frequencies that are offsets. By default it is the file's ``fc`` or ``carrier``,
            if the frequencies lie around 0, or all below half of it.

    Returns:
        The response (times, frequencies) or (antennas, times, frequencies), and the two vectors in Hz and seconds.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/h.npz", H=np.ones((64, 10), complex), freq_GHz=60 + np.arange(64) / 64, dt=1e-3)
    ...     response, frequencies, times = read_response(f"{folder}/h.npz")
    >>> response.shape, float(frequencies[0]), float(times[1])
    ((10, 64), 60000000000.0, 0.001)
    """
    path = Path(path)
    if (variables := read_variables(path)) is None:
        raise ValueError(f"{path} is not a .npz, .mat or HDF5 file, which a response and its axes need")
    named = _named(variables, _FREQUENCIES, _HERTZ)
    frequencies = _vector(path, variables, named, "frequencies", "hertz", "" if named else _FOR_RANGE_CELLS)
    stamps, steps = _named(variables, _TIMES, SECONDS), _named(variables, _INTERVALS, SECONDS, single=True)
    times = _vector(path, variables, stamps or steps, "times", "seconds")
    values = _in_order(path, _values(path, variables, name), len(times) if stamps else None, len(frequencies))
    numbers = {
        key: float(np.ravel(array[()])[0])
        for key, array in variables.items()
        if math.prod(array.shape) == 1 and array.dtype.kind in "iuf"
    }
    centre = (
        rate_and_carrier(str(path), numbers)[1] if carrier is None else checks.number("carrier", carrier, 0)
    )
    if centre and frequencies.max() < (centre if frequencies.min() <= 0 else centre / 2):
        frequencies = frequencies + centre
    elif carrier is not None:
        raise Refusal(f"the frequencies in {path} are not offsets, so `carrier` does not apply")
    return Response(values, frequencies, times if stamps else times * np.arange(values.shape[-2]))
