"""``csc-im rx``."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from csc_im.support.interrupts import stopped_by_termination

from ..options.common import Json, WaveformOptions, command, option, refuse_unused
from ..options.radio import ReceiverOptions, radio_waveform
from ..options.recordings import Device, InputOptions, waveform_of
from ..output.console import FAILED, say
from ..output.rx_reports import Status, report


@command
def rx(
    source: InputOptions,
    wave: WaveformOptions,
    receiver: ReceiverOptions,
    recording: Annotated[
        Path | None,
        typer.Argument(
            help="SigMF, raw IQ, sound, NumPy, MATLAB or CSV; - for standard input.", metavar="[REC]"
        ),
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "The file to write, or - for standard output. A damaged one goes to FILE.partial. Without it, a text is "
            "printed, and anything else is saved as received.bin.",
            "FILE",
        ),
    ] = None,
    listen: Annotated[bool, option("Listen on the microphone.", None, "--listen")] = False,
    device: Device = None,
    tune: Annotated[
        float, option("How far off centre the signal lies, if over a quarter of its band.", "HZ")
    ] = 0.0,
    follow: Annotated[
        bool, option("Go on to later files: FILE-2 and so on. None is replaced.", None, "--follow")
    ] = False,
    threads: Annotated[int | None, option("Threads to use: 1, or 2 (the default).", "N")] = None,
    json: Json = False,
) -> None:
    """Decode a file from a recording, a pipe, the microphone or a radio. The exit status is 1 if it is damaged.

    Example:
        csc-im tx --text "Hello" --preset sdr --out hello.sigmf-meta
        csc-im rx hello.sigmf-meta
    """
    from csc_im.modem.microphone import listening_to_microphone, listening_to_radio
    from csc_im.modem.receiver.listening import Listener
    from csc_im.modem.transfer.delivery import Courier, check_destination

    radio = receiver.settings()
    if listen + bool(recording) + bool(radio) != 1 or (device and not listen):
        raise ValueError(
            "Missing or extra input: give either a recording, or --listen with any --device, or --radio"
        )
    check_destination(out, follow)
    with contextlib.ExitStack() as stack:
        if recording:
            stream = source.stream(recording)
            wf = waveform_of(stream.recording, wave)
        elif radio:
            refuse_unused(source, "a radio")
            stream = stack.enter_context(listening_to_radio(radio, wf := radio_waveform(wave)))
        else:
            refuse_unused(source, "the microphone")
            stream = stack.enter_context(listening_to_microphone(device, wf := wave.of_sound()))
        if not recording:
            say("Listening. Ctrl-C stops.")
        listener = Listener(stream, wf, tune, threads)
        courier, all_whole = Courier(listener, out, follow), True
        with stopped_by_termination(), Status(courier) as status:
            for delivery in courier.deliveries(status.show):
                status.clear()
                report(delivery, listener, as_json=json, one_line=follow, beside_data=str(out) == "-")
                all_whole = all_whole and delivery.whole
    if listener.stop.is_set():
        raise KeyboardInterrupt
    if not all_whole:
        raise typer.Exit(FAILED)
