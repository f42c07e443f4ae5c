"""Running a user's own function or object: naming it in results, reporting its failures, and sending it to workers."""

import contextlib
import functools
import io
import pickle
import re
import sys
import threading
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .fingerprints import Fingerprint
from .notices import muted
from .overwriting import note_input
from .text import suggestion

# This matches the ``name`` of a ``UserCode``, and captures the part before the hash.
HASHED = re.compile(r"(?!custom-)([a-z0-9_]+)-[0-9a-f]{8}")
_IN_A_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>\w*))?", re.IGNORECASE)
_pickling = threading.Lock()


class CodeFailure(ValueError):
    """The user's code raised an exception. That is this error's ``__cause__``, and ``trace`` is its traceback."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling drops the cause, so the traceback goes to another process as a note."""
        return CodeFailure, (str(self), self.trace), {"__notes__": [self.trace]}


@contextlib.contextmanager
def _failing_as(title: str) -> Iterator[None]:
    """Turn any exception within the block into a ``CodeFailure`` that names the user's code by ``title``."""
    try:
        yield
    except CodeFailure:
        raise
    except (Exception, SystemExit) as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        trace = "".join(traceback.format_exception(type(error), error, frames))
        raise CodeFailure(f"{title} raised {type(error).__name__}: {error}", trace) from error


def _title(target: Any) -> str:
    while isinstance(target, functools.partial):
        target = target.func
    return str(getattr(target, "__name__", type(target).__name__)).strip("<>")


class UserCode:
    """A user's function, or a user's object with methods.

    Attributes:
        title: The name of the function or of the object's class, which messages use.
        name: Its name in results, which is the title in lower case and a hash of the code at construction.
    """

    def __init__(self, target: Any) -> None:
        fingerprint = Fingerprint(target)
        self.target, self.title, self._modules = target, _title(target), fingerprint.modules
        self._pickled = b""
        word = re.sub("[^a-z0-9_]+", "_", self.title.lower()).strip("_")
        self.name = f"{'own' if word in ('', 'custom') else word}-{fingerprint.hash.hexdigest()[:8]}"

    def call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        """Call the named method, or the target itself if ``method`` is empty.

        Notices are muted, because every batch would repeat them.
        """
        with _failing_as(self.title_of(method)), muted():
            return (getattr(self.target, method) if method else self.target)(*arguments, **keywords)

    def title_of(self, method: str) -> str:
        return f"{self.title}.{method}" if method else self.title

    @functools.cached_property
    def target(self) -> Any:
        """A worker unpickles the code at its first use, so that a failure to load it is reported by a batch."""
        return pickle.loads(self._pickled)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the code by value, because a worker may lack the user's files or have other versions of them."""
        if not self._pickled:
            try:
                self._pickled = _by_value(self.target, self._modules)
            except Exception as error:
                raise ValueError(f"{self.title} cannot be sent to another process: {error}") from error
        return {"title": self.title, "name": self.name, "_pickled": self._pickled}


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _by_value(target: Any, modules: set[types.ModuleType]) -> bytes:
    """Pickle the target with the definitions that it needs from these modules, and not only their names."""
    import cloudpickle

    class ShippingPickler(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, functools._lru_cache_wrapper) and sys.modules.get(part.__module__) in own:
                return _cached, (part.__wrapped__, part.cache_parameters())
            return super().reducer_override(part)

    pickled, own = io.BytesIO(), {sys.modules["__main__"], *modules}
    with _pickling, contextlib.ExitStack() as stack:
        for module in (each for each in modules if each.__name__ in sys.modules):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        ShippingPickler(pickled).dump(target)
    return pickled.getvalue()


def returned(
    title: str, value: Any, shape: tuple[int | None, ...], what: str, gaps: bool = False
) -> np.ndarray:
    """Check that the user's code returned an array of finite numbers of this shape, and return that array.

    ``None`` in the shape allows any length, and ``gaps`` allows NaN. Messages call the expected values ``what``.
    """
    wanted = str(tuple("any" if size is None else size for size in shape)).replace("'", "")
    try:
        array = np.asarray(value)
    except ValueError:  # NumPy refuses rows of different lengths.
        array = np.array(None)
    if array.dtype.kind not in "buifc":
        raise ValueError(f"{title} must return {what} as an array of shape {wanted}, not {value!r:.60}")
    if array.ndim != len(shape) or any(
        size not in (None, got) for size, got in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"{title} must return {what} of shape {wanted}, and returned shape {array.shape}")
    if array.dtype.kind in "fc" and (np.isinf(array) if gaps else ~np.isfinite(array)).any():
        raise ValueError(f"{title} returned {'infinity' if gaps else 'NaN or infinity'} among its {what}")
    return array


def returned_real(
    title: str, value: Any, shape: tuple[int | None, ...], what: str, gaps: bool = False
) -> np.ndarray:
    array = returned(title, value, shape, what, gaps)
    if array.dtype.kind == "c":
        raise ValueError(f"{title} returned complex numbers as its {what}, which must be real")
    return array.astype(float)


def returned_bits(title: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = returned(title, value, shape, "bits")
    bits = array != 0
    if array.dtype != bool and (wrong := array != bits).any():
        raise ValueError(f"{title} returned {array[wrong][0]} among its bits, which must be 0 or 1")
    return bits


@functools.lru_cache(maxsize=8)
def _run_file(path: Path, source: bytes) -> types.ModuleType:
    """Run a file as a module, which may import its neighbours. Its name is not ``__main__``."""
    module = types.ModuleType(f"own_{path.stem}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[module.__name__] = module
    # Whatever the file prints goes to standard error, because standard output may carry JSON.
    with _failing_as(path.name), contextlib.redirect_stdout(sys.stderr):
        exec(compile(source, path, "exec"), vars(module))
    return module


def named_code(text: str) -> Any:
    """Load the function or object that ``FILE.py:NAME`` names, and return any other text unchanged.

    A class is instantiated. This runs the file, so call it only on a command's own arguments, and never on text
    that was read from a file.
    """
    if not (found := _IN_A_FILE.fullmatch(text)):
        if ":" in text and not text.lower().endswith(".npy"):
            raise ValueError(f"name your own code as FILE.py:NAME, unlike {text}")
        return text
    path, name = Path(found["path"]).expanduser(), found["name"]
    if not name:
        raise ValueError(f"name what to take from {path}, as in {path}:NAME")
    note_input(path)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    members = vars(_run_file(path.resolve(), source))
    if name not in members:
        own = [
            each for each, value in members.items() if getattr(value, "__module__", "") == members["__name__"]
        ]
        raise ValueError(f"{path} has no {name}" + (f"; {suggestion(name, own)}" if own else ""))
    with _failing_as(name):
        return members[name]() if isinstance(members[name], type) else members[name]
