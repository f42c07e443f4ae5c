"""Messages, JSON and exit statuses."""

import codecs
import contextlib
import functools
import io
import json
import logging
import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from csc_im.support.interrupts import own_process
from csc_im.support.notices import Refusal, Speller, in_python, spelt
from csc_im.support.writing import FULL, remove_scratch

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_IN_ASCII = {
    "σ": " sigma",
    "µ": "u",
    "μ": "u",
    "±": "+-",
    "°": " deg",
    "×": "x",
    "–": "-",
    "−": "-",
    "…": "...",
}
# A table may always be this wide. A long line reads better wrapped by the terminal than folded in its cells.
_TABLE_WIDTH = 120
stdout = Console(highlight=False, markup=False)
stderr = Console(stderr=True, highlight=False, markup=False)


def _as_text(message: str) -> str:
    """Escape control characters, since a name from a file could hold a control sequence for the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], message)


def say(message: str, prefix: str = "", style: str = "") -> None:
    """Print a message on standard error, after a prefix in the given style."""
    stderr.print(Text.assemble((prefix, style), _as_text(message)), soft_wrap=True)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Replace the characters that a stream cannot encode, such as σ, with ASCII text."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(each) or ascii(each)[1:-1] for each in text), error.end


def prepare_process() -> None:
    """Let any text reach streams of any encoding, and have unfinished files removed if a signal ends the process."""
    codecs.register_error("csc-im", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="csc-im")
    own_process(remove_scratch)


class _Notices(logging.Handler):
    """This handler shows each of the library's messages once."""

    def __init__(self, speller: Speller) -> None:
        super().__init__()
        self.speller = speller
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.shown:
            self.shown.add(message)
            if notice := getattr(record, "notice", None):
                say(spelt(notice.text, self.speller), "Note: ", "yellow")
            else:
                say(message)


def _as_flag(flags: Collection[str], name: str, value: str | None) -> str:
    """Spell an argument of the library as this command's flag, if it has one, and otherwise as in Python."""
    stem = re.sub(r"^(the|an|a number of) |^radio_|_(db|dbm|db_km|ppm)$", "", name)
    flag = "--" + re.sub("[ _]", "-", stem)
    if flag not in flags:
        return in_python(name, value)
    return flag if value in (None, "True") else f"{flag} {value}"


def _exit(status: int, message: str) -> typer.Exit:
    say(message, "Error: ", "bold red")
    return typer.Exit(status)


@contextlib.contextmanager
def guarded(flags: Collection[str]) -> Iterator[None]:
    """Show the library's notices, and turn its refusals into one message and an exit status."""
    speller = functools.partial(_as_flag, flags)
    log, notices = logging.getLogger("csc_im"), _Notices(speller)
    log.addHandler(notices)
    log.setLevel(logging.INFO)
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(FAILED) from None
    except Refusal as error:
        raise _exit(BAD_INPUT, spelt(error.text, speller)) from None
    except ValueError as error:
        # An error in the user's own code carries its traceback, which the user needs.
        if trace := getattr(error, "trace", ""):
            print(trace, end="", file=sys.stderr)
        raise _exit(BAD_INPUT, str(error)) from None
    except OSError as error:
        if error.filename:
            raise _exit(
                FAILED, f"{error.filename}: {error.strerror}; what was saved before is intact"
            ) from None
        # A full disk without a file's name concerns standard output, and ``main`` reports that.
        if error.errno in FULL:
            raise
        raise _exit(FAILED, str(error)) from None
    except MemoryError:
        raise _exit(FAILED, "out of memory; use fewer threads or a smaller waveform") from None
    except KeyboardInterrupt:
        say("Stopped.")
        raise typer.Exit(INTERRUPTED) from None
    finally:
        log.removeHandler(notices)
        log.setLevel(logging.NOTSET)


def json_line(value: object) -> str:
    return json.dumps(_strict(value))


def _strict(value: object) -> object:
    """Replace NaN and infinity with ``None``, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: object) -> None:
    print(json.dumps(_strict(value), indent=2))


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        stdout.print(Text.assemble((name.ljust(width + 2), "bold"), _as_text(value)), soft_wrap=True)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]], left: int = 0) -> None:
    """Print a table whose first ``left`` columns are text, flush left, and whose others are numbers, flush right."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(highlight=False, markup=False, width=max(stdout.width, _TABLE_WIDTH)).print(table)
