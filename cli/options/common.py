"""The options that several commands share, as dataclasses that ``command`` spreads into flags."""

import contextlib
import dataclasses
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

import csc_im
from csc_im.support.overwriting import RESULTS, protecting_inputs, same_file
from csc_im.support.units import quantity
from csc_im.support.writing import check_plot_path, check_writable

from ..output.console import guarded
from . import parsing

if TYPE_CHECKING:
    from csc_im import Waveform
    from csc_im.montecarlo.workers import Executor

MAX_WAVEFORMS = 1000
# An option's placeholder in the help names its unit. Its value may then be written with one, as 30ns.
_UNITS = {
    "SECONDS": "s", "HZ": "Hz", "METRES": "m", "M/S": "m/s", "DB": "dB", "DBC": "dB", "PPM": "ppm", "DEGREES": "deg",
    "DBM": "dBm",
}  # fmt: skip


def option(text: str, metavar: str | None = None, *names: str, panel: str | None = None) -> Any:
    """Declare an option with its help, its placeholder and any flags. A placeholder in ``_UNITS`` allows a unit."""
    # A value that may have a unit stays text here, and ``command`` converts it.
    parser = str if metavar in _UNITS else None
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, parser=parser)


_wave = functools.partial(option, panel="Waveform")
_run = functools.partial(option, panel="Run")
Json = Annotated[bool, option("Print only JSON on standard output.", None, "--json")]
Plot = Annotated[Path | None, option("Draw a figure: .png, .svg, .pdf or .eps.", "FILE")]
Scheduler = Annotated[
    str | None, _run("Run on the Dask cluster whose scheduler has this address.", "ADDRESS")
]
Targets = Annotated[str, option("How many targets there are, or auto to count them.", "N|auto")]
SoughtTargets = Annotated[
    str | None, option("Targets to look for, or auto to count them; the scene's by default.", "N|auto")
]
FalseAlarm = Annotated[
    float,
    option(
        "When targets are counted, the probability that noise adds one. It sets the detection threshold.", "P"
    ),
]
DynamicRange = Annotated[float, option("Ignore peaks that are this far below the strongest.", "DB")]
Spacing = Annotated[
    float | None,
    option("The distance to the adjacent channel; by default the width of all the subcarriers.", "HZ"),
]
Seed = Annotated[int, option("The random seed. The same seed gives the same result.", "N")]
Threads = Annotated[int | None, _run("Threads to use; all by default.", "N")]


@dataclass
class WaveformOptions:
    config: Annotated[
        Path | None,
        _wave("A TOML file of waveform settings, such as active = 4. Options override it.", "FILE"),
    ] = None
    preset: Annotated[
        str | None,
        _wave(
            "paper (the default); sdr for a 20 Msps radio; or for sound audio, voice or ultrasound.", "NAME"
        ),
    ] = None
    chirp: Annotated[
        str | None,
        _wave(
            "linear (default), sinusoidal, flat (no chirp), or a .npy file of Fourier coefficients. For "
            "comparison: ofdm-im, ofdm, dft-s-ofdm, ocdm, "
            "or your own csc_im.Modulation as FILE.py:NAME.",
            "SHAPE",
        ),
    ] = None
    shifts: Annotated[
        str | None, _wave("The chirp's circular shifts, and so the subcarriers (1448).", "M")
    ] = None
    deviation: Annotated[float | None, _wave("The chirp's bandwidth, in subcarriers (1300).", "D")] = None
    fft_size: Annotated[int | None, _wave("Samples in a symbol, without its cyclic prefix (2048).", "N")] = (
        None
    )
    cp_size: Annotated[
        int | None, _wave("Samples in the cyclic prefix, which limits the range (512).", "N")
    ] = None
    sample_rate: Annotated[float | None, _wave("Samples a second (10.56e9).", "HZ")] = None
    carrier: Annotated[float | None, _wave("Carrier frequency (64.8e9).", "HZ")] = None
    active: Annotated[str | None, _wave("Chirps sent at once (2).", "L")] = None
    psk: Annotated[int | None, _wave("The phases that each chirp can take (2).", "H")] = None
    separation: Annotated[
        str | None,
        _wave(
            "The least distance between two chirps, in shifts. max (default) is the most that costs no bits, "
            "and 1 is no separation.",
            "S",
        ),
    ] = None

    def lists(self) -> dict[str, list[Any]]:
        """Return each ``Waveform`` argument that was given, with the list of values given for it."""
        from csc_im.waveform import config

        if self.config and self.preset:
            raise ValueError("give --config or --preset, not both; a configuration can name a preset")
        base = (
            config.config_arguments(self.config)
            if self.config
            else config.preset_arguments(self.preset or "paper")
        )
        readers: dict[str, Callable[[str], list[Any]]] = {
            "chirp": lambda text: [
                config.chirp_argument(each) if isinstance(each, str) else each
                for each in parsing.words_or_code(text)
            ],
            "shifts": functools.partial(parsing.whole_grid, "--shifts"),
            "active": functools.partial(parsing.whole_grid, "--active"),
            "separation": parsing.separations,
        }
        given = {name: getattr(self, name) for name in config.FIELDS if getattr(self, name) is not None}
        return {name: [value] for name, value in base.items()} | {
            name: readers[name](value) if name in readers else [value] for name, value in given.items()
        }

    def each(self) -> list["Waveform"]:
        """Return one waveform for each combination of the comma lists."""
        lists = self.lists()
        if math.prod(map(len, lists.values())) > MAX_WAVEFORMS:
            raise ValueError(f"those lists make over {MAX_WAVEFORMS} waveforms; shorten them")
        return [
            csc_im.Waveform(**dict(zip(lists, values, strict=True)))
            for values in itertools.product(*lists.values())
        ]

    def arguments(self) -> dict[str, Any]:
        lists = self.lists()
        for name, values in lists.items():
            if len(values) > 1:
                raise ValueError(f"this command takes one value for --{name}, not a list")
        return {name: values[0] for name, values in lists.items()}

    def one(self) -> "Waveform":
        return csc_im.Waveform(**self.arguments())

    def bits_of_chirps(self) -> int:
        """Return the bits in a symbol of chirps with the first of the given sizes, whatever ``--chirp`` is."""
        sizes: dict[str, Any] = {name: values[0] for name, values in self.lists().items() if name != "chirp"}
        return csc_im.Waveform("flat", **sizes).bits_per_symbol

    def of_sound(self) -> "Waveform":
        """Return the one waveform, with the audio preset as the default."""
        return (self if self.preset or self.config else dataclasses.replace(self, preset="audio")).one()


@dataclass
class RunOptions:
    seed: Annotated[
        int, _run("The random seed. It gives the same counts on any threads or cluster.", "N")
    ] = 0
    threads: Threads = None
    scheduler: Scheduler = None
    out: Annotated[
        Path | None, _run("Save to this CSV file as it goes; the same command resumes.", "FILE")
    ] = None
    label: Annotated[str, _run("A name for these curves in files and plots.", "TEXT")] = ""
    plot: Annotated[Path | None, _run("Draw the curves: .png, .svg, .pdf or .eps.", "FILE")] = None
    json: Json = False

    @contextlib.contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """Yield the arguments that every sweep function takes, and keep any cluster connected meanwhile."""
        check_outputs(self.out, self.plot)
        with cluster(self.scheduler) as executor:
            yield {
                "seed": self.seed,
                "threads": self.threads,
                "executor": executor,
                "out": self.out,
                "label": self.label,
            }


def cluster(address: str | None) -> contextlib.AbstractContextManager["Executor | None"]:
    if address is None:
        return contextlib.nullcontext()
    from csc_im.montecarlo.cluster import connect

    return connect(address)


def check_outputs(out: Path | None, plot: Path | None, kind: str = RESULTS) -> None:
    """Refuse outputs that cannot be written, before any work is done."""
    if out:
        check_writable(out, kind)
    if plot:
        check_plot_path(plot)
    if out and plot and same_file(out, plot):
        raise ValueError("--out and --plot name the same file; give each its own")


def refuse_unused(group: Any, where: str, but: tuple[str, ...] = ()) -> None:
    """Refuse any option of a group that was given, except those in ``but``, since it does not apply ``where``."""
    for field in dataclasses.fields(group):
        if field.name not in but and getattr(group, field.name) != field.default:
            raise ValueError(f"--{field.name.replace('_', '-')} does not apply to {where}; leave it out")


def _unit_of(parameter: inspect.Parameter) -> str | None:
    kind, *notes = get_args(parameter.annotation) or [None]
    return _UNITS.get(getattr(notes[0], "metavar", "")) if kind in (float, float | None) and notes else None


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Turn a function into a command.

    The fields of its dataclass parameters become options, numbers may carry units, and errors end in one message and an
    exit status.
    """
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if dataclasses.is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    flat = [each for name, each in own.items() if name not in groups]
    for group in members.values():
        flat += group.values()
    flags = {each.name: "--" + each.name.replace("_", "-") for each in flat}
    units = {each.name: unit for each in flat if (unit := _unit_of(each))}

    def run(**values: Any) -> None:
        with guarded(flags.values()), protecting_inputs():
            for name, unit in units.items():
                if values[name] is not None:
                    values[name] = quantity(flags[name], values[name], unit)
            gathered = {
                name: group(**{field: values.pop(field) for field in members[name]})
                for name, group in groups.items()
            }
            function(**values, **gathered)

    run.__doc__, run.__name__ = function.__doc__, function.__name__
    run.__annotations__ = {each.name: each.annotation for each in flat}
    run.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    return run
