"""Define what a sweep declares about itself, so that its points can be run, saved, merged, printed and drawn.

A point consists of its *settings* and its *sums*, which are its sufficient statistics. The sums of separate frames
are added, except for those that the sweep declares to be maxima, so resuming and merging need nothing else.
A *figure* is a value that is computed from them, such as a rate.

Each file in ``csc_im/sweeps`` declares its sweep as ``KIND``. The file is imported by the sweep's name when it is
first needed, so there is no list of sweeps. A name that starts with ``own`` lists the columns of a user's sweep.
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
    """This type marks a column of users' text, whose case and spacing are kept."""


class Scalar:
    """This type marks a column of users' values, each of which is a number, a truth value or text."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind describes one sweep: its columns, its figures, and how its points are printed and drawn.

    Its settings, notes and sums are the columns of its results files, each with its type: ``int``, ``float``,
    ``float | None``, ``str``, ``Name``, ``Scalar``, or ``list`` for a histogram. Stored rows are known by a hash of the
    settings in their order, so a change to them must leave the hashes of old rows as they are.

    Attributes:
        settings: These columns define a point.
        added: This maps each setting that version 1 of the format lacks to the value that old rows imply. That value
            is left out of the hash. A row with another value gets a later version, which older releases refuse.
        added_in: This maps an added setting to the version of the format that introduced it, unless that is 2.
        notes: These columns follow from the settings or only name them, so they are not hashed.
        derived: This maps a note that older files lack to a function that computes it from the settings.
        sums: These columns accumulate over frames, and the first counts them. A sweep that simulates nothing has none.
        maxima: These sums hold the largest of their terms instead of the total.
        counted_by: This maps a sum that a spreadsheet may round to zero to a count that shows that it was not zero.
        report: This function computes the rates, intervals and other figures from the settings, notes and sums.
        axis: This setting varies along a curve.
        table: This function returns a point's printed row.
        chart: This function returns the default chart of some points.
        essentials: Every heading names these settings. The last one is the legend entry of a single curve.
        usual: Given a point's settings, this function returns the default values that a heading need not mention.
        followers: This maps a setting to others that usually change with it, and that legends then leave out.
        wording: This maps a setting to a function that puts it in words, if "name = value" or the value will not do.
    """

    settings: ColumnTypes
    added: Values = field(default_factory=dict)
    added_in: dict[str, int] = field(default_factory=dict)
    notes: ColumnTypes = field(default_factory=dict)
    derived: Mapping[str, Callable[[Values], Any]] = field(default_factory=dict)
    sums: ColumnTypes = field(default_factory=dict)
    maxima: Sequence[str] = ()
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
