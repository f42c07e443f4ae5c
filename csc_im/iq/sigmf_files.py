"""SigMF recordings and their ``csc_im`` extension.

The ``sigmf`` package names the files, parses datatypes, and builds and validates what is written. Samples are
read here, because its reader narrows cf64, can return header bytes as samples, and sees only one recording of
an archive.
"""

import gzip
import hashlib
import io
import json
import logging
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
from sigmf.sigmffile import get_sigmf_filenames

from .. import __version__
from ..support import checks
from ..support.text import read_text
from ..support.writing import FilePath, check_writable, replacing, same_file
from ..waveform.config import FIELDS
from ..waveform.parameters import Waveform
from .recording import Capture, Layout, Recording, SampleType, whole_samples

EXTENSION: dict[str, Any] = {"name": "csc_im", "version": "1.0.0", "optional": True}
META, DATA = sigmf.SIGMF_METADATA_EXT, sigmf.SIGMF_DATASET_EXT
Data = tuple[Path, int, int, Any]  # a file, the dataset's offset and size in it, and whatever keeps it there
log = logging.getLogger("csc_im")


def _waveform(info: dict[str, Any]) -> Waveform | None:
    if "csc_im:waveform" not in info:
        return None
    declared = [each for each in info.get("core:extensions", []) if each["name"] == EXTENSION["name"]]
    if declared and not str(declared[0]["version"]).startswith("1."):
        raise ValueError(
            f"its csc_im extension has version {declared[0]['version']}, which needs a newer csc-im"
        )
    arguments = {name: info["csc_im:waveform"][name] for name in FIELDS}
    if not isinstance(arguments["chirp"], str):
        arguments["chirp"] = [complex(*pair) for pair in arguments["chirp"]]
    return Waveform(**arguments)


def _layout(name: str, meta: dict[str, Any], data: Data, channel: int | None) -> Layout:
    info, (path, offset, size, keep) = meta["global"], data
    kind = SampleType.parse(info["core:datatype"])
    channels = checks.integer("core:num_channels", info.get("core:num_channels", 1), 1, 4096)
    if channel is None and channels > 1:
        log.warning(
            "%s has %d channels; reading channel 0 unless an input channel is chosen.", name, channels
        )
    channel = checks.integer("the input channel", channel or 0, 0, channels - 1)

    def count(entry: dict[str, Any], key: str) -> int:
        return checks.integer(key, entry.get(key, 0), 0, 2**48)

    captures = sorted(
        (count(each, "core:sample_start"), count(each, "core:header_bytes"))
        for each in meta.get("captures") or [{}]
    )
    origin = count(info, "core:offset") if captures[0][0] >= count(info, "core:offset") else 0
    starts = np.array([0, *(start - origin for start, _ in captures)])
    offsets = starts * kind.size * channels + np.cumsum([0, *(header for _, header in captures)])
    size -= count(info, "core:trailing_bytes")
    present = max(1, int(np.sum(offsets <= size)))
    length = starts[present - 1] + whole_samples(name, size - offsets[present - 1], kind, channels)
    length = min(length, starts[present]) if present < len(starts) else length
    promised = max(count(info, "csc_im:sample_count"), starts[-1])
    if 0 < length < promised:
        log.warning(
            "%s is truncated: it has %d samples, and its metadata speaks of %d.", name, length, promised
        )
    return Layout(
        path, kind, np.r_[starts[:present], length], offset + offsets[:present], channels, channel, keep
    )


def _captures(meta: dict[str, Any], length: int) -> tuple[Capture, ...]:
    entries = sorted(meta.get("captures") or [{}], key=lambda entry: entry.get("core:sample_start", 0))
    offset = meta["global"].get("core:offset", 0)
    origin = offset if entries[0].get("core:sample_start", 0) >= offset else 0
    found: list[Capture] = []
    lead, frequency = 0, None  # how far the radio's count of samples is ahead of the file's
    for entry in entries:
        start = entry.get("core:sample_start", 0)
        if found and start - origin >= length:
            break
        ahead = lead
        if "core:global_index" in entry:
            ahead = checks.count("core:global_index", entry["core:global_index"], 0, 2**63 - 1) - start
        if "core:frequency" in entry:
            frequency = abs(checks.number("core:frequency", entry["core:frequency"]))
        found.append(
            Capture(start - origin, max(ahead - lead, 0), frequency) if found else Capture(0, 0, frequency)
        )
        lead = ahead
    return tuple(found)


def _open(
    name: str,
    text: str | bytes,
    find_data: Callable[[str | None], Data],
    channel: int | None,
    files: tuple[Path, ...],
) -> Recording:
    try:
        meta = json.loads(text)
        info = meta["global"]
        layout = _layout(name, meta, find_data(info.get("core:dataset")), channel)
        carrier = next(
            (each["core:frequency"] for each in meta.get("captures", []) if "core:frequency" in each), None
        )
        captures = _captures(meta, len(layout))
        rate = info.get("core:sample_rate")
        period = info.get("csc_im:packet_samples")
        described = (
            rate and checks.number("core:sample_rate", rate, 0),
            carrier and abs(checks.number("core:frequency", carrier)),
            _waveform(info),
            period and checks.integer("csc_im:packet_samples", period, 1, 2**62),
        )
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name}, line {error.lineno}: the metadata is not valid JSON ({error.msg})"
        ) from None
    except KeyError as error:
        raise ValueError(f"{name}: the metadata lacks {error}") from None
    except (TypeError, AttributeError, RecursionError):
        raise ValueError(f"{name}: the metadata does not have SigMF's structure") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return Recording(name, layout, *described, (*files, layout.path), captures)


def open_pair(path: Path, channel: int | None) -> Recording:
    names = get_sigmf_filenames(path)
    if not names["meta_fn"].exists():
        raise ValueError(
            f"there is no {names['meta_fn']}"
            + "; to read the data as raw IQ, give its datatype" * path.exists()
        )

    def find_data(named: str | None) -> Data:
        data = path.parent / named if named else names["data_fn"]
        if not data.is_file():
            raise ValueError(f"its samples are missing; put {data.name} beside it")
        return data, 0, data.stat().st_size, None

    return _open(str(names["meta_fn"]), read_text(names["meta_fn"]), find_data, channel, (names["meta_fn"],))


def _choose(path: Path, members: Iterable[str], name: str | None) -> str:
    stems = [
        member.removesuffix(META)
        for member in members
        if member.endswith(META) and not Path(member).name.startswith("._")
    ]
    chosen = [stem for stem in stems if name in (None, stem, Path(stem).name)]
    if len(chosen) != 1:
        listed = ", ".join(stem if len(chosen) > 1 and name else Path(stem).name for stem in stems)
        raise ValueError(
            f"{path} holds the recordings {listed}; choose one with the input name"
            if stems
            else f"{path} holds no recording"
        )
    return chosen[0]


def open_archive(path: Path, name: str | None, channel: int | None) -> Recording:
    """A recording in a tar or zip archive. One that is compressed is unpacked to a temporary file."""
    try:
        with zipfile.ZipFile(path) if path.suffix.lower() == ".zip" else tarfile.open(path) as archive:
            members: dict[str, Any]
            extract: Any
            if isinstance(archive, zipfile.ZipFile):
                members = {member.filename: member for member in archive.infolist()}
                extract = archive.open
            else:
                members = {member.name: member for member in archive if member.isfile()}
                extract = archive.extractfile
            stem = _choose(path, members, name)

            def find_data(named: str | None) -> Data:
                member = members.get(Path(stem).with_name(named).as_posix() if named else "") or members.get(
                    stem + DATA
                )
                if member is None:
                    raise ValueError("its samples are missing from the archive")
                if isinstance(getattr(archive, "fileobj", None), io.BufferedReader) and not member.issparse():
                    return path, member.offset_data, member.size, None
                folder = tempfile.TemporaryDirectory(prefix="csc-im-")
                copy = Path(folder.name) / "samples"
                with copy.open("wb") as unpacked:
                    shutil.copyfileobj(extract(member), unpacked)
                return copy, 0, copy.stat().st_size, folder

            return _open(str(path), extract(members[stem + META]).read(), find_data, channel, (path,))
    except (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError):
        raise ValueError(f"{path} is truncated, or is not a SigMF archive") from None


def output_names(out: FilePath, inputs: Iterable[FilePath] = ()) -> tuple[Path, Path]:
    """The two files of the pair to write, checked before any work."""
    if Path(out).suffix not in ("", META, DATA) or Path(out).is_dir():
        raise ValueError(f"recordings are written as SigMF pairs; give a name that ends in {META}, not {out}")
    names = get_sigmf_filenames(Path(out))
    pair = names["meta_fn"], names["data_fn"]
    for path in pair:
        check_writable(path)
        if any(same_file(path, given) for given in inputs):
            raise ValueError(f"writing {path} would destroy the input; choose another name")
    return pair


def write_pair(
    pair: tuple[Path, Path],
    wf: Waveform,
    samples: Iterable[np.ndarray],
    kind: SampleType,
    description: str,
    packet_samples: int | None = None,
) -> Recording:
    if max(wf.sample_rate, wf.carrier) > 1e12:
        raise ValueError("SigMF holds sample rates and carriers up to 1e12 Hz")
    fields = {name: getattr(wf, name) for name in FIELDS}
    if not isinstance(wf.chirp, str):
        fields["chirp"] = [[value.real, value.imag] for value in wf.chirp]
    with replacing(pair[0]) as meta_draft, replacing(pair[1]) as data_draft:
        checksum, count = hashlib.sha512(), 0
        with data_draft.open("wb") as file:
            for block in samples:
                encoded = kind.encode(block)
                file.write(encoded)
                checksum.update(encoded)
                count += len(block)
        meta = sigmf.SigMFFile(
            global_info={
                "core:datatype": kind.name,
                "core:sample_rate": wf.sample_rate,
                "core:sha512": checksum.hexdigest(),
                "core:description": description,
                "core:recorder": f"csc-im {__version__}",
                "core:extensions": [EXTENSION],
                "csc_im:waveform": fields,
                "csc_im:sample_count": count,
            }
            | ({"csc_im:packet_samples": packet_samples} if packet_samples else {})
        )
        meta.add_capture(0, {"core:frequency": wf.carrier})
        meta.validate()
        meta_draft.write_text(meta.dumps() + "\n", "utf-8")
    return open_pair(pair[0], 0)
