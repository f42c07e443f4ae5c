"""Finding samples in arrays: a complex array, a real one with I and Q along an axis, or one array for each part."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...support import checks
from ...support.notices import Refusal, notify
from ..recording import Recording, Samples
from ..sample_types import scaled
from .naming import pairs_among, rate_and_carrier

# A matrix whose short axis is longer than this is not taken for a set of channels.
_MOST_CHANNELS = 64
_LISTED = 12  # A message lists up to this many names.


class Array(Protocol):
    """A NumPy array, or one on disk that can be indexed like it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: Any, /) -> Any: ...


@dataclass(frozen=True)
class _Line:
    """The values along an array's longest axis, at the index ``place`` on its other axis."""

    array: Array
    place: int = 0

    @property
    def channels(self) -> int:
        sizes = _long_axes(self.array)
        return min(sizes) if len(sizes) > 1 else 1

    def __len__(self) -> int:
        return 0 if 0 in self.array.shape else max(self.array.shape)

    def __getitem__(self, span: slice) -> np.ndarray:
        index: list[int | slice] = [min(self.place, size - 1) for size in self.array.shape]
        index[self.array.shape.index(len(self))] = span
        values = np.asarray(self.array[tuple(index)])
        if values.dtype.names:
            return _joined(*(scaled(values[part]) for part in values.dtype.names))
        if values.dtype.kind == "c":
            return values.astype(values.dtype.newbyteorder("="), copy=False)
        return scaled(values)


@dataclass(frozen=True)
class Parts:
    """Complex samples made of separate I and Q. Without ``q``, the values of ``i`` are I and Q interleaved."""

    i: Samples
    q: Samples | None = None

    def __len__(self) -> int:
        return len(self.i) // 2 if self.q is None else len(self.i)

    def __getitem__(self, span: slice) -> np.ndarray:
        if self.q is None:
            return _joined(*self.i[2 * span.start : 2 * span.stop].reshape(-1, 2).T)
        return _joined(self.i[span], self.q[span])


def _joined(i: np.ndarray, q: np.ndarray) -> np.ndarray:
    samples = np.empty(len(i), np.result_type(i, q, np.complex64))
    samples.real, samples.imag = i, q
    return samples


def _is_real(dtype: np.dtype) -> bool:
    return dtype.kind in "iuf" and dtype.itemsize <= 8


def _is_complex(dtype: np.dtype) -> bool:
    """Return whether a type is complex, or is a record of two real numbers, as HDF5 and UHD store samples."""
    if dtype.names:
        return pairs_among(dtype.names) == [dtype.names] and _is_real(dtype[0]) and _is_real(dtype[1])
    return dtype.kind == "c" and dtype.itemsize <= 16


def _long_axes(array: Array) -> list[int]:
    return [size for size in array.shape if size != 1]


def _has_two_columns(array: Array) -> bool:
    return _is_real(array.dtype) and len(_long_axes(array)) == 2 and min(_long_axes(array)) == 2


def _line(name: str, array: Array, channel: int | None) -> _Line:
    sizes = _long_axes(array)
    if not array.shape or not (_is_real(array.dtype) or _is_complex(array.dtype)):
        raise ValueError(f"{name} is not an array of numbers ({array.dtype}, shape {array.shape})")
    if len(sizes) < 2 or 0 in sizes:
        return _Line(array, checks.integer("the input channel", channel or 0, 0, 0))
    if len(sizes) > 2 or channel is None or min(sizes) > _MOST_CHANNELS:
        raise Refusal(
            f"{name} has shape {array.shape}; flatten it to one stream, or choose `an input channel` along "
            "its short axis"
        )
    return _Line(array, checks.integer("the input channel", channel, 0, min(sizes) - 1))


def from_array(name: str, array: Array, channel: int | None) -> Recording:
    if _has_two_columns(array) and channel is None:
        return from_parts(name, _Line(array, 0), _Line(array, 1))
    return Recording(name, _line(name, array, channel))


def counts_up(values: np.ndarray) -> bool:
    """Return whether the values rise and never fall, as times and row numbers do."""
    return len(values) > 2 and bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def from_parts(name: str, i: Samples, q: Samples) -> Recording:
    if len(i) != len(q):
        raise ValueError(f"{name} has {len(i)} values of I and {len(q)} of Q; they must be as many")
    recording = Recording(name, Parts(i, q))
    if counts_up(i[0 : min(len(i), 1000)]):
        notify("rising", f"What is taken as I in {name} only rises, like a column of times.")
    return recording


def _candidates(arrays: Mapping[str, Array], name: str | None) -> list[tuple[str, ...]]:
    """Return the names of the arrays, or of the pairs of arrays, that are most likely to be the samples."""
    if name and name in arrays:
        return [(name,)]
    parts = tuple(part.strip() for part in (name or "").split(","))
    if len(parts) == 2 and all(part in arrays and _is_real(arrays[part].dtype) for part in parts):
        return [parts]
    inside = [key for key in arrays if name is None or key.startswith((f"{name}.", f"{name}{{", f"{name}("))]
    real = [key for key in inside if _is_real(arrays[key].dtype)]
    found: list[tuple[str, ...]] = [(key,) for key in inside if key not in real]
    return (
        found
        or [*pairs_among(real)]
        or [(key,) for key in real if _has_two_columns(arrays[key])]
        or [(key,) for key in real]
    )


def from_variables(
    path: Path, variables: Mapping[str, Array], name: str | None, channel: int | None
) -> Recording:
    """Return the recording among a file's named arrays, with the rate and carrier that were saved beside it."""
    arrays = {
        key: array
        for key, array in variables.items()
        if math.prod(array.shape) > 1 and (_is_real(array.dtype) or _is_complex(array.dtype))
    }
    candidates = _candidates(arrays, name)
    if not arrays:
        raise ValueError(f"{path} holds no array of numbers; save the samples as a plain vector")
    if len(candidates) != 1:
        listed = ", ".join([*arrays][:_LISTED] + (["…"] if len(arrays) > _LISTED else []))
        raise Refusal(
            f"{path} holds {listed}; choose the samples with `the input name`, or I and Q with two names and a comma"
        )
    (keys,) = candidates
    title = f"{path} ({', '.join(keys)})"
    if len(keys) == 1:
        recording = from_array(title, arrays[keys[0]], channel)
    else:
        recording = from_parts(title, *(_line(title, arrays[key], channel) for key in keys))
    settings = {
        key: float(np.ravel(array[()])[0])
        for key, array in variables.items()
        if math.prod(array.shape) == 1 and _is_real(array.dtype)
    }
    rate, carrier = rate_and_carrier(str(path), settings)
    return dataclasses.replace(recording, sample_rate=rate, carrier=carrier, _files=(path,))
