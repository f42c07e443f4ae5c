"""Opening a recording of any format, which is detected from the file's first bytes and its name."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from ..support import checks
from ..support.notices import Refusal, notify
from ..support.overwriting import FilePath, note_input
from .formats import array_files, gnuradio
from .formats.arrays import Array, Parts, from_array, from_variables
from .formats.columns import open_columns
from .formats.ffmpeg import needs_ffmpeg, open_with_ffmpeg
from .formats.raw import open_raw, open_sdriq
from .formats.sigmf_reading import ARCHIVES, DATA, META, metadata_naming, open_archive, open_pair
from .formats.sound_files import open_sound_file
from .formats.wav import FASTEST_SOUND, PAIRS, SOUND, SOUND_ENDINGS, is_wav
from .pipes import is_pipe, pipe_name
from .recording import Recording, captures, is_real
from .sample_types import SampleType

ARRAY_NAME = "the array"  # Messages use this name for samples that came from no file.
Source = Recording | FilePath | np.ndarray
_SIGNATURE_BYTES = 256  # A file's format is detected from this many bytes.
_TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_PRINTABLE = bytes(range(32, 127)) + b"\t\r\n"
_UNPACK = "is compressed; unpack it first"
# These are the signatures of formats that csc-im does not read, each with its message.
_FOREIGN = {
    b"\x1f\x8b\x08": _UNPACK,
    b"\xfd7zXZ": _UNPACK,
    b"\x28\xb5\x2f\xfd": _UNPACK,
    b"7z\xbc\xaf": _UNPACK,
    b"BZh91AY": _UNPACK,
    b"PK\3\4": "is an archive or a workbook; unpack it, or save it as CSV",
    b"# Created by Octave": "is in Octave's own format; save it with -v7",
    b"Octave-1-": "is in Octave's own format; save it with -v7",
    b"BLUE": "is a Midas BLUE file; convert it with sigmf_convert",
    b"TDSm": "is a LabVIEW TDMS file; export its samples as CSV or HDF5",
    b"{TYPE:": "is a Rohde & Schwarz waveform; export its samples as raw IQ",
    b"\xd4\xc3\xb2\xa1": "is a capture of network packets; extract the samples from them first",
    b"\n\r\r\n": "is a capture of network packets; extract the samples from them first",
    b"\x89PNG": "is a picture, not a recording",
    b"\xff\xd8\xff\xe0": "is a picture, not a recording",
    b"%PDF": "is a document, not a recording",
}
# These are the signatures of formats that csc-im reads from files, but not from pipes.
_FILES_ONLY = (b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"fLaC", b"OggS", b"ID3", b".snd", b".SoX", b"{\n  ")
_FOREIGN_ENDINGS = {
    ".sigmf-collection": f"only lists recordings; give the {META} file of one",
    ".json": f"is not a recording; if it is SigMF metadata, end its name in {META}",
    ".tar": "is an archive; unpack it first",
    ".pkl": "is a pickle, which is not safe to load; save the samples with numpy.save",
}


def _first_bytes(path: Path) -> bytes:
    if is_pipe(path):
        raise ValueError(
            f"{pipe_name(path)} is a pipe or device, which can be read only once; save it to a file"
        )
    try:
        with path.open("rb") as file:
            start = file.read(_SIGNATURE_BYTES)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise ValueError(f"{path} is empty")
    return start


def refuse_on_a_pipe(name: str, start: bytes) -> None:
    """Refuse a pipe whose first bytes show a format other than raw samples or WAV."""
    _refuse_foreign(Path(name), start)
    if start.startswith(_FILES_ONLY) or gnuradio.is_header(start) or needs_ffmpeg(Path(name), start):
        raise ValueError(f"{name} is neither raw samples nor WAV; give other formats as files")


def _refuse_foreign(path: Path, start: bytes) -> None:
    for mark, reason in _FOREIGN.items():
        if start.startswith(mark):
            raise ValueError(f"{path} {reason}")
    if path.suffix.lower() in _FOREIGN_ENDINGS:
        raise ValueError(f"{path} {_FOREIGN_ENDINGS[path.suffix.lower()]}")


def _variables(path: Path, start: bytes, wanted: str | None) -> dict[str, Array] | None:
    ending = path.suffix.lower()
    if ending == ".npz":
        return array_files.npz_arrays(path)
    if ending in (".h5", ".hdf5") or start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        return array_files.hdf5_arrays(path)
    if ending == ".mat" or start.startswith(b"MATLAB"):
        _refuse_foreign(path, start)
        return array_files.matlab_arrays(path, wanted)
    return None


def read_variables(path: Path) -> dict[str, Array] | None:
    """Return the named arrays of a NumPy archive or a MATLAB or HDF5 file, or None for any other format."""
    note_input(path)
    return _variables(path, _first_bytes(path), None)


def _open_arrays(path: Path, start: bytes, channel: int | None, name: str | None) -> Recording | None:
    if path.suffix.lower() == ".npy" or start.startswith(b"\x93NUMPY"):
        recording = from_array(str(path), array_files.npy_array(path), channel)
        return dataclasses.replace(recording, _files=(path,))
    variables = _variables(path, start, name)
    return None if variables is None else from_variables(path, variables, name, channel)


def _open_gnuradio(path: Path, start: bytes, datatype: str | None) -> Recording | None:
    detached = Path(f"{path}.hdr")
    if gnuradio.is_header(start):
        data = path.with_suffix("") if path.suffix == ".hdr" else path
        _first_bytes(data)
        return gnuradio.open_gnuradio(data, path, datatype)
    if detached.is_file() and detached.stat().st_size and gnuradio.is_header(_first_bytes(detached)):
        return gnuradio.open_gnuradio(path, detached, datatype)
    return None


def _open_file(path: Path, datatype: str | None, channel: int | None, name: str | None) -> Recording:
    role, datatype = (datatype, None) if datatype in (PAIRS, SOUND) else (None, datatype)
    ending = path.suffix.lower()
    by_stem = not path.is_file() and Path(f"{path}{META}").exists()
    if ending == META or (ending == DATA and not datatype) or by_stem:
        return open_pair(path, channel)
    start = _first_bytes(path)
    if path.name.lower().endswith(ARCHIVES):
        return open_archive(path, name, channel)
    if recording := _open_arrays(path, start, channel, name) or _open_gnuradio(path, start, datatype):
        return recording
    if needs_ffmpeg(path, start):
        return open_with_ffmpeg(path, channel)
    if is_wav(start) or (ending in SOUND_ENDINGS and not datatype):
        _refuse_foreign(path, start)
        return open_sound_file(path, start, channel, role)
    if ending in _TEXT_ENDINGS:
        return open_columns(path, name)
    if datatype:
        return open_raw(path, datatype, channel)
    if meta := metadata_naming(path):
        return open_pair(meta, channel)
    if ending == ".sdriq":
        return open_sdriq(path)
    _refuse_foreign(path, start)
    if not SampleType.named(ending[1:]) and b"\n" in start and not start.translate(None, _PRINTABLE):
        return open_columns(path, name)
    return open_raw(path, None, channel)


def _tell_of_retuning(recording: Recording) -> None:
    tunings = [
        *dict.fromkeys(f"{part.frequency / 1e6:.9g}" for part in captures(recording) if part.frequency)
    ]
    if len(tunings) > 1:
        notify(
            "retuned",
            f"{recording.name} has captures at "
            f"{', '.join(tunings if len(tunings) <= 4 else [*tunings[:4], '…'])} MHz. They are read as one "
            "signal, with the first as its carrier.",
        )


def with_rate(recording: Recording, sample_rate: float | None) -> Recording:
    """Apply the sample rate that the user gave. Real samples are taken as sound if a sound card has their rate."""
    if sample_rate is not None:
        rate = checks.number("the input rate", sample_rate, 1e-3, 1e18)
        recording = dataclasses.replace(recording, sample_rate=rate)
    if not is_real(recording):
        return recording
    if not recording.sample_rate or recording.sample_rate > FASTEST_SOUND:
        raise Refusal(
            f"{recording.name} is real-valued, and csc-im needs complex IQ samples or sound; give `the input rate` "
            f"if it is sound, or `the input type` {PAIRS} if it holds I and Q in turn"
        )
    return dataclasses.replace(recording, _sound=True)


def open_recording(
    source: Source,
    *,
    datatype: str | None = None,
    channel: int | None = None,
    name: str | None = None,
    sample_rate: float | None = None,
) -> Recording:
    """Open SigMF, raw IQ, a sound, NumPy, MATLAB, HDF5, CSV or GNU Radio file, or an array.

    Args:
        datatype: The sample type of raw IQ: ``cf32``, ``cf64``, ``ci16``, ``ci8`` or ``cu8``, with ``_be``
            added if big-endian. By default it follows the file's ending, and is otherwise GNU Radio's cf32.
            ``iq`` or ``sound`` says what a stereo file holds, and ``iq`` that a real vector has I and Q in turn.
        channel: Which of several channels to read, from 0.
        name: Which recording of an archive, or which variable or column. Two with a comma are I and Q.
        sample_rate: The rate at which it was recorded, in Hz, where the file does not say or is wrong.

    >>> import csc_im
    >>> np.ones(2000, np.int16).tofile("capture.cs16")
    >>> len(csc_im.open_recording("capture.cs16", sample_rate=20e6))
    1000
    """
    if isinstance(source, Recording):
        recording = source
    elif isinstance(source, str | os.PathLike):
        recording = _open_file(Path(source), datatype, channel, name)
        for file in recording._files:
            note_input(file)
        _tell_of_retuning(recording)
    else:
        recording = from_array(ARRAY_NAME, np.asarray(source), channel)
    if datatype == PAIRS and is_real(recording):
        recording = dataclasses.replace(recording, _samples=Parts(recording._samples), _sound=False)
    return with_rate(recording, sample_rate)
