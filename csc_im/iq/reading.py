"""Opening any kind of recording."""

import dataclasses
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..support import checks
from ..support.writing import FilePath
from .recording import Layout, Recording, SampleType, whole_samples
from .sigmf_files import DATA, META, open_archive, open_pair

Source = Recording | FilePath | np.ndarray
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_RAW_TYPES = {
    ".cf64": "cf64", ".fc64": "cf64", ".ci16": "ci16", ".cs16": "ci16", ".sc16": "ci16",
    ".ci8": "ci8", ".cs8": "ci8", ".sc8": "ci8", ".cu8": "cu8", ".f32": "rf32", ".s16": "ri16",
}  # fmt: skip
_MOST_CHANNELS = 64


def _channel_axis(
    name: str, shape: tuple[int, ...], dtype: np.dtype, channel: int | None
) -> tuple[int, int, bool]:
    """An array's number of channels, the one to read, and whether they lie along its first axis."""
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise ValueError(
            f"{name} is real-valued or not numeric ({dtype}), and csc-im needs complex IQ samples, I + jQ"
        )
    sizes = [size for size in shape if size != 1]
    if len(sizes) < 2 or 0 in sizes:
        return 1, checks.integer("the input channel", channel or 0, 0, 0), True
    if len(sizes) > 2 or channel is None or min(sizes) > _MOST_CHANNELS:
        raise ValueError(
            f"{name} has shape {shape}; flatten it to one stream, or choose an input channel along its short axis"
        )
    return min(sizes), checks.integer("the input channel", channel, 0, min(sizes) - 1), sizes[0] < sizes[1]


def _from_array(name: str, array: np.ndarray, channel: int | None, files: tuple[Path, ...] = ()) -> Recording:
    channels, channel, first = _channel_axis(name, array.shape, array.dtype, channel)
    samples = array.reshape(channels, -1)[channel] if first else array.reshape(-1, channels)[:, channel]
    return Recording(name, samples.astype(samples.dtype.newbyteorder("="), copy=False), _files=files)


def _open_npy(path: Path, channel: int | None) -> Recording:
    try:
        array = np.lib.format.open_memmap(path, "r")  # for its header: mapped pages would count as memory
    except (ValueError, EOFError, SyntaxError):
        raise ValueError(f"{path} is truncated, or is not a NumPy array of numbers") from None
    channels, channel, first = _channel_axis(str(path), array.shape, array.dtype, channel)
    kind = SampleType.parse(f"cf{4 * array.itemsize}_{'be' if array.dtype.str[0] == '>' else 'le'}")
    length, one_after_another = array.size // channels, first == array.flags.c_contiguous
    offset = array.offset + one_after_another * channel * length * kind.size
    interleaving = (1, 0) if one_after_another else (channels, channel)
    return Recording(
        str(path),
        Layout(path, kind, np.array([0, length]), np.array([offset]), *interleaving),
        _files=(path,),
    )


def _open_mat(path: Path, name: str | None, channel: int | None) -> Recording:
    from scipy.io import matlab

    try:
        variables = matlab.loadmat(path, variable_names=name and [name])
    except NotImplementedError:
        raise ValueError(
            f"{path} is a MATLAB v7.3 file, which csc-im does not read; save it with -v7"
        ) from None
    except (matlab.MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error):
        raise ValueError(f"{path} is truncated, or is not a MATLAB file") from None
    arrays: dict[str, Any] = {
        key: value for key, value in variables.items() if isinstance(value, np.ndarray) and value.size > 1
    }
    signals = [key for key, value in arrays.items() if value.dtype.kind == "c"] or list(arrays)
    if len(signals) != 1:
        listed = ", ".join(key for key, _, _ in matlab.whosmat(path)) or "nothing"
        raise ValueError(f"{path} holds {listed}; choose one array of samples with the input name")
    return _from_array(f"{path} ({signals[0]})", arrays[signals[0]], channel, (path,))


def open_recording(
    source: Source,
    *,
    datatype: str | None = None,
    channel: int | None = None,
    name: str | None = None,
    sample_rate: float | None = None,
) -> Recording:
    """Open a SigMF pair or archive, raw IQ, a ``.npy`` or ``.mat`` file, or an array. Samples are read on demand.

    Args:
        datatype: The sample type of raw IQ: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``, with ``_be``
            added if big-endian. By default it follows the file's ending, and is otherwise GNU Radio's cf32.
        channel: Which of several interleaved channels to read, from 0.
        name: Which recording of an archive, or which variable of a MATLAB file.
        sample_rate: The rate at which it was recorded, in Hz, where the file does not say or is wrong.
    """
    recording = _open(source, datatype, channel, name)
    if sample_rate is None:
        return recording
    return dataclasses.replace(
        recording, sample_rate=checks.number("the input rate", sample_rate, 1e-3, 1e18)
    )


def _open(source: Source, datatype: str | None, channel: int | None, name: str | None) -> Recording:
    if isinstance(source, Recording):
        return source
    if not isinstance(source, str | os.PathLike):
        return _from_array("the array", np.asarray(source), channel)
    path = Path(source)
    ending = path.suffix.lower()
    if (
        ending == META
        or (ending == DATA and not datatype)
        or (not path.is_file() and Path(f"{path}{META}").exists())
    ):
        return open_pair(path, channel)
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder, pipe or device; a recording must be a file")
    try:
        with path.open("rb") as file:
            size, start = os.fstat(file.fileno()).st_size, file.read(6)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if not size:
        raise ValueError(f"{path} is empty")
    if path.name.lower().endswith(_ARCHIVES):
        return open_archive(path, name, channel)
    if ending == ".npy" or start == b"\x93NUMPY":
        return _open_npy(path, channel)
    if ending == ".mat" or start == b"MATLAB":
        return _open_mat(path, name, channel)
    if ending in (".wav", ".npz", ".sigmf-collection", ".csv", ".txt", ".json"):
        raise ValueError(f"csc-im does not read {ending} files; give SigMF, raw IQ, .npy or .mat")
    checks.integer("the input channel of raw IQ", channel or 0, 0, 0)
    kind = SampleType.parse(datatype or _RAW_TYPES.get(ending, "cf32"))
    return Recording(
        str(path),
        Layout(path, kind, np.array([0, whole_samples(str(path), size, kind)]), np.array([0])),
        _files=(path,),
    )
