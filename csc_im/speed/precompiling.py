"""Fill the kernels' cache ahead of time, by running a small job down every path that has a kernel."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from ..channels.impairing.impairments import impair
from ..channels.multipath.channel import Channel
from ..channels.targets import Target
from ..kernels.runtime import cache, jit, launch
from ..link.detection import demodulate
from ..link.soft_outputs import bit_llrs
from ..modem.receiver.packet_reading import warm_up
from ..modem.receiver.reception import receive
from ..modem.transmitter import transmit
from ..radar.bounds import range_bound
from ..radar.echoes import radar_echo
from ..radar.estimation import estimate_range
from ..radar.motion.estimation import sense
from ..radar.motion.scenes import motion_bound, motion_echo
from ..sensing.estimate import ChannelEstimate
from ..sensing.interference import without_outliers
from ..sensing.ranging.recordings import range_recordings
from ..sensing.sources.arrays import sense_channel
from ..sensing.sources.recordings import sense_recordings
from ..sensing.tracking.tracks import track
from ..sweeps.ber import sweep_ber
from ..sweeps.motion import sweep_motion
from ..sweeps.packets import sweep_packets
from ..sweeps.range import sweep_range
from ..waveform.mapping import demap_bits, map_bits
from ..waveform.parameters import Waveform
from ..waveform.symbols import modulate

log = logging.getLogger("csc_im")


def _batch_functions(wf: Waveform) -> None:
    bits = np.zeros(wf.bits_per_symbol)
    demap_bits(wf, *map_bits(wf, bits))
    demodulate(wf, modulate(wf, bits))
    # With three chirps, the LLRs come from the list detector's kernels.
    for each in wf, Waveform(active=3):
        bit_llrs(each, np.zeros(each.samples_per_symbol), snr_db=0)
    estimate_range(wf, radar_echo(wf, bits, wf.max_range / 2), bits)
    range_bound(wf, bits, wf.max_range / 2, snr_db=0)


def _sweeps(wf: Waveform) -> None:
    beyond_prefix = Channel.from_taps([0, wf.duration / 2], [0, -6])
    for channel in ("fading", beyond_prefix):
        sweep_ber(wf, ebn0_db=0, channel=channel, frames=1)
    sweep_ber(
        wf, ebn0_db=0, detector=lambda frames: np.zeros((len(frames.received), wf.bits_per_symbol)), frames=1
    )
    sweep_ber([wf, Waveform("ocdm")], ebn0_db=0, code=True, frames=1)
    sweep_packets(wf, ebn0_db=0, packet_bytes=1, code=True, packets=1)
    for amplifier in (None, "limiter"):
        sweep_range(wf, snr_db=0, amplifier=amplifier, trials=1)


def _motion(wf: Waveform) -> None:
    bits, times = np.zeros((2, wf.bits_per_symbol)), [0, 1e-3]
    sense(wf, motion_echo(wf, bits, times, wf.max_range / 2), bits, times, targets=1)
    motion_bound(wf, bits, times, wf.max_range / 2, snr_db=0)
    sweep_motion(wf, snr_db=0, symbols=2, trials=1)


def _recordings(wf: Waveform) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sent, heard, echo = (Path(folder, f"{name}.sigmf-meta") for name in ("sent", "heard", "echo"))
        transmit(wf, b"csc-im", sent, code=True)
        impair(sent, heard, snr_db=20, clock_offset_ppm=10)
        receive(heard)
        warm_up(wf)
        impair(sent, echo, snr_db=20, targets=[Target(wf.max_range / 2)])
        range_recordings(sent, echo)
        found = sense_recordings(sent, echo, window=16, targets=1)
    found.range_doppler_map()
    track(found)
    # Ray-traced scenes and ``sense_channel`` have double precision, which needs its own compiled form.
    doubles = np.ones((1, wf.shifts), complex)
    without_outliers(ChannelEstimate.of_symbols(wf, doubles, [doubles], np.zeros(1)))
    # The times of a response lie far enough apart that a peak's Doppler aliases are tried.
    sense_channel(np.ones((8, 16), complex), 60e9 + 1e7 * np.arange(16), 1e-3 * np.arange(8))


def _not_a_notice(record: logging.LogRecord) -> bool:
    return record.levelno < logging.WARNING


def compile_kernels() -> Path:
    """Compile every kernel for this processor, so that no later job has to, and return the cache's folder.

    That is ``csc-im`` in ``NUMBA_CACHE_DIR``, or else in the user's cache folder. It may be read-only later.

    >>> import csc_im
    >>> folder = csc_im.compile_kernels()  # doctest: +SKIP
    """
    root = cache.cache_root()
    if root is None:
        raise ValueError("no folder for the kernels can be written to; set NUMBA_CACHE_DIR to one that can")
    log.addFilter(_not_a_notice)  # The notices of these jobs would mean nothing to the user.
    try:
        for jobs in (_batch_functions, _sweeps, _motion, _recordings):
            jobs(Waveform())
    finally:
        log.removeFilter(_not_a_notice)
    for kernel in list(jit.KERNELS):
        if kernel.targetoptions.get("parallel"):
            launch.compile_both_forms(kernel)
    jit.backend.compile_remaining()
    return root
