"""Finding the metadata and the dataset of a SigMF pair or archive."""

import gzip
import io
import itertools
import json
import lzma
import posixpath
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from ...support.notices import Refusal
from ...support.text import read_text
from ...support.writing import writing_temporary_files
from ..recording import Recording
from .sigmf_metadata import Dataset, described_by

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
# At most this many metadata files in a folder are searched for the one that names a dataset.
_MOST_NEIGHBOURS = 200


def pair_names(path: Path) -> tuple[Path, Path]:
    """Return the paths of the metadata and the dataset, from a name with either ending or none."""
    stem = path.with_suffix("") if path.suffix.lower() in (META, DATA) else path
    meta, data = (
        path if path.suffix.lower() == ending else Path(f"{stem}{ending}") for ending in (META, DATA)
    )
    return meta, data


def metadata_naming(path: Path) -> Path | None:
    """Return the metadata file in the same folder whose ``core:dataset`` names this file, or None."""
    neighbours = itertools.islice(path.parent.glob(f"*{META}"), _MOST_NEIGHBOURS)
    for meta in (path.with_suffix(META), Path(f"{path}{META}"), *neighbours):
        try:
            text = read_text(meta) if meta.is_file() else ""
            if "core:dataset" in text and Path(json.loads(text)["global"]["core:dataset"]) == Path(path.name):
                return meta
        except (ValueError, KeyError, TypeError, RecursionError):
            continue
    return None


def open_pair(path: Path, channel: int | None) -> Recording:
    meta, usual = pair_names(path)
    if not meta.exists():
        remedy = "; to read the data as raw IQ, give `the input type`" if path.exists() else ""
        raise Refusal(f"there is no {meta}{remedy}")

    def find_data(named: str | None) -> Dataset:
        data = path.parent / named if named else usual
        if not data.is_file():
            raise ValueError(f"its samples are missing; put {data.name} beside it")
        return Dataset(data, 0, data.stat().st_size)

    return described_by(str(meta), read_text(meta), find_data, channel, (meta,))


def _choose(path: Path, members: Iterable[str], name: str | None) -> str:
    stems = [
        member.removesuffix(META)
        for member in members
        if member.endswith(META) and not Path(member).name.startswith("._")
    ]
    if not stems:
        raise ValueError(f"{path} holds no recording")
    chosen = [stem for stem in stems if name is None or posixpath.normpath(name) in (stem, Path(stem).name)]
    if len(chosen) != 1:
        short = [Path(stem).name for stem in stems]
        listed = ", ".join(short if len(set(short)) == len(short) else stems)
        raise Refusal(f"{path} holds the recordings {listed}; choose one with `the input name`")
    return chosen[0]


def _unpacked(member: IO[bytes]) -> Dataset:
    folder = tempfile.TemporaryDirectory(prefix="csc-im-")
    copy = Path(folder.name) / "samples"
    with writing_temporary_files(), copy.open("wb") as file:
        shutil.copyfileobj(member, file)
    return Dataset(copy, 0, copy.stat().st_size, folder)


def _open_member(
    path: Path, archive: zipfile.ZipFile | tarfile.TarFile, name: str | None, channel: int | None
) -> Recording:
    members: dict[str, Any]
    extract: Any
    if isinstance(archive, zipfile.ZipFile):
        members = {posixpath.normpath(member.filename): member for member in archive.infolist()}
        extract = archive.open
    else:
        members = {posixpath.normpath(member.name): member for member in archive if member.isfile()}
        extract = archive.extractfile
    stem = _choose(path, members, name)

    def find_data(named: str | None) -> Dataset:
        own = posixpath.normpath(posixpath.join(posixpath.dirname(stem), named)) if named else ""
        member = members.get(own) or members.get(stem + DATA)
        if member is None:
            raise ValueError("its samples are missing from the archive")
        if isinstance(getattr(archive, "fileobj", None), io.BufferedReader) and not member.issparse():
            return Dataset(path, member.offset_data, member.size)
        return _unpacked(extract(member))

    return described_by(str(path), extract(members[stem + META]).read(), find_data, channel, (path,))


def open_archive(path: Path, name: str | None, channel: int | None) -> Recording:
    """Open a recording in a tar or zip archive. A compressed one is unpacked to a temporary file."""
    try:
        with zipfile.ZipFile(path) if path.suffix.lower() == ".zip" else tarfile.open(path) as archive:
            return _open_member(path, archive, name, channel)
    except (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError):
        raise ValueError(f"{path} is truncated, or is not a SigMF archive") from None
    # This is what zipfile raises for a password, and for a method such as Deflate64.
    except RuntimeError:
        raise ValueError(
            f"{path} is encrypted, or compressed by a method that csc-im cannot unpack; "
            f"unpack it, and give the {META} file"
        ) from None
