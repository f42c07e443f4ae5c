"""A hash that identifies a user's function or object in results files.

The hash covers the bytecode that will run, and not the source file, which may have been edited since it was imported.
So comments, docstrings and the file's location do not change it. It also covers what the code refers to: default
arguments, global and closure variables, other functions and modules, and an object's attributes. Installed libraries
enter only by their names.
"""

import collections
import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import io
import itertools
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (bool, int, float, complex, str, bytes, range, type(None), type(Ellipsis))
_INSTALLED = {"site-packages", "dist-packages"}
# A list, set or deque on which the code calls one of these methods is taken for a log, and is not hashed.
_ADDING = ("append", "extend", "add")


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode instructions of a function, including those of its nested functions and comprehensions."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0]


class Fingerprint:
    """The hash of one function or object.

    Attributes:
        modules: The user's own modules that the function or object depends on.
    """

    def __init__(self, root: Any) -> None:
        # The root's package counts as the user's own code, even if it is installed.
        self.home = _package(root)
        self.modules: set[types.ModuleType] = set()
        # This maps each visited object's id to its visiting order, which ends cycles. It also keeps the object alive,
        # so that no other object can reuse the id.
        self.seen: dict[int, tuple[int, Any]] = {}
        self.hash = hashlib.sha256()
        self._add(root)

    def _write(self, *words: object) -> None:
        self.hash.update(repr(words).encode(errors="backslashreplace"))

    def _is_library(self, package: str, file: str | None) -> bool:
        if package in ("csc_im", *sys.stdlib_module_names) and package != "__main__":
            return True
        return package != self.home and bool(file and _INSTALLED & set(Path(file).parts))

    def _is_own(self, value: Any) -> bool:
        package = _package(value)
        if self._is_library(package, getattr(sys.modules.get(package), "__file__", None)):
            return False
        module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
        if module and module.__name__ != "__main__":
            self.modules.add(module)
        return True

    def _add(self, value: Any) -> None:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, _PLAIN):
            self._write(value)
        elif isinstance(value, tuple):
            self._add_all("tuple", *value)
        elif isinstance(value, set | frozenset):
            self._add_all("set", *sorted(value, key=repr))
        elif id(value) in self.seen:
            self._write("again", self.seen[id(value)][0])
        else:
            self.seen[id(value)] = len(self.seen), value
            self._add_object(value)

    def _add_all(self, kind: str, *values: Any) -> None:
        self._write(kind, len(values))
        for value in values:
            self._add(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, np.ndarray):
            self._add_all(
                "array", value.dtype.str, value.shape, value.tolist() if value.dtype.hasobject else None
            )
            self.hash.update(b"" if value.dtype.hasobject else value.tobytes())
        elif isinstance(value, list):
            self._add_all("list", *value)
        elif isinstance(value, Mapping):
            self._add_all("mapping", *value.items())
        elif isinstance(value, types.ModuleType):
            self._add_all("module", *(_members(value) if self._is_own(value) else [value.__name__]))
        elif isinstance(value, functools.partial):
            self._add_all("partial", value.func, value.args, value.keywords)
        elif isinstance(value, types.MethodType):
            self._add_all("method", value.__func__, value.__self__)
        elif isinstance(value, property | functools.cached_property):
            self._add(value.fget if isinstance(value, property) else value.func)
        elif isinstance(value, types.FunctionType | type) and not self._is_own(value):
            self._write(_package(value), value.__qualname__)
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_all("class", *value.__bases__, *_members(value))
        elif isinstance(value, np.vectorize):
            self._add(value.pyfunc)
        elif callable(value) and hasattr(value, "__wrapped__") and not self._is_own(type(value)):
            # This is a function that a library has wrapped, as functools.cache and Numba's njit do.
            self._add(value.__wrapped__)
        elif isinstance(value, staticmethod | classmethod):
            self._add(value.__func__)
        else:
            self._add_instance(value)

    def _add_function(self, function: types.FunctionType) -> None:
        """Hash a function's bytecode, its defaults, and the outer variables that it reads but does not change."""
        instructions = list(_instructions(function.__code__))
        self._add_all("code", *((each.opname, each.argval) for each in instructions))
        self._add_all("defaults", function.__defaults__, function.__kwdefaults__)
        assigned = {each.argval for each in instructions if each.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        added_to = [
            each.argval for each, after in itertools.pairwise(instructions) if after.argval in _ADDING
        ]
        read = [each.argval for each in instructions if each.opname == "LOAD_GLOBAL"]
        around = {name: function.__globals__[name] for name in read if name in function.__globals__}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            # A closure variable that has no value yet raises ValueError.
            with contextlib.suppress(ValueError):
                around[name] = cell.cell_contents
        for name, value in around.items():
            is_log = name in added_to and isinstance(value, list | set | collections.deque)
            self._add(None if is_log or name in assigned else value)
        for name, value in vars(function).items():
            if name == "__wrapped__" or not name.startswith("_"):
                self._add((name, value))
        for each in instructions:
            if each.opname == "IMPORT_NAME":
                self._add(self._own_module(each.argval, function))

    def _own_module(self, name: str, function: types.FunctionType) -> types.ModuleType | None:
        """Return the module of an import statement inside a function, if that module is the user's own."""
        for full_name in (name, f"{function.__globals__.get('__package__')}.{name}".strip(".")):
            # A failed import is ignored here, because the function will report it when it runs.
            with contextlib.suppress(Exception):
                package = full_name.partition(".")[0]
                spec = importlib.util.find_spec(package)
                if spec and not self._is_library(package, spec.origin):
                    return importlib.import_module(full_name)
        return None

    def _add_instance(self, value: Any) -> None:
        kind = type(value)
        self._add(kind)
        if self._is_own(kind):
            names = [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]
            kept = [
                name for name in names if not isinstance(getattr(kind, name, None), functools.cached_property)
            ]
            self._add_all("attributes", *((name, getattr(value, name, None)) for name in kept))
        elif dataclasses.is_dataclass(value):
            self._add_all("fields", *(getattr(value, field.name) for field in dataclasses.fields(value)))
        else:
            self._add_pickle(value)

    def _add_pickle(self, value: Any) -> None:
        """Hash a library's object by its pickle, and then hash the functions, classes and modules that it holds."""
        held: list[Any] = []
        pickled = io.BytesIO()

        class HashingPickler(pickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                if not isinstance(part, types.FunctionType | types.ModuleType | type):
                    return None
                held.append(part)
                return len(held)

        # An object that cannot be pickled, such as a lock or an open file, is assumed not to affect the result.
        with contextlib.suppress(Exception):
            HashingPickler(pickled, protocol=5).dump(value)
            self.hash.update(pickled.getvalue())
        self._add_all("held", *held)


def _members(value: Any) -> list[Any]:
    """Return the (name, member) pairs of a class or module, without Python's own bookkeeping attributes."""
    return [
        (name, member)
        for name, member in vars(value).items()
        if name != "_abc_impl" and (not name.startswith("__") or isinstance(member, types.FunctionType))
    ]
