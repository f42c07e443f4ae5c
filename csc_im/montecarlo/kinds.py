"""What a sweep declares of itself, so that its points can be run, saved, merged, printed and drawn.

A point is its *settings* and its *sums*. Sums of separate frames add, or take the larger where the name starts
with ``max_``, so that resuming and merging need nothing else.

The sweep of a name is the ``KIND`` in the file of that name in ``csc_im/sweeps``. It is looked up when it is
first needed, so there is no list of sweeps. A name of several words lists the columns of the user's own sweep.
"""

import functools
import importlib
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType
from typing import Any

from .cells import Cell
from .charts import Chart

Values = dict[str, Any]
ColumnTypes = Mapping[str, type | UnionType]
OWN = "own "
WAVEFORM: dict[str, type] = {
    "chirp": str, "shifts": int, "deviation": float, "fft_size": int, "cp_size": int,
    "sample_rate": float, "carrier": float, "active": int, "psk": int, "separation": int,
}  # fmt: skip


class Name(str):
    """The type of a column of users' text, whose case and spacing are kept."""


class Scalar:
    """The type of a column of users' values, each of which is a number, a truth value or text."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One kind of sweep.

    Its settings, notes and sums are the columns of its results files, each with its type: ``int``, ``float``,
    ``float | None``, ``str``, ``Name``, ``Scalar``, or ``list`` for a histogram. Stored rows are known by a hash of the
    settings in their order, so a change to them must leave the hashes of old rows as they are.

    Attributes:
        settings: They define a point.
        added: Settings that version 1 lacks, each with the value that its rows stand for. That value is left out
            of the hash, and a row with another is of a later version, which older releases refuse rather than misread.
        added_in: The version that brought any of those, if not 2.
        notes: They follow from the settings, or only name them.
        derived: For a note that older files lack, how it follows from the settings.
        sums: The first counts the frames. A sweep that simulates nothing has none.
        counted_by: For a sum that a spreadsheet may round to zero, the count that shows that it was not zero.
        report: Rates, intervals and other figures, from all the above.
        axis: The setting that varies along a curve.
        table: A point's printed row.
        chart: The figure of some points.
        essentials: The settings that every heading names. The last names a lone curve.
        usual: From a point's settings, the values of others that go without saying.
        followers: For a setting, those that mostly change with it, and are then left out of legends.
        wording: How to say a setting, where "name = value" or the bare word will not do.
    """

    settings: ColumnTypes
    added: Values = field(default_factory=dict)
    added_in: dict[str, int] = field(default_factory=dict)
    notes: ColumnTypes = field(default_factory=dict)
    derived: Mapping[str, Callable[[Values], Any]] = field(default_factory=dict)
    sums: ColumnTypes = field(default_factory=dict)
    counted_by: Mapping[str, str] = field(default_factory=dict)
    report: Callable[[Values], Values]
    axis: str = ""
    table: Callable[[Any], list[Cell]]
    chart: Callable[[list[Any]], Chart]
    essentials: Sequence[str] = ("chirp", "active", "separation")
    usual: Callable[[Values], Values] = lambda settings: {}
    followers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    wording: Mapping[str, Callable[[Values], str]] = field(default_factory=dict)

    def version_of(self, added: str) -> int:
        return self.added_in.get(added, 2)


@functools.cache
def kind_of(sweep: str) -> Kind:
    if sweep.startswith(OWN):
        return importlib.import_module("csc_im.sweeps.own").kind_with(sweep.removeprefix(OWN))
    module = f"csc_im.sweeps.{sweep}"
    if sweep.isidentifier() and importlib.util.find_spec(module):
        kind = getattr(importlib.import_module(module), "KIND", None)
        if isinstance(kind, Kind):
            return kind
    raise ValueError(f"this csc-im has no sweep named {sweep!r}; check the name, or upgrade csc-im")
