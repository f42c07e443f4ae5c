"""Parsing the output of NIST's Q-D ray tracer into each link's rays at each time step.

The file is either JSON Lines, with one link or one target of a link on each line, or the text format for ns-3, which
holds one link.
"""

import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.text import simplify
from ...support.writing import FilePath

_ARRAYS = ("delay", "gain", "phase")
_TEXT_NAME = re.compile(r"Tx(\d+)Rx(\d+)", re.IGNORECASE)
# In the text format, each step's count of rays is followed by lines of delays, gains, phases and four angles.
_TEXT_ROWS = 7


class Rays(NamedTuple):
    """The rays of one time step: absolute delays in seconds, gains including path loss, and the file's own phases."""

    delays: np.ndarray
    gains_db: np.ndarray
    phases: np.ndarray


@dataclass(frozen=True)
class TracedLink:
    """The rays between two antenna arrays.

    Attributes:
        ends: ``"TX:RX:TX_ARRAY:RX_ARRAY"``.
        targets: The targets that these rays meet. It is empty unless the file is a target file.
        lower_case: Whether the file's keys are in lower case, as they are for a scene with targets.
    """

    ends: str
    steps: list[Rays]
    targets: tuple[str, ...] = ()
    lower_case: bool = False

    @property
    def name(self) -> str:
        return self.ends.removesuffix(":0:0")

    @property
    def most_rays(self) -> int:
        return max(len(rays.delays) for rays in self.steps)


def _is_json(path: FilePath, text: str) -> bool:
    return bool(re.match(r"\s*[{[]", text)) or Path(path).suffix.lower() in (".json", ".jsonl")


def is_qd_output(path: FilePath, text: str) -> bool:
    starts_with_a_count = re.match(r"(\s*0\n)*\s*\d+\n\s*\d[\d.]*e-\d+[,\n]", text)
    return _is_json(path, text) or bool(starts_with_a_count)


def _rays(delays: np.ndarray, gains_db: np.ndarray, phases: np.ndarray) -> Rays:
    """Return one step's rays, without the entries that only pad it: those that are all NaN or have no gain."""
    table = np.array([delays, gains_db, phases])
    table = table[:, ~(np.isnan(table).all(0) | (gains_db == -math.inf))]
    if not np.isfinite(table).all():
        raise ValueError
    return Rays(*table)


def _json_objects(path: FilePath, text: str) -> Iterator[tuple[int, Any]]:
    """Yield each JSON value of a text, or of the list that the text holds, with its line number."""
    at, line, decoder = 0, 1, json.JSONDecoder()
    while start := re.compile(r"[^\s,\[\]]").search(text, at):
        line += text.count("\n", at, start.start())
        try:
            record, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            where = getattr(error, "lineno", line)
            raise ValueError(
                f"{path}, line {where}: this is not valid JSON; it may be edited or cut short"
            ) from None
        yield line, record
        line += text.count("\n", start.start(), at)


def _by_step(values: Any, of_target: bool) -> list[np.ndarray]:
    """Split nested lists, indexed [time step][ray], into one array for each step.

    The tracer omits the brackets around a single step, and around a target's single ray.
    """
    in_steps = isinstance(values, list) and any(of_target or isinstance(step, list) for step in values)
    return [np.array(step, float).ravel() for step in (values if in_steps else [values])]


def _json_link(record: Any) -> TracedLink:
    values = {simplify(key): value for key, value in record.items()} if isinstance(record, dict) else {}
    if not {"tx", "rx", *_ARRAYS} <= set(values):
        raise ValueError(
            "a Q-D link needs the keys TX, RX, Delay, Gain and Phase; a table of taps goes in a CSV file"
        )
    targets = (str(values["target"]),) if "target" in values else ()
    try:
        arrays = [_by_step(values[key], bool(targets)) for key in _ARRAYS]
        steps = [_rays(*step) for step in zip(*arrays, strict=True)]
    except (ValueError, TypeError, OverflowError):
        raise ValueError("Delay, Gain and Phase must be arrays of finite numbers, of one shape") from None
    ends = ":".join(str(values.get(key, 0)) for key in ("tx", "rx", "paatx", "paarx"))
    return TracedLink(ends, steps, targets, lower_case="phase" in record)


def _with_target(link: TracedLink, other: TracedLink) -> TracedLink:
    """Merge the rays of another target into a link."""
    if not link.targets or not other.targets or other.targets[0] in link.targets:
        raise ValueError(f"link {link.name} is given twice; keep the output of each run in a file of its own")
    if len(link.steps) != len(other.steps):
        raise ValueError(
            f"this target has {len(other.steps)} time steps, and the one before has {len(link.steps)}"
        )
    steps = [Rays(*np.hstack(both)) for both in zip(link.steps, other.steps, strict=True)]
    return TracedLink(link.ends, steps, link.targets + other.targets, link.lower_case)


def _json_links(path: FilePath, text: str) -> list[TracedLink]:
    links: dict[str, TracedLink] = {}
    for line, record in _json_objects(path, text):
        try:
            link = _json_link(record)
            links[link.ends] = _with_target(links[link.ends], link) if link.ends in links else link
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    if not links:
        raise ValueError(f"{path} holds no links")
    return list(links.values())


def _text_link(path: FilePath, text: str) -> TracedLink:
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    steps = []
    for number, line in lines:
        try:
            count = int(line)
            rows = [
                row.strip(", ").split(",") for _, row in itertools.islice(lines, _TEXT_ROWS if count else 0)
            ]
            table = np.array(rows, float).reshape(_TEXT_ROWS, count)
            steps.append(_rays(*table[: len(_ARRAYS)]))
        except ValueError:
            expected = f"a count of rays, then {_TEXT_ROWS} lines of that many numbers"
            raise ValueError(f"{path}, line {number}: a Q-D time step is {expected}") from None
    named = _TEXT_NAME.search(Path(path).name)
    return TracedLink(f"{named[1]}:{named[2]}:0:0" if named else "0:1:0:0", steps)


def read_links(path: FilePath, text: str) -> list[TracedLink]:
    """Return every link of a file, in the file's order. In a target file, a link has the rays of all its targets."""
    return _json_links(path, text) if _is_json(path, text) else [_text_link(path, text)]
