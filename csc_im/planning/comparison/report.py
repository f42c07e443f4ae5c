"""Implement ``compare``, which measures the waveforms and writes a report."""

import html
import logging
from concurrent.futures import ThreadPoolExecutor

from ... import __version__
from ...channels.chain import chain_setup
from ...channels.hardware.amplifier_files import read_amplifier
from ...channels.hardware.amplifiers import Amplifier
from ...channels.hardware.phase_noise import PhaseNoise, as_phase_noise
from ...channels.hardware.setup import Hardware
from ...channels.multipath.channel import Channel, ChannelName, as_channel, symbols_late
from ...kernels.runtime.launch import thread_count
from ...modem.spectrum import checked_spacing
from ...modem.windowing import USUAL_WINDOW, checked_window
from ...montecarlo.workers import Executor
from ...paper import pages
from ...paper.saved_sweeps import SavedSweeps
from ...radar.echoes import check_radar
from ...support import checks
from ...support.notices import notify
from ...support.units import engineering
from ...support.writing import FilePath
from ...waveform.parameters import SPEED_OF_LIGHT, Waveform
from .conditions import DEPTHS, ComparisonDepthName, Conditions, contenders
from .figures import figures
from .margins import with_margins
from .measurements import Contender, Row
from .table import SECTIONS, section

FORMAT = "csc-im-comparison-3"
# The default Doppler shift is this fraction of the subcarrier spacing, at which a link begins to suffer.
_USUAL_DOPPLER = 0.1
_PAGE = """<p>csc-im {version} at {depth} depth with seed {seed}. {conditions}</p>
<p>Margins are against {own}. ± is a 95% interval. A dash is a level that was not reached, or does not apply.
A margin within its interval is a tie. The amplifier cmos-60ghz has not been checked against its source.
Ranging is noncoherent, with the joint estimator, which knows the symbol but not the amplifier's distortion.
It is a least-squares fit, so it loses no energy and cancels the data's sidelobes.</p>
{tables}
<p><a href="comparison.csv">The table as CSV</a></p>
<h2>Figures</h2>
{figures}
"""
log = logging.getLogger("csc_im")


def _in_words(wf: Waveform, conditions: Conditions) -> str:
    doppler = engineering(conditions.doppler, "Hz")
    if wf.carrier:
        doppler += f", as at {engineering(conditions.doppler / wf.carrier * SPEED_OF_LIGHT, 'm/s')} by radio"
    return (
        f"All have {wf.shifts} subcarriers over {engineering(wf.shifts / wf.duration, 'Hz')}, and fade between "
        f"symbols over {conditions.window:g} of the prefix. The amplifier is {conditions.amplifier.name}, and the "
        f"common back-off {conditions.backoff_db:g} dB. The adjacent channel lies "
        f"{engineering(conditions.spacing, 'Hz')} away, with a limit of {conditions.adjacent_db:g} dBc. The channel "
        f"is {conditions.channel.name}, the phase noise {conditions.phase_noise.name}, and the Doppler {doppler}."
    )


def _table(rows: list[Row], name: str) -> str:
    headings, *cells = ([html.escape(text) for text in row] for row in section(rows, name))
    lines = ["<tr><th>" + "<th>".join(headings), *("<tr><td>" + "<td>".join(row) for row in cells)]
    meanings = " ".join(
        f"<b>{column.heading}</b>: {html.escape(column.meaning)}" for column in SECTIONS[name]
    )
    return f"<h2>{name}</h2>\n<table>" + "\n".join(lines) + f"\n</table>\n<p>{meanings}</p>"


def compare(
    out: FilePath,
    wf: Waveform | None = None,
    *,
    amplifier: FilePath | Amplifier = "cmos-60ghz",
    backoff_db: float = 8.0,
    adjacent_db: float = -30.0,
    spacing: float | None = None,
    window: float = USUAL_WINDOW,
    channel: ChannelName | Channel = "fading",
    phase_noise: FilePath | PhaseNoise = "60ghz",
    doppler: float | None = None,
    depth: ComparisonDepthName = "normal",
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> list[Row]:
    """Compare a waveform with other chirps and with its rivals, and write the results to a folder with ``report.html``.

    All have the same sizes. It returns a row for each waveform. A second call on the same folder resumes the first.

    Args:
        wf: The margins are relative to this waveform. If its ``chirp`` is a ``Modulation``, that is a further row,
            and they are relative to the linear chirp of its sizes.
        backoff_db: The spectra are compared at this common back-off.
        adjacent_db: This limit on the adjacent-channel power sets the back-off of each waveform's link and radar.
        doppler: This is the Doppler shift in Hz. It is a tenth of the subcarrier spacing by default.
        depth: Choose ``"quick"``, or ``"normal"``, which takes about ten times as long.

    See ``sweep_ber`` and ``measure_spectrum`` for the other arguments.

    >>> import csc_im
    >>> rows = csc_im.compare("comparison", depth="quick")  # doctest: +SKIP
    """
    waveforms, own = contenders(wf or Waveform())
    wf = waveforms[own]
    checks.choice("depth", depth, list(DEPTHS))
    hardware = Hardware.checked(
        amplifier, backoff_db, doppler=_USUAL_DOPPLER / wf.duration if doppler is None else doppler
    )
    conditions = Conditions(
        amplifier=read_amplifier(amplifier),
        backoff_db=hardware.backoff_db,
        adjacent_db=checks.number("adjacent_db", adjacent_db, -checks.MAX_DECIBELS, 0),
        window=checked_window(window),
        spacing=checked_spacing(wf, spacing),
        channel=as_channel(channel),
        phase_noise=as_phase_noise(phase_noise),
        doppler=hardware.doppler,
        depth=DEPTHS[depth],
        seed=checks.seed_value(seed),
        bits=wf.bits_per_symbol,
    )
    check_radar(wf, coherent=False)
    varying = Hardware(phase_noise=conditions.phase_noise, doppler=conditions.doppler)
    # This call raises any errors before the simulation starts.
    chain_setup(wf, varying, symbols_late(wf, conditions.channel))
    folder = pages.open_folder(out)
    bench = SavedSweeps(
        folder, {"seed": conditions.seed, "threads": threads, "executor": executor}, announces=False
    )
    # The spectra are long NumPy calls that release the GIL, so threads speed them up.
    with ThreadPoolExecutor(thread_count(threads)) as pool:
        entered = list(pool.map(lambda name: Contender(name, waveforms[name], bench, conditions), waveforms))
    rows = []
    for each in entered:
        log.info("Measuring %s.", each.name)
        rows.append(each.row())
    if unfit := [each.name for each in entered if each.backoff_db is None]:
        notify(
            "adjacent_limit",
            f"At no back-off do these meet {conditions.adjacent_db:g} dBc: {'; '.join(unfit)}. Raise "
            "`adjacent_db`, or widen the window or the spacing.",
        )
    rows = with_margins(rows, own)
    pages.save_rows(rows, FORMAT, folder / "comparison.csv")
    page = _PAGE.format(
        version=__version__,
        depth=depth,
        seed=conditions.seed,
        conditions=html.escape(_in_words(wf, conditions)),
        own=html.escape(own),
        tables="\n".join(_table(rows, name) for name in SECTIONS),
        figures=pages.save_figures(
            figures(entered, rows, own, bench.results, conditions, folder), folder, threads
        ),
    )
    pages.save_page(folder, "Chirps and their rivals", page)
    return rows
