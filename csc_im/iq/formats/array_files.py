"""Listing the arrays of NumPy, MATLAB and HDF5 files by name. A struct's field has a name like ``capture.iq``."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .arrays import Array

Named = Iterator[tuple[str, Array]]
# A cell or struct array with more elements is skipped, since it is a table and not a list of recordings.
_MOST_CELLS = 1000
# HDF5 groups are searched only to this depth, because their links can form a loop.
_DEEPEST = 8


@dataclass(frozen=True)
class _Mapped:
    """An array on disk. It is memory-mapped anew for each read, because pages that stay mapped count as used memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    order: Literal["C", "F"]

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])


def npy_array(path: Path) -> Array:
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError, OSError):
        # On Windows, mapping a truncated file raises OSError.
        raise ValueError(f"{path} is truncated, or is not a NumPy array of numbers") from None
    return _Mapped(path, array.shape, array.dtype, array.offset, "C" if array.flags.c_contiguous else "F")


def npz_arrays(path: Path) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                try:
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(archive.open(member))
                except ValueError:
                    continue  # This member holds pickled objects, which are not safe to load.
    except (zipfile.BadZipFile, EOFError, zlib.error, NotImplementedError):
        raise ValueError(f"{path} is truncated, or is not a NumPy archive") from None
    return arrays


def _within_matlab(name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield name, value
    elif value.size <= _MOST_CELLS:
        for number, element in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _within_matlab(f"{name}{{{number}}}", element)
            for field in value.dtype.names or ():
                struct = f"{name}({number})" if value.size > 1 else name
                yield from _within_matlab(f"{struct}.{field}", element[field])


def matlab_arrays(path: Path, wanted: str | None) -> dict[str, Array]:
    """Load a MATLAB file of up to version 7. If it has the ``wanted`` variable, load only that and the scalars."""
    from scipy.io import matlab

    try:
        shapes = {name: shape for name, shape, _ in matlab.whosmat(path)}
        needed = [
            name for name in shapes if wanted not in shapes or name == wanted or math.prod(shapes[name]) == 1
        ]
        variables = matlab.loadmat(path, variable_names=needed)
    except (matlab.MatReadError, NotImplementedError, ValueError, TypeError, IndexError, OSError, zlib.error):
        raise ValueError(f"{path} is truncated, or is not a MATLAB file") from None
    return {
        key: array
        for name, value in variables.items()
        if not name.startswith("__")
        for key, array in _within_matlab(name, value)
    }


def _within_hdf5(name: str, node: Any, depth: int = 0) -> Named:
    import h5py

    if node is None or depth > _DEEPEST or node.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return
    if "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return  # Such a node holds a shape or an object handle, and no values.
    prefix = f"{name}." if name else ""
    for key in node.attrs:
        if not key.startswith(("MATLAB_", "Python.")) and np.ndim(node.attrs[key]) == 0:
            yield prefix + key, np.asarray(node.attrs[key])
    if isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith("#"):
                yield from _within_hdf5(prefix + key, node.get(key), depth + 1)
    elif isinstance(node, h5py.Dataset) and node.shape is not None:
        if h5py.check_ref_dtype(node.dtype) is None:
            yield name, node
        elif node.size <= _MOST_CELLS:
            for number, reference in enumerate(np.ravel(node[()]), 1):
                yield from _within_hdf5(f"{name}{{{number}}}", node.file[reference], depth + 1)


def hdf5_arrays(path: Path) -> dict[str, Array]:
    """Return the arrays of an HDF5 file, which includes MATLAB's version 7.3. They stay on disk."""
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path} is an HDF5 or MATLAB v7.3 file, which needs h5py; run pip install h5py, or save it with -v7"
        ) from None
    try:
        return dict(_within_hdf5("", h5py.File(path, "r")))
    except (OSError, KeyError, ValueError, RuntimeError):
        raise ValueError(f"{path} is truncated, or is not an HDF5 or MATLAB v7.3 file") from None
