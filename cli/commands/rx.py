"""``csc-im rx``."""

from pathlib import Path
from typing import Annotated

import typer

from ..options.common import Json, WaveformOptions, command, option
from ..options.recordings import Input, InputOptions, waveform_of
from ..output.console import FAILED, stopped_by_termination
from ..output.rx_reports import Status, report


@command
def rx(
    source: InputOptions,
    wave: WaveformOptions,
    recording: Input,
    out: Annotated[
        Path,
        option("The file to write, or - for standard output. A damaged one goes to FILE.partial.", "FILE"),
    ],
    tune: Annotated[
        float, option("How far off centre the signal lies, if over a quarter of its band.", "HZ")
    ] = 0.0,
    follow: Annotated[
        bool, option("Go on to later files: FILE-2 and so on. None is replaced.", None, "--follow")
    ] = False,
    threads: Annotated[int | None, option("1, or 2 (the default).", "N")] = None,
    json: Json = False,
) -> None:
    """Decode the file in a recording or a stream. The exit status is 1 if it is damaged."""
    from csc_im.modem.receiver.listening import Listener
    from csc_im.modem.transfer.delivery import Courier, check_destination

    check_destination(out, follow)
    stream = source.stream(recording)
    listener = Listener(stream, waveform_of(stream.recording, wave), tune, threads)
    courier, all_whole = Courier(listener, out, follow), True
    with stopped_by_termination(), Status(courier) as status:
        for delivery in courier.deliveries(status.show):
            status.clear()
            report(
                delivery, as_json=json, one_line=follow, beside_data=str(out) == "-", of_sound=listener.sound
            )
            all_whole = all_whole and delivery.whole
    if listener.interrupted:
        raise KeyboardInterrupt
    if not all_whole:
        raise typer.Exit(FAILED)
