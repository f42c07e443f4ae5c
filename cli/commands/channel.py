"""``csc-im channel``."""

import math
from typing import Annotated

import csc_im

from ..options import parsing
from ..options.common import Json, Seed, WaveformOptions, command, option
from ..options.hardware import HardwareOptions
from ..options.multipath import ChannelOptions
from ..options.recordings import (
    Datatype,
    Input,
    InputOptions,
    Level,
    Output,
    report_written,
    waveform_of,
    writing,
)


@command
def channel(
    source: InputOptions,
    wave: WaveformOptions,
    multipath: ChannelOptions,
    hardware: HardwareOptions,
    recording: Input,
    out: Output,
    snr: Annotated[float | None, option("Add noise at this SNR.", "DB")] = None,
    ebn0: Annotated[float | None, option("Add noise at this Eb/N0.", "DB")] = None,
    target: Annotated[
        list[str] | None,
        option(
            "A radar target: 2.5, or 2.5@-0.5,v=1.2,angle=20 (m, gain, m/s, degrees). Repeat it for more.",
            "SPEC",
        ),
    ] = None,
    antennas: Annotated[
        int,
        option(
            "Receiving antennas on a line, half a wavelength apart. Each is a channel of the output.", "A"
        ),
    ] = 1,
    wave_speed: Annotated[
        float | None, option("The speed of the wave to the targets: that of light, or 343 for sound.", "M/S")
    ] = None,
    delay: Annotated[float, option("Delay the signal.", "SECONDS")] = 0.0,
    frequency_offset: Annotated[float, option("Shift the signal's frequency.", "HZ")] = 0.0,
    clock_offset: Annotated[
        float, option("Sample the signal with a clock that runs this much too fast.", "PPM")
    ] = 0.0,
    gain: Annotated[float, option("Amplify signal and noise.", "DB")] = 0.0,
    phase: Annotated[float, option("Turn the phase.", "DEGREES")] = 0.0,
    seed: Seed = 0,
    datatype: Datatype = "cf32",
    level: Level = None,
    json: Json = False,
) -> None:
    """Add noise, multipath, hardware, offsets or radar targets to a recording or a pipe.

    Example:
        csc-im tx --text Hello --preset sdr --out sent.sigmf-meta
        csc-im channel sent.sigmf-meta --channel fading --ebn0 20 --out heard.sigmf-meta
    """
    if snr is not None and ebn0 is not None:
        raise ValueError("give --snr or --ebn0, not both")
    opened = source.stream(recording)
    with writing(out) as progress:
        written = csc_im.impair(
            opened,
            out,
            waveform_of(opened.recording, wave),
            snr_db=snr,
            ebn0_db=ebn0,
            channel=multipath.read(),
            targets=[parsing.target(text) for text in target or []],
            delay=delay,
            frequency_offset=frequency_offset,
            clock_offset_ppm=clock_offset,
            gain_db=gain,
            phase=math.radians(phase),
            seed=seed,
            datatype=datatype,
            level=level,
            wave_speed=wave_speed,
            antennas=antennas,
            **hardware.arguments(),
            progress=progress,
        )
    report_written(written, json)
