"""Checks that an output replaces neither an input of the same command nor a csc-im file of another kind."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

FilePath = str | os.PathLike[str]
RECORDING, RESULTS, DETECTIONS, AMPLIFIER = "a recording", "results", "detections", "an amplifier's model"
REPORT_TABLE, CONFIGURATION = "a report's table", "a configuration"
# A file's kind is judged from this many bytes, which are enough for a table's headings and its first row.
_MARK_WITHIN = 1 << 13
# Each entry has a kind of file, a pattern for its name's ending, and a pattern that its first bytes contain.
_KINDS = (
    (RESULTS, r"", r"(?m)(^|[,;\t])\W?csc-im-results-\d"),
    (DETECTIONS, r"", r"[,;\t]\W?detections_version\W?[\r\n]"),
    (REPORT_TABLE, r"", r"[,;\t]\W?csc-im-(claims|comparison|curves)-\d"),
    (AMPLIFIER, r"", r'"format":\s*"csc-im-amplifier-\d'),
    (RECORDING, r"\.sigmf-(meta|data)", r""),
    (RECORDING, r"\.(wav|flac|ogg|opus|mp3)", r"csc_im:"),
    (CONFIGURATION, r"\.toml", r"(?m)^\s*(\[waveform\]|(preset|chirp|shifts|active|psk|[fc]\w+_size)\s*=)"),
)


def same_file(first: FilePath, second: FilePath) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def kind_of_file(path: Path) -> str | None:
    """Return which of csc-im's kinds of file this is, or None if it is none of them."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        # Removing the zero bytes lets the same patterns match text in UTF-16.
        start = file.read(_MARK_WITHIN).replace(b"\0", b"").decode("latin-1")
    for kind, ending, mark in _KINDS:
        if re.match(ending, path.suffix.lower()) and re.search(mark, start):
            return kind
    return None


@dataclass
class _Files:
    """The files that one command has read, and those that it is going to write."""

    inputs: list[os.stat_result] = field(default_factory=list)
    outputs: list[FilePath] = field(default_factory=list)

    def check(self) -> None:
        for output in filter(os.path.isfile, self.outputs):
            if any(os.path.samestat(os.stat(output), each) for each in self.inputs):
                raise ValueError(f"writing {output} would destroy an input; choose another name")


_commands: list[_Files] = []


@contextlib.contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within the block, refuse any file that is both an input and an output, in whichever order they are noted."""
    _commands.append(_Files())
    try:
        yield
    finally:
        _commands.pop()


def note_input(file: FilePath | int) -> None:
    """Record a file, by its name or descriptor, as an input of the running command. Every reader calls this."""
    for files in _commands:
        with contextlib.suppress(OSError):
            files.inputs.append(os.stat(file))
        files.check()


def note_output(path: FilePath, kind: str | None) -> None:
    """Record an output, and refuse it if it would replace an input or a csc-im file of another kind."""
    for files in _commands:
        files.outputs.append(path)
        files.check()
    if (held := kind_of_file(Path(path))) not in (None, kind):
        raise ValueError(f"{path} holds {held}, which writing it would destroy; choose another name")


def note_written(path: FilePath) -> None:
    """Record that an output is finished, after which the same command may read it back."""
    for files in _commands:
        files.outputs = [each for each in files.outputs if not same_file(each, path)]
