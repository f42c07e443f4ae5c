"""Sweep the user's own Monte Carlo experiment.

Its columns are the user's names. A point's ``sweep`` lists them, as in ``own ebn0_db pilots > bler``, so that a
results file says how to read it without the code that made it.
"""

import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.runtime import batches
from ..montecarlo import cells, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart
from ..montecarlo.intervals import mean_interval, share_interval, signed_interval
from ..montecarlo.jobs import BLOCK, Columns, Job
from ..montecarlo.kinds import Kind, Scalar, Values
from ..montecarlo.points import Point, settings_hash
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..montecarlo.views import panel_of
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..support import checks
from ..support.notices import Refusal, notify
from ..support.text import simplify, suggestion
from ..support.user_code import UserCode, returned_real
from ..support.writing import FilePath

Trial = Callable[..., Mapping[str, ArrayLike]]
_NAME = re.compile(r"[^\W\d_]\w*")
_TAKEN = ("format", "check", "function", "frames", "seed", "as_dict", *Point.__dataclass_fields__)
# A parameter's value that is a longer list of numbers than this is named by its hash in the results.
_MOST_SHOWN = 8
# A function is taken to ignore its generator if this many blocks are identical. Even for a rare event, blocks that
# contain one agree by chance less than once in a million tries.
_REPEATS = 4
# A thread takes this many calls at a time, because a single call may be too short to be worth handing over.
_CALLS_IN_A_PIECE = 4


def _sum_names(figure: str) -> tuple[str, str, str, str]:
    """Return the names of the columns that hold Σx, Σx², the largest x and the largest -x for a figure x."""
    return f"{figure}_sum", f"{figure}_squares", f"max_{figure}", f"max_minus_{figure}"


def _run_block(trial: UserCode, key: np.ndarray, block: int, arguments: Values) -> Columns:
    """Return the values of one block of frames. Each block has its own generator, so batching changes nothing."""
    values = trial.call("", np.random.default_rng([*key.tolist(), block]), BLOCK, **arguments)
    if not (isinstance(values, Mapping) and values):
        raise ValueError(f'{trial.title} must return a dict such as {{"bler": is_wrong}}, not {values!r:.60}')
    what = "{}, with one value for each frame,".format
    return {name: returned_real(trial.title, each, (BLOCK,), what(name)) for name, each in values.items()}


def _first_block(trial: UserCode, arguments: Values) -> Columns:
    """Run one block to learn the figures' names, and give a notice if further blocks only repeat it."""
    first = _run_block(trial, np.zeros(1, int), 0, arguments)
    others = (_run_block(trial, np.zeros(1, int), block, arguments) for block in range(1, _REPEATS))
    if any(map(np.ptp, first.values())) and all(
        np.array_equal(values, other.get(name, ())) for other in others for name, values in first.items()
    ):
        notify(
            "same_frames",
            f"{trial.title} gives the same values in every call, so its intervals are too narrow. Take all chance "
            "from its rng, and pass that as any seed.",
        )
    return first


@dataclass(frozen=True)
class OwnJob(Job):
    receiver = ("function",)  # Two functions are thus compared on the same random numbers.

    trial: UserCode
    arguments: dict[str, Any]  # Objects are wrapped as ``UserCode``, so that their code reaches the workers.
    figures: tuple[str, ...]
    until: dict[str, int]

    @property
    def sweep(self) -> str:  # type: ignore[override]
        return _sweep_name(self.arguments, self.figures)

    def completion(self, running: Columns) -> np.ndarray:
        if not self.until:
            return super().completion(running)
        return np.maximum(
            np.min([running[f"{name}_sum"] / count for name, count in self.until.items()], 0), 0
        )

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        key, arguments, blocks = (
            self.key,
            _unwrapped(self.arguments),
            range(first // BLOCK, -(-(first + count) // BLOCK)),
        )
        values = np.empty((len(self.figures), len(blocks), BLOCK))

        def fill(some: slice) -> None:
            for at in range(some.start, some.stop):
                found = _run_block(self.trial, key, blocks[at], arguments)
                if found.keys() != set(self.figures):
                    raise ValueError(
                        f"{self.trial.title} must always return the same names, and gave {', '.join(self.figures)} "
                        f"and then {', '.join(map(str, found))}"
                    )
                values[:, at] = [found[name] for name in self.figures]

        batches.on_threads(fill, len(blocks), batches.CACHED_NUMBERS // _CALLS_IN_A_PIECE, threads)
        columns = {"frames": np.ones(count, np.int64)}
        for name, each in zip(
            self.figures, values.reshape(len(values), -1)[:, first % BLOCK :][:, :count], strict=True
        ):
            columns |= dict(zip(_sum_names(name), (each, each**2, each, 0.0 - each), strict=True))
        return columns


def _sweep_name(parameters: Iterable[str], figures: Iterable[str]) -> str:
    """Return the name that lists the columns. The axis stays first, and the other parameters are sorted."""
    names = list(parameters)
    return " ".join(["own", *names[:1], *sorted(names[1:]), ">", *figures])


def _wrapped(name: str, value: Any) -> Any:
    """Return a value that a results file can hold as it is, and wrap any other as ``UserCode``, which has a name."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and not value.isprintable():
        raise ValueError(f"the values of {name} must be single lines of text, unlike {value!r:.60}")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError(f"the values of {name} must not be NaN")
    return value if isinstance(value, str | int | float) else UserCode(value)


def _setting(value: Any) -> Any:
    if not isinstance(value, UserCode):
        return value
    parts = value.target if isinstance(value.target, tuple | list) else [value.target]
    is_plain = (
        all(each is None or isinstance(each, numbers.Number) for each in parts) and len(parts) <= _MOST_SHOWN
    )
    return str(value.target) if is_plain else value.name


def _unwrapped(arguments: Values) -> Values:
    return {name: value.target if isinstance(value, UserCode) else value for name, value in arguments.items()}


def _combinations(grid: Mapping[str, Any]) -> list[Values]:
    """Return each point's arguments. The first parameter changes fastest, so the curves are finished one by one."""
    lists = {}
    for name, given in grid.items():
        is_list = (
            isinstance(given, Iterable)
            and not isinstance(given, str | Mapping)
            and getattr(given, "ndim", 1) > 0
        )
        values = itertools.islice(given, swept_values.MAX_POINTS + 1) if is_list else [given]
        lists[name] = [_wrapped(name, value) for value in values]
    if not 0 < math.prod(map(len, lists.values())) <= swept_values.MAX_POINTS:
        raise ValueError(
            f"the grid must make from 1 to {swept_values.MAX_POINTS} points; give each name some values"
        )
    return [
        dict(zip(lists, values[::-1], strict=True)) for values in itertools.product(*[*lists.values()][::-1])
    ]


def _check_names(parameters: Iterable[Any], figures: Iterable[Any]) -> None:
    """Refuse names that cannot become distinct columns, given that headings are read regardless of case and ``_``."""
    taken = {simplify(name): name for name in _TAKEN}
    columns = [(name, [name]) for name in parameters]
    columns += [(name, [name, f"{name}_low", f"{name}_high", *_sum_names(name)]) for name in figures]
    for name, own in columns:
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or any(map(str.isspace, name)):
            raise ValueError(
                f"{name!r} cannot name a column; use letters, digits and underscores, with a letter first"
            )
        for column in own:
            if simplify(column) in taken:
                raise ValueError(
                    f"the name {name} clashes with the column {taken[simplify(column)]}; choose another"
                )
            taken[simplify(column)] = column


def sweep(
    trial: Trial,
    grid: Mapping[str, Any] | None = None,
    *,
    frames: int = 10_000,
    until: Mapping[str, float] | None = None,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Run any Monte Carlo experiment, and return the means of what it measures at each point of a grid.

    For a figure ``bler``, a point has the mean ``bler`` and its 95% interval, ``bler_low`` and ``bler_high``. The
    mean is ``None`` if every value was zero.

    Args:
        trial: ``trial(rng, frames, **parameters)`` simulates this many frames, with the NumPy generator ``rng`` as its
            only source of randomness. It returns a dict that has for each figure one real value for each frame. It is
            given 64 frames at a time, and may be called from several threads at once.
        grid: This maps each parameter to its values. The first parameter is the curves' axis.
        frames: A point ends after this many frames at the latest.
        until: A point ends once each of these figures has summed to its count, as ``{"bler": 200}`` asks.

    See ``sweep_ber`` for the other arguments.

    >>> def throw(rng, frames, *, faces):
    ...     return {"one": rng.integers(faces, size=frames) == 0}
    >>> [round(point.one, 1) for point in sweep(throw, {"faces": [2, 10]}, until={"one": 1000})]
    [0.5, 0.1]
    """
    grid, until = {} if grid is None else grid, {} if until is None else until
    if not callable(trial):
        raise ValueError(f"trial must be a function of a generator and a number of frames, not {trial!r:.60}")
    if not (isinstance(grid, Mapping) and isinstance(until, Mapping)):
        raise Refusal('`grid` and `until` must be dicts, such as {"ebn0_db": range(9)} and {"bler": 200}')
    frames, seed = checks.count("frames", frames, 1, MAX_FRAMES), checks.seed_value(seed)
    _check_names(grid, ())
    code, combinations = UserCode(trial), _combinations(grid)
    found = _first_block(code, _unwrapped(combinations[0]))
    _check_names(grid, found)
    figures = tuple(sorted(found))
    for name in until.keys() - found.keys():
        raise ValueError(
            f"until names {name}, which {code.title} does not return; {suggestion(str(name), figures)}"
        )
    counts = {
        name: checks.count(f"until, for {name},", count, 1, MAX_FRAMES) for name, count in until.items()
    }
    jobs: dict[str, Job] = {}
    for arguments in combinations:
        settings = {"function": code.name} | {name: _setting(value) for name, value in arguments.items()}
        job = OwnJob(settings, seed, code, arguments, figures, counts)
        jobs.setdefault(settings_hash(job.sweep, settings), job)
    return run_jobs(
        [*jobs.values()], frames, label=label, threads=threads, executor=executor, out=out, progress=progress
    )


def _mean(row: Values, figure: str) -> Values:
    """Return a figure's mean and its confidence interval.

    The interval is Clopper and Pearson's for values of 0 or 1, a gamma distribution's for other values that are not
    negative, and Student's for the rest.
    """
    frames, (total, squares, largest, most_negative) = (
        row["frames"],
        (row[name] for name in _sum_names(figure)),
    )
    if most_negative > 0:
        low, high = signed_interval(frames, total, squares)
    elif largest <= 1 and total == squares:
        low, high = share_interval(frames, total, squares)
    else:
        low, high = mean_interval(frames, total, squares, largest)
    mean = total / frames
    return {
        figure: mean if total or squares else None,
        f"{figure}_low": min(low, mean),
        f"{figure}_high": max(high, mean),
    }


def kind_with(columns: str) -> Kind:
    """Return the kind of sweep that has the listed parameters and figures, as in ``ebn0_db pilots > bler``."""
    before, _, after = columns.partition(">")
    parameters, figures = before.split(), after.split()
    if not figures:
        raise ValueError(f"the sweep's name, own {columns}, has lost its figures; restore it from a copy")
    axis = parameters[0] if parameters else ""

    def table(point: Point) -> list[Cell]:
        row = [Cell(name, max(8, len(name)), cells.setting(point.settings[name])) for name in parameters[:1]]
        row.append(Cell("frames", 9, str(point.frames)))
        for name in figures:
            mean, low, high = (getattr(point, name + end) for end in ("", "_low", "_high"))
            row += [
                Cell(name, max(9, len(name)), cells.rate(mean, high)),
                Cell("95%", 19, f"{low:.2e} {high:.2e}"),
            ]
        return row

    def chart(points: list[Point]) -> Chart:
        curves, title = named_curves(points)
        return Chart([panel_of(curves, axis or "function", name) for name in figures], title)

    return Kind(
        settings={"function": str} | dict.fromkeys(parameters, Scalar),
        sums={"frames": int} | {column: float for name in figures for column in _sum_names(name)},
        maxima=[column for name in figures for column in _sum_names(name)[2:]],
        report=lambda row: {key: value for name in figures for key, value in _mean(row, name).items()},
        axis=axis,
        table=table,
        chart=chart,
        essentials=(*parameters[1:], "function"),
    )
