"""The cache keeps compiled code on disk, keyed by the content of its source and never by a path or a date.

A folder holds what was compiled from one module, and is named after that module's ``fingerprint``. So any checkout
or environment with the same source and versions finds it, and an edit can never meet stale code. Files appear whole
or not at all, and any of them may be deleted at any time.
"""

import ast
import collections
import contextlib
import errno
import functools
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba

from ...support.notices import notify

DAY = 86400
# A folder that has not been used for this many days is deleted.
KEPT_DAYS = 30
# Only a module's KEPT_VERSIONS latest folders are kept so long. Older ones, which pile up while its source is
# edited, are deleted after SURPLUS_DAYS without use. That was chosen to outlast a long weekend.
KEPT_VERSIONS, SURPLUS_DAYS = 4, 3
# A folder has room if it takes a file of this size, which is about that of the largest kernel.
_PROBE_BYTES = 1 << 18
_FOLDER = re.compile(r"([\w.]+)-[0-9a-f]{16}")
_PACKAGE = __name__.partition(".")[0]
_SITE = Path(__file__).parents[__name__.count(".")]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _source_file(module: str) -> Path | None:
    stem = _SITE.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Yield every name that the statements below ``node`` import, whether it is a module or something in one."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), package)
        yield origin
        yield from (f"{origin}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)


@functools.cache
def _read_module(module: str) -> tuple[str, list[str]]:
    """Return a hash of a module's source, and the names that it imports from this package."""
    path = _source_file(module)
    if path is None:
        return "", []
    source = path.read_text("utf-8")
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    names = _imports(ast.parse(source), package)
    return digest(source), [name for name in names if name.partition(".")[0] == _PACKAGE]


@functools.cache
def fingerprint(module: str) -> str:
    """Hash the source of a module and of what it imports from this package, the compiler's versions and the ABI.

    Compiled code reads Python's objects, which a free-threaded or debug build of one version lays out differently.
    The first suffix of extension modules names the build, as in ``.cpython-314t-darwin.so``.
    """
    hashes: dict[str, str] = {}
    unread = [module]
    while unread:
        name = unread.pop()
        if name not in hashes:
            hashes[name], imported = _read_module(name)
            unread += imported
    versions = sys.implementation.cache_tag, EXTENSION_SUFFIXES[0], numba.__version__, llvmlite.__version__
    return digest(sorted(hashes.items()), versions, numba.config.BOUNDSCHECK)


def can_cache(module: str) -> bool:
    """Return whether a module belongs to this package and has a source file to fingerprint."""
    return module.partition(".")[0] == _PACKAGE and _source_file(module) is not None


@functools.cache
def _roots() -> list[Path]:
    """Return the cache's possible places in order: ``NUMBA_CACHE_DIR``, the user's cache folder, the package's own."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    bases = numba.config.CACHE_DIR, os.path.expanduser(home), str(Path(__file__).parent / "__pycache__")
    return [Path(base).absolute() / "csc-im" for base in bases if base and not base.startswith("~")]


@functools.cache
def cache_root() -> Path | None:
    """Return the first of the cache's places that is writable and has room, or None."""
    for root in _roots():
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=root) as probe:
                probe.write(bytes(_PROBE_BYTES))
            return root
    return None


def entry_name(module: str, name: str) -> str:
    """Return the path, relative to the cache's root, of something that was compiled from a module."""
    return f"{module}-{fingerprint(module)}/{name}"


def read(entry: str) -> Any:
    """Return an entry's content, or None. Read-only places that precede the writable one are tried first."""
    for root in _roots():
        with contextlib.suppress(OSError, zlib.error):
            packed = zlib.decompress((root / entry).read_bytes())  # zlib's checksum catches damage.
            with contextlib.suppress(OSError):
                os.utime((root / entry).parent)
            return pickle.loads(packed)
        if root == cache_root():
            break
    return None


def writable_path(entry: str) -> Path:
    root = cache_root()
    if root is None:
        raise OSError("no folder for the cache can be written to")
    (root / entry).parent.mkdir(parents=True, exist_ok=True)
    return root / entry


def write(entry: str, content: object, dumps: Callable[[object], bytes] = pickle.dumps) -> None:
    """Store an entry atomically. A failure is no error, because the next process merely compiles again."""
    try:
        path = writable_path(entry)
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(zlib.compress(dumps(content), 1))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            _tell_of_full_disk()


@functools.cache
def _tell_of_full_disk() -> None:
    notify(
        "full_cache",
        f"{cache_root()} is full, so kernels are compiled again; set NUMBA_CACHE_DIR to a folder with room.",
    )


def prune(root: Path) -> None:
    """Delete the folders that have been unused for too long. Both reading and writing renew a folder's time."""
    versions = collections.defaultdict(list)
    with contextlib.suppress(OSError):
        for folder in root.iterdir():
            if match := _FOLDER.fullmatch(folder.name):
                versions[match[1]].append(((time.time() - folder.stat().st_mtime) / DAY, folder))
    for folders in versions.values():
        for newer, (idle_days, folder) in enumerate(sorted(folders)):
            if idle_days > (KEPT_DAYS if newer < KEPT_VERSIONS else SURPLUS_DAYS):
                shutil.rmtree(folder, ignore_errors=True)
