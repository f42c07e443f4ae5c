"""The command's entry point."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import csc_im
from csc_im.support.writing import FULL

from .commands import sweeps
from .commands.bench import bench
from .commands.budget import budget
from .commands.channel import channel
from .commands.compare import compare
from .commands.compile import compile_
from .commands.displacement import displacement
from .commands.fit_amplifier import fit_amplifier
from .commands.info import info
from .commands.profile import profile
from .commands.radar import radar
from .commands.ranging import range_
from .commands.reproduce import reproduce
from .commands.results import merge, plot
from .commands.rx import rx
from .commands.sense import sense
from .commands.sonar import sonar
from .commands.spectrum import spectrum
from .commands.tx import tx
from .output.console import FAILED, prepare_process, say
from .output.help import Command, HelpGroup

# The garbage collector runs after this many new objects. At Python's default of 700, importing Numba and SciPy would
# set off hundreds of collections.
_YOUNG_OBJECTS = 100_000

app = typer.Typer(
    cls=HelpGroup,
    help="Index-modulated circularly-shifted chirps: one waveform that carries bits and measures range.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(sweeps.app, name="sweep", rich_help_panel="Simulation")
for _command in (info, profile, reproduce, plot, merge, bench, compile_):
    app.command(_command.__name__.rstrip("_"), cls=Command, rich_help_panel="Simulation")(_command)
for _command in (tx, channel, rx, range_, sense, displacement, sonar, radar):
    app.command(_command.__name__.rstrip("_"), cls=Command, rich_help_panel="Recordings")(_command)
for _command in (compare, budget, spectrum, fit_amplifier):
    app.command(_command.__name__.replace("_", "-"), cls=Command, rich_help_panel="Hardware")(_command)


def _version(asked: bool) -> None:
    if asked:
        print(f"csc-im {csc_im.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


@contextlib.contextmanager
def _reporting_a_full_output() -> Iterator[None]:
    """Report a full disk under standard output in one line, where Python would show a traceback.

    This covers the help screens, and whatever is still buffered when a command ends.
    """
    try:
        try:
            yield
        finally:
            if sys.stdout:
                with contextlib.suppress(BrokenPipeError):
                    sys.stdout.flush()
    except OSError as error:
        if error.errno not in FULL:
            raise
        say(f"standard output: {error.strerror}", "Error: ", "bold red")
        # Python flushes once more as it exits, and that must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(FAILED) from None


def main() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    prepare_process()
    try:
        with _reporting_a_full_output():
            app(prog_name="csc-im")
    finally:
        # Freezing spares Python a last collection over all of Numba's objects before it exits.
        gc.freeze()
